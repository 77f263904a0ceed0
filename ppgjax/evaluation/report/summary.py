"""The contents of metrics.json as tables, and the one name that each baseline and score has.

Throughout, `metrics` is what that file holds, and `target` is a name in its `test`, such as "sbp".
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ppgjax.evaluation import standards

Metrics = dict[str, Any]

BASELINES = {
    "mean": "the training mean",
    "median": "the training median",
    "majority": "the majority class",
    "commonest": "the test set's majority class",
    "demographics": "demographics alone",
    "same_record": "the record's typical label",
    "nearest_window": "the nearest training window",
    "repeated_cuff": "the last reading",
    "recent_mean": "the mean of the last four readings",
    "cuff_history": "the model without a PPG",
    "pulse_rate": "the model with the pulse rate alone",
}
CAPITALS = ("sbp", "dbp", "map", "abp", "apg", "bp", "bmi")
HEADINGS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "r": "Correlation",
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


def baseline_label(name: str) -> str:
    """A baseline's key as the heading of a row or a column.

    >>> baseline_label("cuff_history")
    'Model without a PPG'
    """
    return capitalised(baseline_words(name).removeprefix("the "))


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the other letters as they are."""
    return text[:1].upper() + text[1:]


def listed(names: Sequence[str], conjunction: str) -> str:
    """Such as "a, b or c"."""
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def main_score(scores: Mapping[str, Any]) -> tuple[str, int]:
    """The key of a target's main score, and how many decimals to show of it."""
    return ("mae", 2) if "mae" in scores else ("accuracy", 3)


def table(metrics: Metrics, target: str) -> pd.DataFrame:
    """One run's scores, with a row for the model and for each baseline, and more if there are scores per subject."""
    rows, test = side_by_side({"Model": [metrics]}, target), metrics["counts"]["test"]
    if test["examples"] > test["subjects"]:
        per_subject = side_by_side({"Model": [metrics]}, target, per_subject=True)
        rows = pd.concat([rows, per_subject.rename(index="{}, one estimate per subject".format)])
    return rows.drop(columns="Subjects").rename_axis(capitalised(title_with_unit(metrics, target)))


def side_by_side(methods: Mapping[str, Sequence[Metrics]], target: str, per_subject: bool = False) -> pd.DataFrame:
    """A row for each method, of one run or several seeds. Those with the same baselines stand together, above them."""
    above: dict[str, list[tuple[str, dict[str, str]]]] = {}
    below = {}
    for method, runs in methods.items():
        subjects = [run["counts"]["test"]["subjects"] for run in runs]
        baselines = []
        for name in runs[0]["baselines"]:
            scores = [run["baselines"].get(name, {}).get(target, {}) for run in runs]
            baselines.append((baseline_label(name), _cells(scores, subjects, per_subject)))
        own = _cells([run["test"][target] for run in runs], subjects, per_subject)
        above.setdefault(str(baselines), []).append((method, own))
        below[str(baselines)] = baselines
    rows = [(name, cells) for key in above for name, cells in above[key] + below[key] if cells]
    return pd.DataFrame([cells for _, cells in rows], [name for name, _ in rows])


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
        cells["Within 5/10/15 mmHg"] = "/".join(f"{100 * share:.0f}" for share in first["within"]) + "%"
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
    return pd.DataFrame(metrics["counts"]).T.map("{:,}".format).rename(columns=str.capitalize).rename_axis("Subset")


def with_interval(scores: dict[str, Any], name: str, digits: int, sign: str = "") -> str:
    """A score and its 95% interval; a dash if it is undefined. A `sign` of "+" is shown on positive figures too.

    >>> with_interval({"mae": 7.123, "mae_ci": [6.0, 8.5]}, "mae", 2)
    '7.12 [6.00, 8.50]'
    """
    if scores[name] is None:
        return "–"
    bounds, form = scores[f"{name}_ci"], f"{sign}.{digits}f"
    return f"{scores[name]:{form}}" + (f" [{bounds[0]:{form}}, {bounds[1]:{form}}]" if bounds else "")


def mean_and_sd(values: pd.Series, digits: int) -> str:
    """The values' mean, and their SD if there are several; a dash if there are none.

    >>> mean_and_sd(pd.Series([1.0, 2.0, 3.0]), 1)
    '2.0 ± 1.0'
    """
    if not values.count():
        return "–"
    return f"{values.mean():.{digits}f}" + (f" ± {values.std():.{digits}f}" if values.count() > 1 else "")
