"""What may go into a shared model. Whatever is not listed here, or declared `shared` as a field, stays out."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from ppgjax import config as configs
from ppgjax.config.declarations import declared
from ppgjax.config.fields import Field
from ppgjax.config.ranges import Range
from ppgjax.errors import InputError
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.registry import names_code
from ppgjax.runs.store.run_folder import Manifest

# Of what a task has fitted, single numbers go in. A list could hold a value for each person, so it must be listed.
FITTED_LISTS = ("input_shape", "input_dtype", "columns", "ppg_range", "ppg_amplitudes", "mean_pressures")

# Of metrics.json. Of those left out, `subgroups` can describe one person, and `skipped` and `warned` name records.
FACTS = (
    *("split", "leaky", "simulated", "subjects_inferred", "overlap_unchecked", "counts", "runs", "columns"),
    *("conditions", "intervals", "calibrated_intervals", "dropped", "dropped_share"),
)
SCORES = ("test", "baselines", "within_records", "loss")
TRAINING = ("seconds", "symptom")
# The scores of fewer people give their labels away: one person's label is the training mean minus its mean error.
# A class that fewer hold may be a name.
FEWEST_SUBJECTS = 5
FINAL_NOTE = (
    "This model was trained on everyone, and never tested itself: its scores and intervals are those of its "
    "cross-validation."
)


def shareable_manifest(manifest: Manifest, keep: Collection[str], blank: Collection[str]) -> Manifest:
    """Build a shared model's config.json.

    `keep` and `blank` name the user's own fields to publish and to empty. A fitted value is named as "fitted.limits".
    """
    fields = configs.flatten(manifest.config) | configs.flatten(manifest.fitted, "fitted.")
    replaced, ours = _replacements(fields), declared(manifest.config.task.name)
    shared, undecided = {}, []
    for name, value in fields.items():
        if name in replaced:
            shared[name] = replaced[name]
        elif _may_go_in(name, value, ours.get(name)):
            shared[name] = value
        elif name.startswith("data.") or (name in ours and not ours[name].allowed):
            shared[name] = type(value)()
        elif name in keep:
            shared[name] = value
        elif name in blank:
            shared[name] = type(value)()
        else:
            undecided.append(name)
    if undecided:
        raise InputError(
            f"your own {', '.join(undecided)} could name people or files; "
            "give --keep FIELD for each that may be published, and --blank FIELD for the others"
        )
    config = configs.frozen(shared).to_dict()
    fitted = config.pop("fitted", {})
    return Manifest(configs.frozen(config), manifest.targets, fitted, "", manifest.simulated, overlap_unchecked=True)


def _replacements(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that hold either one of our words or the name of a user's file or module."""
    is_our_experiment = re.fullmatch(r"\w+(:[\w,]+)?", fields["name"])
    return {
        "name": fields["name"] if is_our_experiment else fields["task.name"],
        "data.name": "own" if names_code(fields["data.name"]) else fields["data.name"],
        "model.weights": "imagenet" if fields["model.weights"] == "imagenet" else "none",
    }


def _may_go_in(name: str, value: Any, field: Field | None) -> bool:
    """Single numbers and truth values may, and our lists of numbers. Text and other lists could name a person."""
    if name.startswith("data.") and not field:
        return False
    if not value or isinstance(value, int | float):
        return True
    if name.startswith("fitted."):
        return name.removeprefix("fitted.") in FITTED_LISTS
    return field is not None and (field.shared or (isinstance(field.allowed, Range) and field.allowed.allows(value)))


def shareable_metrics(metrics: Metrics, manifest: Manifest, weights_digest: str) -> Metrics:
    """Build a shared model's metrics.json.

    `weights_digest` is a name for the weights. It stands in for that of the test set, which is made of its signals.
    """
    shared = {"experiment": manifest.config.name, "data": manifest.config.data.name, "test_set": weights_digest}
    shared |= _only(metrics, FACTS)
    shared["training"] = _only(metrics["training"], TRAINING)
    # A user's own task could write anything in a note. Ours may quote a swept FIELD=VALUE, which can be a path.
    is_ours = not names_code(manifest.config.task.name)
    shared["notes"] = [note for note in metrics.get("notes", []) if is_ours and "=" not in note]
    if "final" in metrics:
        shared["final"] = _only(metrics["final"], ("folds", "epochs"))
        if not any("never tested itself" in note for note in shared["notes"]):
            shared["notes"].append(FINAL_NOTE)
    if metrics["counts"]["test"]["subjects"] >= FEWEST_SUBJECTS:
        return shared | _only(metrics, (*SCORES, "verdicts"))
    shared["notes"].append(f"The scores are withheld, as those of under {FEWEST_SUBJECTS} people reveal their labels.")
    verdicts = {name: _only(x, ("beats_baselines", "unbeaten", "text")) for name, x in metrics["verdicts"].items()}
    return shared | {"test": {}, "baselines": {}, "verdicts": verdicts}


def _only(content: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: content[name] for name in names if name in content}
