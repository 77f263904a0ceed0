"""The contents of metrics.json as words and tables, for the terminal and the report.

Throughout, `metrics` is what that file holds, and `target` is a name in its `test`, such as "sbp".
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ppgjax.evaluation import intervals, paired, standards
from ppgjax.evaluation.report import formats

Metrics = dict[str, Any]

SIMULATED = "Simulated data: these figures say nothing about real people."
LEAKY = "Leaky split: the same people are in training and test, so these figures overstate accuracy on anyone new."
UNCHECKED = (
    "Overlap with the training people cannot be checked, as a shared model names none of them. If any are among those "
    "tested, these figures overstate accuracy on anyone new."
)
BRACKETS = "Brackets hold 95% intervals from resampling subjects."
GRADES = "Grades check only the standards' limits on errors, and are not device validation."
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
    "recent_mean": "the mean of the last four readings",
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


def title_with_unit(metrics: Metrics, target: str) -> str:
    """Such as "SBP (mmHg)"."""
    unit = next((each.get("unit") for each in metrics["targets"] if each["name"] == target), "")
    return f"{title(target)} ({unit})" if unit else title(target)


def baseline_words(name: str) -> str:
    """A baseline's key in metrics.json as words."""
    return BASELINES.get(name, name.replace("_", " "))


def caveats(metrics: Metrics) -> list[str]:
    """The sentences that must stand wherever the figures appear. They include any `notes` that the metrics hold."""
    applies = {SIMULATED: metrics["simulated"], LEAKY: metrics["leaky"], NO_IDS: metrics["subjects_inferred"]}
    applies[UNCHECKED] = metrics.get("overlap_unchecked", False)
    symptom = metrics.get("training", {}).get("symptom")
    applies[f"Training ended with a network that was not learning: {symptom}."] = symptom
    return [caveat for caveat, holds in applies.items() if holds] + metrics.get("notes", [])


def headline(metrics: Metrics) -> str:
    """One line that says what was tested on whom, and under any `conditions` that the method's scores name."""
    test = metrics["counts"]["test"]
    split = {"subject": "split by subject", "example": "split by example (leaky)", "external": "not used in training"}
    if metrics.get("overlap_unchecked"):
        split["external"] = "overlap with training unknown"
    tested = f"{test['examples']:,} test examples of {test['subjects']:,} subjects"
    tested += f", pooled over {metrics['runs']} runs" if "runs" in metrics else ""
    tested += f", with {metrics['conditions']}" if metrics.get("conditions") else ""
    if "final" in metrics:
        return f"{metrics['experiment']} trained on all of {metrics['data']}; scores of its cross-validation: {tested}"
    return f"{metrics['experiment']} on {metrics['data']}, {split[metrics['split']]}: {tested}"


def main_score(scores: Mapping[str, Any]) -> tuple[str, int]:
    """The key of a target's main score, and how many decimals to show of it."""
    return ("mae", 2) if "mae" in scores else ("accuracy", 3)


def table(metrics: Metrics, target: str) -> pd.DataFrame:
    """One run's scores, with a row for the model and for each baseline, and more if there are scores per subject."""
    both = [side_by_side({"the model": [metrics]}, target, per_subject) for per_subject in (False, True)]
    return pd.concat(both).drop(columns="Subjects")


def side_by_side(methods: Mapping[str, Sequence[Metrics]], target: str, per_subject: bool = False) -> pd.DataFrame:
    """A row for each method, which has the metrics of one run or of several seeds, above the rows of its baselines.

    Methods that have the same baselines stand together.
    """
    above: dict[str, list[tuple[str, dict[str, str]]]] = {}
    below = {}
    for method, runs in methods.items():
        subjects = [run["counts"]["test"]["subjects"] for run in runs]
        baselines = []
        for name in runs[0]["baselines"]:
            scores = [run["baselines"].get(name, {}).get(target, {}) for run in runs]
            baselines.append((baseline_words(name), _cells(scores, subjects, per_subject)))
        own = _cells([run["test"][target] for run in runs], subjects, per_subject)
        above.setdefault(str(baselines), []).append((method, own))
        below[str(baselines)] = baselines
    rows = [(name, cells) for key in above for name, cells in above[key] + below[key] if cells]
    return pd.DataFrame([cells for _, cells in rows], [name + ", per subject" * per_subject for name, _ in rows])


def _cells(each: Sequence[dict[str, Any]], subjects: Sequence[int], per_subject: bool) -> dict[str, str]:
    """One run's scores with their intervals, or several runs' mean ± SD. Empty if a run lacks the scores."""
    each = [scores.get("per_subject", {}) for scores in each] if per_subject else each
    if not all(each):
        return {}
    first, (_, digits) = each[0], main_score(each[0])
    names = {heading: name for name, heading in HEADINGS.items() if name in first}
    cells = {"Subjects": "–".join(map(str, sorted({min(subjects), max(subjects)})))}
    if len(each) > 1:
        runs = pd.DataFrame(each)
        return cells | {heading: mean_and_sd(runs[name].astype(float), digits) for heading, name in names.items()}
    cells |= {heading: with_interval(first, name, digits) for heading, name in names.items()}
    if "me" in first:
        cells["Mean error ± SD"] = f"{first['me']:+.2f} ± {first['sd']:.2f}"
    if "within" in first:
        cells["Within 5/10/15"] = "/".join(f"{100 * share:.0f}" for share in first["within"]) + "%"
    return cells | grade_cells(first, subjects[0])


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


def counts_table(metrics: Metrics) -> pd.DataFrame:
    """The examples and subjects of each subset."""
    return pd.DataFrame(metrics["counts"]).T.rename(columns=str.capitalize).rename_axis("Subset")


def with_interval(scores: dict[str, Any], name: str, digits: int) -> str:
    """The score of this name and its 95% interval, with so many decimal digits; a dash if it is undefined.

    >>> with_interval({"mae": 7.123, "mae_ci": [6.0, 8.5]}, "mae", 2)
    '7.12 [6.00, 8.50]'
    """
    if scores[name] is None:
        return "–"
    bounds = scores[f"{name}_ci"]
    return f"{scores[name]:.{digits}f}" + (f" [{bounds[0]:.{digits}f}, {bounds[1]:.{digits}f}]" if bounds else "")


def mean_and_sd(values: pd.Series, digits: int) -> str:
    """The values' mean, and their SD if there are several; a dash if there are none.

    >>> mean_and_sd(pd.Series([1.0, 2.0, 3.0]), 1)
    '2.0 ± 1.0'
    """
    if not values.count():
        return "–"
    return f"{values.mean():.{digits}f}" + (f" ± {values.std():.{digits}f}" if values.count() > 1 else "")


def remarks(metrics: Metrics, target: str) -> list[str]:
    """The sentences that go with a target's table: changes within a record, grades, the interval and the like."""
    scores = metrics["test"][target]
    sentences = [
        _paired_words(metrics, target),
        _positive_class(scores),
        _within_record_words(metrics.get("within_records", {}).get(target)),
        _agreement_words(scores),
        _grade_words(scores, metrics["counts"]["test"]["subjects"]),
        _interval_words(metrics.get("intervals", {}).get(target)),
    ]
    return [sentence for sentence in sentences if sentence]


def _paired_words(metrics: Metrics, target: str) -> str:
    if "paired" not in metrics:
        return ""
    score, _ = main_score(metrics["test"][target])
    return paired.sentence(metrics["paired"][target], metrics["experiment"], metrics["like"], score) + "."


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


def _interval_words(interval: dict[str, Any] | None) -> str:
    if not interval:
        return ""
    if interval["half_width"] is None:
        return (
            f"Estimates have no {interval['level']:.0%} interval: that takes {intervals.FEWEST_SUBJECTS} held-out "
            f"subjects, and there are {interval['subjects']}. Raise data.validation."
        )
    if "coverage" not in interval and "held_out" in interval:
        return (
            f"The {interval['level']:.0%} interval is about ±{interval['half_width']:.1f}, learnt from "
            f"{interval['subjects']} subjects. Its coverage was not measured."
        )
    if "coverage" not in interval:
        return (
            f"The {interval['level']:.0%} interval is ±{interval['half_width']:.1f}, from the out-of-fold errors of "
            f"{interval['subjects']} subjects. Nobody is left on whom to measure its coverage."
        )
    bounds = interval["coverage_ci"]
    covered = f"{interval['coverage']:.0%}" + (f" [{bounds[0]:.0%}, {bounds[1]:.0%}]" if bounds else "")
    origin = f"fitted on held-out examples of {interval['subjects']} subjects"
    if "held_out" in interval:
        origin = f"learnt from {interval['subjects']} subjects, {interval['held_out']} of them held out to widen it"
    words = (
        f"The {interval['level']:.0%} interval, {origin}, is "
        f"{interval['width']:.1f} wide (±{interval['width'] / 2:.1f}) and covers {covered} of the test examples."
    )
    if interval.get("same_people"):
        return f"{words} It holds only for the people who were trained on."
    if interval["subjects"] < intervals.ENOUGH_SUBJECTS and "held_out" not in interval:
        return f"{words} So few subjects force a wider interval than more would need, and its coverage varies by luck."
    return words


def dropped_words(metrics: Metrics) -> str:
    """A sentence on the windows that were dropped before scoring; empty if there were none."""
    rules = ", ".join(f"{count:,} {rule}" for rule, count in metrics["dropped"].items() if count)
    share = metrics.get("dropped_share")
    return f"{share:.1%} of the data set's windows were dropped, and are not scored: {rules}." if share else ""


def warned_words(metrics: Metrics) -> str:
    """A sentence on the records that were used although reading them gave a warning; empty if there were none."""
    count = len({record for records in metrics.get("warned", {}).values() for record in records})
    return f"Reading gave a warning for {count:,} of the records, which were used all the same." if count else ""


def loss_words(metrics: Metrics) -> str:
    """For a network without a target, its test loss in a sentence. Empty for any other."""
    if "loss" not in metrics:
        return ""
    own, constant = (with_interval(metrics["loss"], name, 3) for name in ("loss", "constant_loss"))
    return f"The test loss is {own}. A network that gives every example the same answer has {constant}."


def as_text(metrics: Metrics) -> str:
    """What the terminal shows: the headline and caveats, then each target's verdict, table and remarks."""
    lines = [headline(metrics), *caveats(metrics)]
    lines += filter(None, [dropped_words(metrics), warned_words(metrics), loss_words(metrics)])
    for target, verdict in metrics["verdicts"].items():
        lines += ["", verdict["text"], formats.as_text(table(metrics, target)), *remarks(metrics, target)]
    return "\n".join(lines)
