"""README.md of a shared model: its data, its split, its scores beside the baselines, and its limits.

Whatever may hold a user's text passes through `markdown_text`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
from ml_collections import ConfigDict

from ppgjax.data.credits import CREDITS, Credit
from ppgjax.evaluation.report import sentences, summary
from ppgjax.evaluation.report.formats import as_markdown, markdown_text
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.models.backbones import NON_COMMERCIAL, published
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.sharing import origins
from ppgjax.runs.store.run_folder import Manifest
from ppgjax.tasks.targets import Category

LIMITS = (
    "This is research software, and not a medical device.",
    "The scores hold for people, sensors and settings like those of its data. Score it on yours before you rely on it.",
    "The folder names nobody, so ppgjax cannot check whether the people whom you score it on were in its training.",
    "Weights can retain traces of their training data, and these were not trained with differential privacy.",
)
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


def model_card(shared: Estimator, config: ConfigDict, personal: str, program: jax.export.Exported | None) -> str:
    """Write the card.

    `config` is the run's own, which still says what else it has learnt from. `personal` says what the model holds of
    single people, if anything.
    """
    metrics, weights = shared.metrics, shared.metrics[origins.KEY]
    limits = [*map(markdown_text, sentences.caveats(metrics)), *LIMITS]
    if personal:
        limits.insert(0, f"**The model itself holds data of single training people: {markdown_text(personal)}.**")
    paragraphs = [_header(weights), f"# {markdown_text(metrics['experiment'])}", _purpose(shared.manifest)]
    paragraphs += ["## Data and split", _data(metrics["data"]), *_other_sources(config)]
    paragraphs += [_credit(name, certain) for name, certain in weights.items()]
    paragraphs += [as_markdown(summary.counts_table(metrics))]
    paragraphs += ["## Scores", *_scores(metrics)]
    paragraphs += ["## Limits", "\n".join(f"- {limit}" for limit in limits)]
    paragraphs += ["## Use", *_use(shared), *_use_export(program, shared.card().on_export)]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def _header(weights: Mapping[str, bool]) -> str:
    """The Hugging Face hub reads it."""
    lines = ["library_name: ppgjax", "tags:", "- photoplethysmography", "- jax"]
    if any(certain and (x := published(name)) and x.licence == NON_COMMERCIAL for name, certain in weights.items()):
        lines.append("license: cc-by-nc-4.0")
    return "\n".join(["---", *lines, "---"])


def _purpose(manifest: Manifest) -> str:
    """It lists the classes, so that whoever publishes the card sees them."""
    named = []
    for target in manifest.targets:
        detail = ", ".join(target.classes) if isinstance(target, Category) else target.unit
        named.append(markdown_text(summary.title(target.name) + (f" ({detail})" if detail else "")))
    task, estimated = manifest.config.task, summary.listed(named or ["features"], "and")
    return f"This {_code(task.name)} model estimates {estimated} from a PPG, which it resamples to {task.fs:g} Hz."


def _data(name: str) -> str:
    credit = CREDITS.get(name, Credit(""))
    if name == "simulated":
        return "Data: simulated people."
    if not credit.first_author:
        return "Data: recordings that the model's author supplied."
    cited = f"{credit.title} ({credit.first_author} et al. {credit.year}, {credit.homepage})"
    return f"Data: {cited}. Its licence is {credit.licence}, and may bind these weights too."


def _other_sources(config: ConfigDict) -> list[str]:
    """What else a run has learnt from, without naming any file."""
    names = (entry.partition("=")[0] for entry in config.data.also)
    found = [f"It was also trained on {x if x in CREDITS else 'another set'}. {_data(x)}" for x in names]
    if config.model.weights not in ("none", "imagenet"):
        found.append("Training began from the weights of another model, whose data this card does not describe.")
    if config.model.runs or config.task.get("runs"):
        found.append("It contains other trained models, and builds on their output.")
    return found


def _credit(backbone: str, certain: bool) -> str:
    if not (source := published(backbone)):
        return ""
    began = "Training began" if certain else "ppgjax cannot tell whether training began"
    binds = "may bind these weights too" if certain else "would then apply"
    if source.licence == NON_COMMERCIAL:
        binds = "**forbids commercial use**, of these weights too" + ("" if certain else " if it did")
    return (
        f"{began} from the ImageNet weights of {source.credit}, published at {source.address}. "
        f"Their licence is {source.licence}, which {binds}."
    )


def _scores(metrics: Metrics) -> list[str]:
    opening = [f"{sentences.headline(metrics)}. {sentences.BRACKETS}", sentences.dropped(metrics)]
    paragraphs = [markdown_text(text) for text in (*opening, sentences.loss(metrics))]
    for target, verdict in metrics["verdicts"].items():
        paragraphs.append(f"**{markdown_text(verdict['text'])}**")
        if target in metrics["test"]:
            remarks = " ".join(sentences.remarks(metrics, target))
            paragraphs += [as_markdown(summary.table(metrics, target)), markdown_text(remarks)]
    return paragraphs


def _use(shared: Estimator) -> list[str]:
    code = ", ".join(map(_code, dict.fromkeys(shared.manifest.code.values())))
    needs = f"It imports {code}, which is not in this folder." if code else ""
    return [USE.format(trust=", trust_code=True" if code else "", more=shared.card().arguments), needs]


def _use_export(program: jax.export.Exported | None, on_rows: str) -> Sequence[str]:
    if program is None:
        return []
    (inputs,), _ = jax.tree.unflatten(program.in_tree, program.in_avals)
    outputs = jax.tree.unflatten(program.out_tree, program.out_avals)
    return [
        "`model.jaxexport` is the encoding and the network for a CPU, GPU or TPU, and needs only `jax` and "
        f"`flatbuffers`. It takes {_arrays(inputs)}, and returns {_arrays(outputs)}. {on_rows}",
        f"JAX {jax.__version__} wrote it, in a form that versions back to 0.7.2 read. JAX refuses formats that have "
        "grown too old. If it does, install that version, or use `ppgjax.load`, which does not need this file.",
        USE_EXPORT,
    ]


def _arrays(arrays: Mapping[str, Any]) -> str:
    return ", ".join(f"{_code(name)} of {x.dtype} ({', '.join(map(str, x.shape))})" for name, x in arrays.items())


def _code(name: str) -> str:
    """A name in backticks, unless it holds signs that could break out of them."""
    escaped = markdown_text(name)
    return f"`{name}`" if escaped == name else escaped
