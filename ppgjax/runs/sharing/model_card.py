"""README.md of a shared model: its data, its split, its scores beside the baselines, and its limits."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.credits import CREDITS, Credit
from ppgjax.evaluation.report import summary
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.store.run_folder import Manifest

HEADER = "---\nlibrary_name: ppgjax\ntags:\n- photoplethysmography\n- jax\n---"  # The Hugging Face hub reads it.
LIMITS = (
    "This is research software, and not a medical device.",
    "The scores hold for people, sensors and settings like those of its data. Score it on yours before you rely on it.",
    "The folder names nobody, so ppgjax cannot check whether the people whom you score it on were in its training.",
    "Weights can retain traces of their training data, and these were not trained with differential privacy.",
)
HOLDS_PEOPLE = "**The model itself holds data of single training people: {}.**"
USE = """```python
import ppgjax

run = ppgjax.load("FOLDER"{trust})  # or "hf://OWNER/NAME"
print(run.predict(ppgjax.read("recording.csv"){more}))
```"""
USE_EXPORT = """```python
import pathlib

import jax.export
import numpy as np

program = jax.export.deserialize(bytearray(pathlib.Path("model.jaxexport").read_bytes()))
print(program.call(dict(np.load("example.npz"))))
```"""


def model_card(shared: Estimator, origins: Sequence[str], personal: str, program: Any) -> str:
    """Write the card.

    Args:
        personal: What the model holds of single people, in words; empty if nothing.
        program: The `jax.export.Exported` that lies in the folder, or None.
    """
    manifest, metrics = shared.manifest, shared.metrics
    limits = [HOLDS_PEOPLE.format(personal)] * bool(personal) + [*summary.caveats(metrics), *LIMITS]
    paragraphs = [HEADER, f"# {metrics['experiment']}", _purpose(manifest)]
    paragraphs += ["## Data and split", _data(metrics["data"]), *origins, _counts(metrics)]
    paragraphs += ["## Scores", shared.card().on_scores, *_scores(metrics)]
    paragraphs += ["## Limits", "\n".join(f"- {limit}" for limit in limits)]
    paragraphs += ["## Use", *_use(shared), *_use_export(program, shared.card().on_export)]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def origin_sentences(config: ConfigDict) -> list[str]:
    """Say what else a run has learnt from, without naming any file."""
    names = (entry.partition("=")[0] for entry in config.data.also)
    sentences = [
        f"It was also trained on {name if name in CREDITS else 'another set'}. {_data(name)}" for name in names
    ]
    if config.model.weights == "imagenet":
        sentences.append("Training began from weights that were published for ImageNet.")
    elif config.model.weights != "none":
        sentences.append("Training began from the weights of another model, whose data this card does not describe.")
    if config.model.runs or ("runs" in config.task and config.task.runs):
        sentences.append("It contains other trained models, and builds on their output.")
    return sentences


def _purpose(manifest: Manifest) -> str:
    named = []
    for target in manifest.targets:
        unit = getattr(target, "unit", "")
        named.append(summary.title(target.name) + (f" ({unit})" if unit else ""))
    task = manifest.config.task
    return f"Estimates {', '.join(named) or 'features'} from a PPG, resampled to {task.fs:g} Hz, by `{task.name}`."


def _data(name: str) -> str:
    credit = CREDITS.get(name, Credit(""))
    if name == "simulated":
        return "Data: simulated people."
    if not credit.first_author:
        return "Data: recordings that the model's author supplied."
    cited = f"{credit.title} ({credit.first_author} et al. {credit.year}, {credit.homepage})"
    return f"Data: {cited}. Its licence is {credit.licence}, and may bind these weights too."


def _counts(metrics: Metrics) -> str:
    return _markdown(pd.DataFrame(metrics["counts"]).T.rename(columns=str.capitalize))


def _scores(metrics: Metrics) -> list[str]:
    paragraphs = [f"{summary.headline(metrics)}. Brackets hold 95% intervals from resampling subjects."]
    paragraphs += [summary.dropped_words(metrics), summary.loss_words(metrics)]
    for target, verdict in metrics["verdicts"].items():
        paragraphs.append(f"**{verdict['text']}**")
        if target in metrics["test"]:
            paragraphs += [_markdown(summary.table(metrics, target)), " ".join(summary.remarks(metrics, target))]
    return paragraphs


def _markdown(table: pd.DataFrame) -> str:
    rows = [["", *table.columns], ["---"] * (1 + len(table.columns)), *table.fillna("").itertuples()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def _use(shared: Estimator) -> list[str]:
    code = ", ".join(f"`{name}`" for name in dict.fromkeys(shared.manifest.code.values()))
    needs = f"It imports {code}, which is not in this folder." if code else ""
    return [USE.format(trust=", trust_code=True" if code else "", more=shared.card().arguments), needs]


def _use_export(program: Any, on_rows: str) -> list[str]:
    if program is None:
        return []
    (inputs,), _ = program.in_tree.unflatten(program.in_avals)
    outputs = program.out_tree.unflatten(program.out_avals)
    return [
        "`model.jaxexport` is the encoding and the network for a CPU, GPU or TPU, and needs only `jax` and "
        f"`flatbuffers`. It takes {_arrays(inputs)}, and returns {_arrays(outputs)}. {on_rows}",
        USE_EXPORT,
    ]


def _arrays(arrays: dict[str, Any]) -> str:
    return ", ".join(f"`{name}` of {x.dtype} ({', '.join(map(str, x.shape))})" for name, x in arrays.items())
