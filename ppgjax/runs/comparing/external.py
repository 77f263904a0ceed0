"""Scoring another program's predictions on a run's test examples, beside the same baselines."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ppgjax.data.sources.labels import is_missing
from ppgjax.errors import InputError
from ppgjax.evaluation import classification, folds, paired, scores
from ppgjax.io import spreadsheet
from ppgjax.io.readers import cells
from ppgjax.io.readers.tables import read_table
from ppgjax.runs.store.stored import Stored
from ppgjax.tasks.targets import Category, Number, Target

log = logging.getLogger(__name__)

START_TOLERANCE_S = 0.005  # Allows for starts that were rounded to two decimals, or passed through float32.
ROWS_NAMED = 3
# What the metrics say of the data set holds for any model.
OF_THE_DATA = (
    *("data", "split", "leaky", "simulated", "subjects_inferred", "conditions"),
    *("dropped", "dropped_share", "skipped", "warned"),
)
UNCHECKED = "These predictions came from another program; ppgjax cannot check that it never saw the test subjects."


def score(file: Path, like: Stored, name: str, like_name: str, common: bool = False) -> Stored:
    """Score a table of predictions. The `paired` of the metrics holds each target's difference from `like`.

    The table has `record`, `start` in seconds, and `<target>_pred` for one or more targets, in their units. A class may
    have `<target>_p_<class>`, the probability of each class, instead or as well.
    """
    if like.scored.duplicated(["test/record", "test/start"]).any():
        raise InputError(f"{like_name} tests examples more than once, as several seeds do; give the runs of one seed")
    table = read_table(file).rename(columns=lambda heading: _heading(heading, like.targets))
    targets = _targets_in(table, like.targets, file)
    estimates = pd.concat([_estimates(table, target, file) for target in targets], axis=1)
    rows = _rows_of_examples(table, like.scored, file)
    if len(doubled := table[rows.notna() & rows.duplicated()]):
        raise InputError(f"{file} repeats {_named(doubled.record, doubled.start, 'row')}; give each example one row")

    usable = rows[rows.notna() & estimates.notna().all(axis=1)].astype(int).sort_values()
    missing, unknown = like.scored.drop(index=usable.to_numpy()), table[rows.isna()]
    if usable.empty or not common:
        _refuse_unmatched(missing, unknown, file, like_name, offer_common=not usable.empty)
    theirs = like.scored.loc[usable.to_numpy()].reset_index(drop=True)
    test, _, baselines = folds.taken_apart(theirs, like.targets)
    estimates = estimates.loc[usable.index].reset_index(drop=True)
    _warn_of_other_labels(table.loc[usable.index], test, targets)

    scored = folds.side_by_side(targets, test, estimates, baselines)
    notes = _notes(table, targets, like, like_name)
    if len(missing) or len(unknown):
        notes.append(
            f"Only the {len(test):,} rows in common are scored: {len(missing):,} of the {len(like.scored):,} test "
            f"examples have no prediction, and {len(unknown):,} rows are not test examples. A model that skips hard "
            "examples looks better than it is."
        )
    metrics = {
        "experiment": name,
        **{key: like.metrics[key] for key in OF_THE_DATA if key in like.metrics},
        **scores.score(targets, test, estimates, baselines),
        "intervals": {},
        **folds.counted(test),
        "training": {},
        "notes": notes,
        "like": like_name,
        "paired": {
            target.name: paired.difference(paired.errors_in(scored, target.name), paired.errors_in(theirs, target.name))
            for target in targets
        },
    }
    return Stored(metrics, targets, scored)


def _heading(heading: str, targets: Sequence[Target]) -> str:
    """Headings that we know are matched whatever their case, and with spaces for underscores."""
    known = ["record", "start", *(f"{target.name}_pred" for target in targets)]
    return next((name for name in known if name.lower() == heading.lower().replace(" ", "_")), heading)


def _targets_in(table: pd.DataFrame, targets: Sequence[Target], file: Path) -> list[Target]:
    """The targets that the table has columns for. A waveform does not fit in a table."""
    offered = [target for target in targets if isinstance(target, Number | Category)]
    found: list[Target] = [x for x in offered if f"{x.name}_pred" in table or _has_probabilities(table, x)]
    if table.columns.has_duplicates:
        raise InputError(f"{file} has two columns for {table.columns[table.columns.duplicated()][0]}; remove one")
    if not found or "record" not in table or "start" not in table:
        wanted = ", ".join(f"{target.name}_pred" for target in offered)
        raise InputError(f"{file} needs the columns record, start and one of {wanted}; it has {', '.join(table)}")
    if absent := [target.name for target in offered if target not in found]:
        log.warning("%s has no column %s_pred, so %s is not scored", file, absent[0], " or ".join(absent))
    return found


def _has_probabilities(table: pd.DataFrame, target: Target) -> bool:
    return isinstance(target, Category) and any(column in table for column in target.probability_columns)


def _numbers(column: pd.Series, file: Path) -> pd.Series:
    """A column of text as numbers, with NaN where a cell is empty."""
    values = pd.Series(cells.numbers(column.tolist()), column.index, name=column.name)
    for row, cell in column[~np.isfinite(values)].items():
        if not is_missing(cell):
            raise InputError(f"{file}: {column.name} in row {row} is {cell!r}; give a finite number")
    return values


def _estimates(table: pd.DataFrame, target: Target, file: Path) -> pd.DataFrame:
    """The columns that a model of ours would give for this target, with NaN where the table has no prediction."""
    column = f"{target.name}_pred"
    if not isinstance(target, Category):
        return _numbers(table[column], file).to_frame(target.name)
    if not _has_probabilities(table, target):
        return classification.certain(target, _classes(table[column], target, file))
    estimates = pd.DataFrame(target.from_probabilities(_probabilities(table, target, file)), table.index)
    if column in table:
        estimates[target.name] = _classes(table[column], target, file)
    return estimates


def _probabilities(table: pd.DataFrame, target: Category, file: Path) -> np.ndarray:
    if absent := [column for column in target.probability_columns if column not in table]:
        raise InputError(f"{file} has no column {absent[0]}; give the probability of every class, or of none")
    found = pd.concat([_numbers(table[column], file) for column in target.probability_columns], axis=1)
    wrong = (found < 0).any(axis=1) | ((found.sum(axis=1, skipna=False) - 1).abs() > 0.02)
    if wrong.any():
        raise InputError(f"{file}: row {wrong.idxmax()} needs probabilities of {target.name} from 0 to 1 that sum to 1")
    return found.to_numpy()


def _classes(column: pd.Series, target: Category, file: Path) -> pd.Series:
    """Each cell as one of the target's classes, or None if it is empty. "1.0" is taken for the class "1"."""
    by_text = {spreadsheet.as_text(name): name for name in target.classes} | {name: name for name in target.classes}
    by_number = {cells.number(name): name for name in target.classes if np.isfinite(cells.number(name))}
    meanings = {cell: by_text.get(cell) or by_number.get(cells.number(cell)) for cell in column.unique()}
    for cell, meaning in meanings.items():
        if meaning is None and not is_missing(cell):
            raise InputError(f"{file}: {column.name} holds {cell!r}; the classes are {', '.join(target.classes)}")
    return column.map(meanings).astype(object)


def _rows_of_examples(table: pd.DataFrame, scored: pd.DataFrame, file: Path) -> pd.Series:
    """For each row of the table, the row of `scored` with its record and start; NaN if there is none."""
    starts = _numbers(table.start, file)
    if starts.isna().any():
        raise InputError(f"{file}: row {starts.isna().idxmax()} has no start; give it in seconds")
    # Our own CSV files put an apostrophe before a name that a spreadsheet would take for a formula.
    records = scored["test/record"].unique()
    numbers = {spreadsheet.as_text(name): number for number, name in enumerate(records)}
    numbers |= {name: number for number, name in enumerate(records)}
    ours = pd.DataFrame({"record": scored["test/record"].map(numbers), "start": scored["test/start"]}, dtype=float)
    theirs = pd.DataFrame({"record": table.record.map(numbers).fillna(-1), "start": starts}, dtype=float)
    matched = pd.merge_asof(
        theirs.reset_index(names="line").sort_values("start"),
        ours.reset_index(names="row").sort_values("start"),
        on="start",
        by="record",
        tolerance=START_TOLERANCE_S + 1e-9,
        direction="nearest",
    )
    return matched.set_index("line").row.reindex(table.index)


def _refuse_unmatched(missing: pd.DataFrame, unknown: pd.DataFrame, file: Path, like: str, offer_common: bool) -> None:
    faults = []
    if len(missing):
        faults.append(f"has no prediction for {_named(missing['test/record'], missing['test/start'], 'test example')}")
    if len(unknown):
        faults.append(f"has {_named(unknown.record, unknown.start, 'row')} that {like} does not test")
    if faults:
        remedy = "give a row for each row of that run's predictions.csv"
        if offer_common:
            remedy += ", or score the rows in common with --common"
        raise InputError(f"{file} {', and '.join(faults)}; {remedy}")


def _named(records: pd.Series, starts: pd.Series, noun: str) -> str:
    first = [f"{record} at {start} s" for record, start in zip(records[:ROWS_NAMED], starts, strict=False)]
    more = ", ..." if len(records) > ROWS_NAMED else ""
    return f"{len(records):,} {noun}{'' if len(records) == 1 else 's'} ({', '.join(first)}{more})"


def _warn_of_other_labels(table: pd.DataFrame, test: pd.DataFrame, targets: Sequence[Target]) -> None:
    """A table that states other references than ours may have its rows mixed up."""
    for target in targets:
        if isinstance(target, Number) and target.name in table:
            gaps = np.abs(cells.numbers(table[target.name].tolist()) - test[target.name].to_numpy(float))
            if count := int((gaps > 0.01 * target.scale).sum()):
                log.warning("the table's %s differs from the run's in %d rows; the run's is used", target.name, count)


def _notes(table: pd.DataFrame, targets: Sequence[Target], like: Stored, like_name: str) -> list[str]:
    notes = [UNCHECKED]
    for target in targets:
        if isinstance(target, Category) and not _has_probabilities(table, target):
            notes.append(f"No probabilities of {target.name} were given, so AUROC and calibration take them as 0 or 1.")
    if seconds := like.config.get("pooling", {}).get("seconds"):
        notes.append(f"These predictions are scored as given, while {like_name} averages its own over {seconds:g} s.")
    return notes
