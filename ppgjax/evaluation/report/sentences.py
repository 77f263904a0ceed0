"""The contents of metrics.json in words, for the terminal, the report and the model card."""

from typing import Any

from ppgjax.evaluation import intervals, paired, standards
from ppgjax.evaluation.report import formats, summary
from ppgjax.evaluation.report.summary import Metrics, with_interval

CAVEATS = {  # By the key of metrics.json that makes each apply.
    "simulated": "Simulated data: these figures say nothing about real people.",
    "leaky": (
        "Leaky split: the same people are in training and test, so these figures overstate accuracy on anyone new."
    ),
    "subjects_inferred": "This data set has no patient ids, so neighbouring records are counted as one subject.",
    "overlap_unchecked": (
        "Overlap with the training people cannot be checked, as a shared model names none of them. If any are among "
        "those tested, these figures overstate accuracy on anyone new."
    ),
}
BRACKETS = "Brackets hold 95% intervals from resampling subjects."
GRADES = "Grades check only the standards' limits on errors, and are not device validation."


def as_text(metrics: Metrics) -> str:
    """What the terminal shows: the headline and caveats, then each target's verdict, table and remarks."""
    lines = [headline(metrics), *caveats(metrics), *filter(None, [dropped(metrics), warned(metrics), loss(metrics)])]
    for target, verdict in metrics["verdicts"].items():
        lines += ["", verdict["text"], formats.as_text(summary.table(metrics, target)), *remarks(metrics, target)]
    return "\n".join(lines)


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


def caveats(metrics: Metrics) -> list[str]:
    """The sentences that must stand wherever the figures appear. They include any `notes` that the metrics hold."""
    found = [caveat for key, caveat in CAVEATS.items() if metrics.get(key)]
    if symptom := metrics.get("training", {}).get("symptom"):
        found.append(f"Training ended with a network that was not learning: {symptom}.")
    return found + metrics.get("notes", [])


def unbeaten(metrics: Metrics) -> str:
    """The baselines that the model did not beat, such as "the training mean for SBP and DBP"; empty if it beat all."""
    targets: dict[str, list[str]] = {}
    for target, verdict in metrics["verdicts"].items():
        if names := [summary.baseline_words(name) for name in verdict["unbeaten"]]:
            targets.setdefault(summary.listed(names, "or"), []).append(summary.title(target))
    return ", nor ".join(f"{names} for {summary.listed(titles, 'and')}" for names, titles in targets.items())


def dropped(metrics: Metrics) -> str:
    """A sentence on the windows that were dropped before scoring; empty if there were none."""
    rules = ", ".join(f"{count:,} {rule}" for rule, count in metrics["dropped"].items() if count)
    share = metrics.get("dropped_share")
    return f"{share:.1%} of the data set's windows were dropped, and are not scored: {rules}." if share else ""


def warned(metrics: Metrics) -> str:
    """A sentence on the records that were used although reading them gave a warning; empty if there were none."""
    count = len({record for records in metrics.get("warned", {}).values() for record in records})
    return f"Reading gave a warning for {count:,} of the records, which were used all the same." if count else ""


def loss(metrics: Metrics) -> str:
    """For a network without a target, its test loss in a sentence. Empty for any other."""
    if "loss" not in metrics:
        return ""
    own, constant = (with_interval(metrics["loss"], name, 3) for name in ("loss", "constant_loss"))
    return f"The test loss is {own}. A network that gives every example the same answer has {constant}."


def remarks(metrics: Metrics, target: str) -> list[str]:
    """The sentences that go with a target's table: changes within a record, grades, the interval and the like."""
    scores, found = metrics["test"][target], []
    if "paired" in metrics:
        score, _ = summary.main_score(scores)
        found.append(paired.sentence(metrics["paired"][target], metrics["experiment"], metrics["like"], score))
    if scores.get("positive") is not None:
        found.append(f"The positive class is {scores['positive']}.")
    elif "positive" in scores:
        found.append("Each class counts as the positive one in turn, and the scores are averaged.")
    if within := metrics.get("within_records", {}).get(target):
        found.append(_within_records(within))
    if scores.get("loa_low") is not None:
        low, high = with_interval(scores, "loa_low", 1), with_interval(scores, "loa_high", 1)
        found.append(f"The limits of agreement, allowing for repeated measures, are {low} and {high}.")
    if "bhs" in scores:
        found.append(_grades(scores["aami_criteria"], metrics["counts"]["test"]["subjects"]))
    if interval := metrics.get("intervals", {}).get(target):
        found.append(_interval(interval))
    return found


def _within_records(scores: dict[str, Any]) -> str:
    model, control = scores["model"], scores.get("nearest_window")
    if "examples" in model:
        name = "accuracy"
        words = (
            f"In {model['examples']:,} of the test examples, the class differs from the record's majority class. On "
            f"those, the model's accuracy is {with_interval(model, name, 2)}"
        )
    elif model["r"] is None:
        return "The estimates do not change within a record, though the reference does."
    else:
        name = "r"
        words = (
            f"Within a record the reference has an SD of {model['sd']:.1f}, and when it moves by 1 the estimates move "
            f"by {model['slope']:z.2f}. Their correlation within records is {with_interval(model, name, 2)}"
        )
    return words + (f", and the nearest training window's is {with_interval(control, name, 2)}." if control else ".")


def _grades(criteria: dict[str, Any] | None, subjects: int) -> str:
    if subjects < standards.FEWEST_SUBJECTS:
        return f"Not graded: BHS, AAMI and IEEE 1708 need {standards.FEWEST_SUBJECTS} subjects, not {subjects}."
    if not criteria:
        return "AAMI's criterion 2 was not checked when this run was scored; `ppgjax evaluate` checks it."
    if criteria["subject_sd_limit"] is None:
        return f"Neither AAMI criterion is met: the mean error is beyond {standards.MOST_BIAS_MMHG} mmHg."
    first, second = ("met" if criteria[name] else "not met" for name in ("criterion_1", "criterion_2"))
    return (
        f"AAMI's criterion 1 is {first}. Criterion 2 is {second}: the subjects' mean errors have an SD of "
        f"{criteria['subject_sd']:.2f} mmHg, and the limit is {criteria['subject_sd_limit']:.2f}."
    )


def _interval(interval: dict[str, Any]) -> str:
    name, subjects = f"{interval['level']:.0%} interval", interval["subjects"]
    if interval["half_width"] is None:
        needed = f"that takes {intervals.FEWEST_SUBJECTS} held-out subjects, and there are {subjects}"
        return f"Estimates have no {name}: {needed}. Raise data.validation."
    opening = f"The {name} of an estimate, fitted on {subjects} subjects, is"
    if "coverage" not in interval:
        return f"{opening} about ±{interval['half_width']:.1f}. Nobody is left on whom to measure its coverage."
    bounds = interval["coverage_ci"]
    covered = f"{interval['coverage']:.0%}" + (f" [{bounds[0]:.0%}, {bounds[1]:.0%}]" if bounds else "")
    words = f"{opening} ±{interval['width'] / 2:.1f} on average, and covers {covered} of the test examples."
    if interval.get("same_people"):
        return f"{words} It holds only for the people who were trained on."
    if subjects < intervals.ENOUGH_SUBJECTS and "held_out" not in interval:
        return f"{words} So few subjects force a wider interval than more would need, and its coverage varies by luck."
    return words
