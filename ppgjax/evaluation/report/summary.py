"""The contents of metrics.json as words and tables, for the terminal and the report.

Throughout, `metrics` is what that file holds, and `target` is a name in its `test`, such as "sbp".
"""

import math
from typing import Any

import pandas as pd

from ppgjax.evaluation import intervals, paired, standards

Metrics = dict[str, Any]

SIMULATED = "Simulated data: these figures say nothing about real people."
LEAKY = "Leaky split: the same people are in training and test, so these figures overstate accuracy on anyone new."
UNCHECKED = (
    "Overlap with the training people cannot be checked, as a shared model names none of them. If any are among those "
    "tested, these figures overstate accuracy on anyone new."
)
NO_IDS = "This data set has no patient ids: a subject here is a run of neighbouring records."
BASELINES = {
    "mean": "the training mean",
    "median": "the training median",
    "majority": "the majority class",
    "commonest": "the test set's commonest class",
    "demographics": "demographics alone",
    "same_record": "the record's typical training label",
    "nearest_window": "the nearest training window",
    "repeated_cuff": "the repeated cuff",
    "cuff_history": "the readings without a PPG",
    "pulse_rate": "the readings with the pulse rate",
}
CAPITALS = ("sbp", "dbp", "map", "abp", "apg", "bp", "bmi")
HEADINGS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "r": "Pearson's r",
    "accuracy": "Accuracy",
    "f1": "F1",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "auroc": "AUROC",
    "ece": "Calibration error",
}


def title(name: str) -> str:
    """A target's name as people write it.

    >>> title("sbp_change"), title("age_group")
    ('SBP change', 'age group')
    """
    return " ".join(word.upper() if word in CAPITALS else word for word in name.replace("_", " ").split())


def baseline_words(name: str) -> str:
    """A baseline's key in metrics.json as words.

    >>> baseline_words("mean")
    'the training mean'
    """
    return BASELINES.get(name, name.replace("_", " "))


def caveats(metrics: Metrics) -> list[str]:
    """The sentences that must stand wherever the figures appear. They include any `notes` that the metrics hold."""
    applies = {SIMULATED: metrics["simulated"], LEAKY: metrics["leaky"], NO_IDS: metrics["subjects_inferred"]}
    applies[UNCHECKED] = metrics.get("overlap_unchecked", False)
    symptom = metrics.get("training", {}).get("symptom")
    applies[f"Training ended with a network that was not learning: {symptom}."] = symptom
    return [caveat for caveat, holds in applies.items() if holds] + metrics.get("notes", [])


def headline(metrics: Metrics) -> str:
    """One line that says what was tested on whom."""
    test = metrics["counts"]["test"]
    split = {"subject": "split by subject", "example": "split by example (leaky)", "external": "not used in training"}
    if metrics.get("overlap_unchecked"):
        split["external"] = "overlap with training unknown"
    tested = f"{test['examples']:,} test examples of {test['subjects']:,} subjects"
    tested += f", pooled over {metrics['runs']} runs" if "runs" in metrics else ""
    if "final" in metrics:
        return f"{metrics['experiment']} trained on all of {metrics['data']}; scores of its cross-validation: {tested}"
    return f"{metrics['experiment']} on {metrics['data']}, {split[metrics['split']]}: {tested}"


def table(metrics: Metrics, target: str) -> pd.DataFrame:
    """A target's scores as formatted cells, with a row for the model and for each baseline."""
    baselines = {baseline_words(name): of[target] for name, of in metrics["baselines"].items() if target in of}
    rows = {"the model": metrics["test"][target], **baselines}
    rows |= {f"{name}, per subject": scores["per_subject"] for name, scores in rows.items() if "per_subject" in scores}
    subjects = metrics["counts"]["test"]["subjects"]
    return pd.DataFrame({name: _cells(scores, subjects) for name, scores in rows.items()}).T


def _cells(scores: dict[str, Any], subjects: int) -> dict[str, str]:
    digits = 2 if "mae" in scores else 3
    cells = {heading: with_interval(scores, name, digits) for name, heading in HEADINGS.items() if name in scores}
    if "me" in scores:
        cells["Mean error ± SD"] = f"{scores['me']:+.2f} ± {scores['sd']:.2f}"
    if "within" in scores:
        cells["Within 5/10/15"] = "/".join(f"{100 * share:.0f}" for share in scores["within"]) + "%"
    return cells | grade_cells(scores, subjects)


def grade_cells(scores: dict[str, Any], subjects: int) -> dict[str, str]:
    """A pressure's grades in words, if enough subjects were tested."""
    if "bhs" not in scores or subjects < standards.FEWEST_SUBJECTS:
        return {}
    if not scores["aami"]:
        aami = "not met"
    elif scores["aami_criteria"]:
        aami = "met"
    else:
        aami = "criterion 1 only"
    return {"BHS": scores["bhs"], "AAMI": aami, "IEEE 1708": standards.ieee_1708_grade(scores["mae"], scores["me"])}


def with_interval(scores: dict[str, Any], name: str, digits: int) -> str:
    """The score of this name and its 95% interval, with so many decimal digits; a dash if it is undefined.

    >>> with_interval({"mae": 7.123, "mae_ci": [6.0, 8.5]}, "mae", 2)
    '7.12 [6.00, 8.50]'
    """
    if scores[name] is None:
        return "–"
    bounds = scores[f"{name}_ci"]
    return f"{scores[name]:.{digits}f}" + (f" [{bounds[0]:.{digits}f}, {bounds[1]:.{digits}f}]" if bounds else "")


def remarks(metrics: Metrics, target: str) -> list[str]:
    """The sentences that go with a target's table: changes within a record, grades, the interval and the like."""
    scores = metrics["test"][target]
    sentences = [
        _paired_words(metrics, target),
        _positive_class(scores),
        _within_record_words(metrics.get("within_records", {}).get(target)),
        _agreement_words(scores),
        _grade_words(scores, metrics["counts"]["test"]["subjects"]),
        interval_words(metrics, target),
    ]
    return [sentence for sentence in sentences if sentence]


def _paired_words(metrics: Metrics, target: str) -> str:
    if "paired" not in metrics:
        return ""
    headline = "mae" if "mae" in metrics["test"][target] else "accuracy"
    return paired.sentence(metrics["paired"][target], metrics["experiment"], metrics["like"], headline) + "."


def _positive_class(scores: dict[str, Any]) -> str:
    if "positive" not in scores:
        return ""
    if scores["positive"] is None:
        return "Each class is positive in turn, and the scores are averaged."
    return f"The positive class is {scores['positive']}."


def _within_record_words(scores: dict[str, Any] | None) -> str:
    if not scores:
        return ""
    model, control = scores["model"], scores.get("nearest_window")
    if "examples" in model:
        name = "accuracy"
        words = (
            f"The class differs from the record's commonest in {model['examples']:,} of the test examples. There the "
            f"model's accuracy is {with_interval(model, name, 2)}."
        )
    elif model["r"] is None:
        return "The estimates do not change within a record, though the reference does."
    else:
        name = "r"
        words = (
            f"Within a record the reference varies by {model['sd']:.1f} (SD). The estimates move {model['slope']:.2f} "
            f"for each unit that it moves, and their correlation with it is {with_interval(model, name, 2)}."
        )
    return f"{words} That of the nearest training window is {with_interval(control, name, 2)}." if control else words


def _agreement_words(scores: dict[str, Any]) -> str:
    if scores.get("loa_low") is None:
        return ""
    low, high = with_interval(scores, "loa_low", 1), with_interval(scores, "loa_high", 1)
    return f"The limits of agreement, allowing for repeated measures, are {low} and {high}."


def _grade_words(scores: dict[str, Any], subjects: int) -> str:
    if "bhs" not in scores:
        return ""
    if subjects < standards.FEWEST_SUBJECTS:
        return f"Not graded: BHS, AAMI and IEEE 1708 need {standards.FEWEST_SUBJECTS} subjects, not {subjects}."
    if not scores["aami_criteria"]:
        return "AAMI's criterion 2 was not checked when this run was scored; `ppgjax evaluate` checks it."
    criteria = scores["aami_criteria"]
    if criteria["subject_sd_limit"] is None:
        return f"Neither AAMI criterion is met: the mean error is beyond {standards.MOST_BIAS_MMHG} mmHg."
    first, second = ("met" if criteria[name] else "not met" for name in ("criterion_1", "criterion_2"))
    return (
        f"AAMI's criterion 1 is {first}. Criterion 2 is {second}: the subjects' mean errors have an SD of "
        f"{criteria['subject_sd']:.2f} mmHg, and the limit is {criteria['subject_sd_limit']:.2f}."
    )


def interval_words(metrics: Metrics, target: str) -> str:
    """A sentence on the width and coverage of the interval around each estimate; empty if the target has none."""
    if not (interval := metrics.get("intervals", {}).get(target)):
        return ""
    if interval["half_width"] is None:
        return (
            f"Estimates have no {interval['level']:.0%} interval: that takes {intervals.FEWEST_SUBJECTS} held-out "
            f"subjects, and there are {interval['subjects']}. Raise data.validation."
        )
    if "coverage" not in interval:
        return (
            f"The {interval['level']:.0%} interval is ±{interval['half_width']:.1f}, from the out-of-fold errors of "
            f"{interval['subjects']} subjects. Nobody is left on whom to measure its coverage."
        )
    bounds = interval["coverage_ci"]
    covered = f"{interval['coverage']:.0%}" + (f" [{bounds[0]:.0%}, {bounds[1]:.0%}]" if bounds else "")
    words = (
        f"The {interval['level']:.0%} interval, fitted on held-out examples of {interval['subjects']} subjects, is "
        f"{interval['width']:.1f} wide (±{interval['width'] / 2:.1f}) and covers {covered} of the test examples."
    )
    if interval.get("same_people"):
        return f"{words} It holds only for the people who were trained on."
    if interval["subjects"] < intervals.ENOUGH_SUBJECTS:
        return f"{words} So few subjects force a wider interval than more would need, and its coverage varies by luck."
    return words


def training_words(training: dict[str, Any]) -> str:
    """A paragraph on how a network was trained, from the `training` of metrics.json."""
    epochs = len(training["history"])
    if training.get("averaged_steps"):
        kept = f"The weights that are kept are their mean over the last {training['averaged_steps']} steps."
    elif training["history"][-1]["validation_loss"] is None:
        kept = "Nobody was held out, and the last epoch's weights are kept."
    else:
        kept = f"The weights of epoch {training['best_epoch']} had the lowest validation loss and are the ones scored."
    return (
        f"{epochs} {'epoch' if epochs == 1 else 'epochs'} in {training['seconds'] / 60:.1f} minutes. {kept} "
        f"The input pipeline read {training['input_examples_per_second']:.0f} examples a second, and the devices "
        f"waited for it at most {math.ceil(1000 * training['input_wait']) / 10}% of the time."
    )


def dropped_words(metrics: Metrics) -> str:
    """A sentence on the windows that were dropped before scoring; empty if there were none."""
    rules = ", ".join(f"{count:,} {rule}" for rule, count in metrics["dropped"].items() if count)
    share = metrics.get("dropped_share")
    return f"{share:.1%} of the data set's windows were dropped, and are not scored: {rules}." if share else ""


def loss_words(metrics: Metrics) -> str:
    """For a network without a target, its test loss in a sentence. Empty for any other."""
    if "loss" not in metrics:
        return ""
    own, constant = (with_interval(metrics["loss"], name, 3) for name in ("loss", "constant_loss"))
    return f"The test loss is {own}. A network that gives every example the same answer has {constant}."


def as_text(metrics: Metrics) -> str:
    """What the terminal shows: the headline and caveats, then each target's verdict, table and remarks."""
    lines = [headline(metrics), *caveats(metrics), *filter(None, [dropped_words(metrics), loss_words(metrics)])]
    for target, verdict in metrics["verdicts"].items():
        lines += ["", verdict["text"], table(metrics, target).to_string(), *remarks(metrics, target)]
    return "\n".join(lines)
