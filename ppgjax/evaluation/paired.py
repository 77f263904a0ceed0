"""Whether one method's error is below another's, on the subjects whom both were tested on."""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ppgjax.errors import naming_damage
from ppgjax.evaluation.bootstrap import Bootstrap
from ppgjax.evaluation.report.summary import with_interval
from ppgjax.io.paths import Location

SCORED = "scored.parquet"  # Each test example with the estimates of the model and its baselines.
ERRORS = {"mae": ("MAE", 2), "accuracy": ("error rate", 3)}  # By main score: what is compared, and its decimals.


def load_scored(folder: Location, columns: list[str] | None = None) -> pd.DataFrame:
    """The table that `folds.side_by_side` made for the run in a folder, or only these `columns` of it."""
    with naming_damage(folder / SCORED, "run `ppgjax evaluate RUN --out RUN`"):
        return pd.read_parquet(io.BytesIO((folder / SCORED).read_bytes()), columns=columns)


def errors(folders: Iterable[Location], target: str) -> pd.DataFrame:
    """The `subject`, `digest` and `error` in this target of each test example of the runs in these folders."""
    columns = ["test/subject", "test/digest", f"error/{target}"]
    return errors_in(pd.concat(load_scored(folder, columns) for folder in folders), target)


def errors_in(scored: pd.DataFrame, target: str) -> pd.DataFrame:
    """The same as `errors`, from a table that `load_scored` has read."""
    names = {"test/subject": "subject", "test/digest": "digest", f"error/{target}": "error"}
    return scored[list(names)].rename(columns=names)


def difference(one: pd.DataFrame, other: pd.DataFrame) -> dict[str, Any]:
    """One method's mean error minus another's. Each counts its own examples of the subjects that they share.

    Returns the `difference`, in the errors' unit, and its interval `difference_ci`; how many `subjects` are shared; and
    whether both were tested on the `same_examples` of them. The difference is None if no subject is shared.
    """
    one, other = one[one.subject.isin(other.subject)], other[other.subject.isin(one.subject)]
    if one.empty:
        return {"difference": None, "difference_ci": None, "subjects": 0, "same_examples": False}
    bootstrap = Bootstrap(pd.concat([one.subject, other.subject]))
    first = np.arange(len(one) + len(other)) < len(one)
    draws = bootstrap.mean(one.error.to_numpy(), first) - bootstrap.mean(other.error.to_numpy(), ~first)
    return {
        **bootstrap.summarise({"difference": draws}),
        "subjects": bootstrap.subjects,
        "same_examples": set(one.digest) == set(other.digest),
    }


def signed(result: dict[str, Any], digits: int) -> str:
    """What `difference` returned, as a figure such as "+0.5 [-1.0, +2.0]"."""
    return with_interval(result, "difference", digits, "+")


def sentence(result: dict[str, Any], one: str, other: str, headline: str) -> str:
    """What `difference` returned, in words. `headline` is the main score: "mae" or "accuracy"."""
    if not result["subjects"]:
        return f"{one} and {other} have no test subject in common."
    error, digits = ERRORS[headline]
    shared = f"on {result['subjects']} shared subjects" + ("" if result["same_examples"] else ", but different windows")
    return f"The {error} of {one} minus that of {other} is {signed(result, digits)}, {shared}."
