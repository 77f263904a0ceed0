"""The symptoms of a network that is not learning."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from ppgjax.evaluation.report.summary import title
from ppgjax.tasks.targets import Category, Target, Waveform

LEAST_ESTIMATES = 0.05  # Of the labels' spread.
LEAST_FEATURES = 0.02  # Of their own size.


def spread(target: Target, outputs: Float[np.ndarray, "n size"], labels: np.ndarray) -> float:
    """Measure how far a network's outputs differ between examples: their SD, where that of the labels is about 1."""
    if isinstance(target, Category):  # Logits that rise together change no probability.
        outputs = outputs - outputs.mean(axis=1, keepdims=True)
    unit = labels.std(axis=0).mean() if isinstance(target, Waveform) else 1.0
    return float(outputs.std(axis=0).mean() / (unit or 1.0))


def diagnose(
    targets: Sequence[Target],
    outputs: Sequence[np.ndarray],
    labels: Sequence[np.ndarray],
    features: Callable[[], np.ndarray | None],
) -> str:
    """Put into words any signs that a network is not learning. The text is empty if there are none.

    `features` computes the backbone's features of some examples. It is called only if the outputs are constant.
    """
    spreads = {
        title(target.name): spread(target, *pair) for target, *pair in zip(targets, outputs, labels, strict=True)
    }
    if len(outputs[0]) < 2 or (widest := max(spreads.values())) >= LEAST_ESTIMATES:
        return ""
    symptom = f"constant estimates of {', '.join(spreads)} (they vary by {widest:.1%} of the labels' spread)"
    found = features()
    if found is not None and (share := found.std(axis=0).mean() / (np.abs(found).mean() or 1.0)) < LEAST_FEATURES:
        return (
            f"{symptom} from collapsed features (they differ between examples by {share:.1%} of their size); "
            "set model.centre=true, or lower train.learning_rate"
        )
    return f"{symptom}; try more train.epochs or another train.learning_rate"
