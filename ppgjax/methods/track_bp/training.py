"""Training the tracker with the one trainer, and what is fitted before and after that."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from flax import nnx
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from ppgjax.evaluation.intervals import FEWEST_SUBJECTS, LEVEL
from ppgjax.methods.track_bp.cuffs import PRESSURES
from ppgjax.methods.track_bp.following import SDS
from ppgjax.methods.track_bp.network import HISTORY, LEARNT, MOST_SDS, Tracker
from ppgjax.methods.track_bp.process import Process, to_modelled
from ppgjax.methods.track_bp.schedules import Schedules
from ppgjax.methods.track_bp.task import FROM_LINE, TrackBp
from ppgjax.registry import look_up
from ppgjax.tasks.targets import Target
from ppgjax.training.model import Model, Weights

USUAL_ERRORS_MMHG = (10.0, 5.5, 6.5)  # They make the three pressures count alike in the loss.
PENALISED_SUBJECTS = 24  # The penalty was chosen for so many people. It falls with more.
CUFF_PENALTY = 4000  # Noisy readings as the only truth need more of it, by this over their number.
# These fields of `train` are for the graph variant's first stage, and this is what the tracker takes in their place.
PLAIN_STEPS = {"augment": "", "precision": "float32", "frozen": 0.0, "backbone_rate": 1.0}
VALIDATION_SCHEDULES = 1024
WHITENING_RIDGE = 0.3  # It keeps directions in which the training people hardly differ from deciding a distance.
# Errors are larger on new people. Intervals are widened towards what those of validation need, from this factor, which
# has the weight of five subjects.
USUAL_WIDENING, WIDENING_SUBJECTS = 1.1, 5


class Learning(TrackBp):
    """The task as the trainer sees it: each batch of schedules goes to the `Tracker` unchanged."""

    def __init__(self, config: ConfigDict, features: int, penalty: float = 1.0) -> None:
        super().__init__(config)
        self.features, self.penalty = features, penalty

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Any:
        return inputs

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Tracker:
        return Tracker(self.features, look_up({"": Process}, self.config.tracking.model, "tracking.model"), rngs)

    def losses(
        self, targets: Sequence[Target], outputs: Sequence[Any], labels: Sequence[Any], validating: bool
    ) -> Float[Array, " batch"]:
        """The absolute error, and the pinball loss that makes each interval hold its share of the errors."""
        (pressures, spreads, penalty), (truth, minutes) = outputs, labels
        errors = jnp.abs(pressures - truth[:, None])
        excess = jax.lax.stop_gradient(errors) - SDS * spreads
        each = (errors + jnp.maximum(LEVEL * excess, (LEVEL - 1) * excess)) / jnp.array([[[USUAL_ERRORS_MMHG]]])
        weights = 1.25 * (1 + minutes / 10) ** -0.25  # Errors soon after a reading are small, but matter as much.
        loss = (each * weights[:, None, :, None]).mean(axis=(2, 3)).sum(axis=1)
        return loss if validating else loss + self.penalty * penalty


def penalty_of(table: pd.DataFrame, settings: ConfigDict) -> float:
    """How much the weights' penalty counts for these training examples."""
    for_cuffs = 0.0 if table[FROM_LINE].any() else CUFF_PENALTY / len(table)
    return settings.penalty * (min(PENALISED_SUBJECTS / table.subject.nunique(), 1.0) + for_cuffs)


def first_constants(table: pd.DataFrame, features: np.ndarray) -> Weights:
    """The tracker's constants, which the training examples decide."""
    centre, scale, whitening = _scaling(features)
    level = np.asarray(jax.jit(to_modelled)(table[PRESSURES].to_numpy(np.float32))).mean(axis=0)
    constants = {"centre": centre, "scale": scale, "whitening": whitening}
    constants |= {"model.level": level, "baselines.level": np.stack([level, level])}
    return {"stats": {name: x.astype(np.float32) for name, x in constants.items()}}


def usual_distance(subjects: pd.Series, features: np.ndarray, folds: int) -> float:
    """The median distance of a new person's pulse from those of training, found by leaving out each fold of people."""
    names, numbers = np.unique(subjects, return_inverse=True)
    fold_of_row = numbers * min(folds, len(names)) // len(names)  # Neighbours share a fold, as they may be one person.
    distances = []
    for fold in np.unique(fold_of_row):
        others, own = features[fold_of_row != fold], features[fold_of_row == fold]
        centre, scale, whitening = _scaling(others if len(others) else own)
        distances.append(np.sqrt(np.mean((_standardised(own, centre, scale) @ whitening) ** 2, axis=1)))
    return max(float(np.median(np.concatenate(distances))), 1e-3)


def longest_minutes(table: pd.DataFrame, settings: ConfigDict) -> float:
    """The longest time since a reading that training covers for nine subjects, or for all if they are fewer."""
    taken = table["end" if settings.readings == "line" else "cuff_time"]
    spans = table.start - taken.groupby(table.record).transform("min")
    reached = spans.groupby(table.subject).max().nlargest(FEWEST_SUBJECTS).min()
    return float(min(reached / 60, settings.every_limits[1]))


def validate(model: Model, weights: Weights, schedules: Schedules) -> pd.DataFrame:
    """Judge the model on people whom it has not learnt from.

    Returns a row for each pressure: the `widening` that its intervals need, their mean `half_width` after that, the
    `mae`, and its `ratio` to that of the readings alone.
    """
    batches = model.in_batches(model.outputs, weights, schedules.inputs, schedules.positions)
    pressures, spreads, _ = (np.concatenate(x) for x in zip(*(outputs for outputs, _ in batches), strict=True))
    errors = np.abs(pressures - schedules.labels(schedules.positions, {})[0][:, None])
    reach, subjects = SDS * spreads[:, 0], len(set(schedules.subjects))
    needed = np.quantile(errors[:, 0] / reach, LEVEL, axis=(0, 1))
    widening = USUAL_WIDENING * (needed / USUAL_WIDENING) ** (subjects / (subjects + WIDENING_SUBJECTS))
    ours, theirs = errors.mean(axis=(0, 2))[[0, LEARNT.index(HISTORY)]]
    found = {"widening": widening, "half_width": widening * reach.mean(axis=(0, 1))}
    return pd.DataFrame(found | {"mae": ours, "ratio": ours / np.maximum(theirs, 1e-9)}, PRESSURES, dtype=float)


def _scaling(features: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The median and SD of each feature, and a matrix that whitens the standardised trailing means."""
    sample = pd.DataFrame(features[:: len(features) // 8000 + 1].reshape(-1, 2 * features.shape[2]), dtype=float)
    centre, spread = (x.fillna(0).to_numpy().reshape(2, -1) for x in (sample.median(), sample.std(ddof=0)))
    scale = np.where(spread > 0, spread, 1)
    standardised = _standardised(sample.to_numpy().reshape(len(sample), 2, -1), centre, scale)
    variances, directions = np.linalg.eigh(standardised.T @ standardised / len(standardised))
    return centre, scale, directions / np.sqrt(variances + WHITENING_RIDGE)


def _standardised(features: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.nan_to_num((features[:, 1] - centre[1]) / scale[1]).clip(-MOST_SDS, MOST_SDS)
