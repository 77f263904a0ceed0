"""`ppgjax features`: a row of features for each recording, or for each window of it."""

import argparse
import functools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ppgjax.cli.options import add_person_options, add_reading_options, read_file, with_person
from ppgjax.errors import InputError
from ppgjax.io import spreadsheet
from ppgjax.io.recording import Recording
from ppgjax.signal.features import FEATURES, measure

log = logging.getLogger(__name__)

Row = dict[str, Any]
SHORTEST_WINDOW_S = 1.5
PERSON = ("age", "sex", "height", "weight")
NAMES = [feature.name for feature in FEATURES]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", type=Path, metavar="FILE", nargs="*", help="recordings, or a folder with a labels.csv")
    parser.add_argument("--window", type=float, metavar="SECONDS", help="a row for each window of this length")
    parser.add_argument("--long", action="store_true", help="a row for each feature, with its number and unit")
    parser.add_argument("--list", action="store_true", help="list the features and their definitions")
    add_person_options(parser)
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Print the features as CSV. If a file is bad, the others' rows are still printed before the command fails."""
    if arguments.list:
        print(spreadsheet.to_csv(_catalogue()), end="")
        return
    _check(arguments)
    rows, failures = [], []
    for read in (each for path in arguments.files for each in _readers(path, arguments)):
        try:
            rows += _rows(with_person(read(), arguments), arguments.window)
        except InputError as error:
            failures.append(str(error))
    if rows:
        table = pd.DataFrame(rows)
        print(spreadsheet.to_csv(_long(table) if arguments.long else table), end="")
    if failures:
        raise InputError(" | ".join(dict.fromkeys(failures)))


def _check(arguments: argparse.Namespace) -> None:
    if not arguments.files:
        raise InputError("give a FILE to measure, or --list")
    if arguments.window is not None and not SHORTEST_WINDOW_S <= arguments.window < np.inf:
        raise InputError(f"--window is in seconds, and a whole beat needs {SHORTEST_WINDOW_S:g} or more")
    if any(path.is_dir() for path in arguments.files) and any(getattr(arguments, name) is not None for name in PERSON):
        raise InputError("--age, --sex, --height and --weight describe one person; for a folder, put them in its table")


def _readers(path: Path, arguments: argparse.Namespace) -> list[Callable[[], Recording]]:
    """A function that reads the file, or one for each recording of a folder."""
    if not path.is_dir():
        return [functools.partial(read_file, path, arguments)]
    from ml_collections import ConfigDict  # The data sets take longer to import than a file takes to measure.

    from ppgjax.data.sources.folder import Folder

    if arguments.method not in ("auto", "pos"):
        raise InputError("--method is not applied to the videos in a folder; name the files themselves to use it")
    options = {name: getattr(arguments, name, None) or "" for name in Folder.options}
    folder = Folder(ConfigDict(options | {"path": str(path), "fs": arguments.fs or 0.0}))
    return [functools.partial(folder.read, index) for index in range(len(folder))]


def _rows(recording: Recording, seconds: float | None) -> list[Row]:
    width = round(seconds * recording.fs) if seconds else len(recording)
    if width > len(recording):
        raise InputError(f"{recording.name}: it lasts only {recording.seconds:.1f} s; give a shorter --window")
    signals, skips = recording.stored
    rows = []
    for start in range(0, len(recording) - width + 1, width):
        ppg = signals["ppg"][skips.stored(start) : skips.stored(start + width)]
        if len(ppg):  # A window deep in a long gap has no stored samples, and gets no row.
            rows.append(_row(recording, ppg, start, start + width))
    if not any(row["beats"] for row in rows):
        raise InputError(
            f"{recording.name}: no whole beat in {width / recording.fs:.1f} s at {recording.fs:g} Hz; "
            "check the channel and the sampling rate with `ppgjax inspect`"
        )
    _warn_of_lost_time(recording, rows)
    return rows


def _row(recording: Recording, ppg: np.ndarray, start: int, stop: int) -> Row:
    try:
        features, beats, _ = measure(ppg, recording.fs, recording.labels, vetted=True)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    row: Row = {"file": recording.name} | ({"subject": recording.subject} if recording.subject else {})
    row |= {"start": start / recording.fs, "end": stop / recording.fs, "beats": beats}
    row |= {name: float(f"{value:.7g}") for name, value in features.items()}
    labels = {name: value for name, value in recording.labels.items() if name not in PERSON}
    return row | {f"{name}_label" if name in row else name: value for name, value in labels.items()}


def _warn_of_lost_time(recording: Recording, rows: list[Row]) -> None:
    table = pd.DataFrame(rows)
    covered = ((table.beats + 2) * table.pulse_interval).sum()  # Part of a beat is always lost at each end.
    if (share := covered / (table.end - table.start).sum()) < 0.8:
        log.warning(
            "%s: only about %.0f%% of it holds whole beats; the rest is gaps or noise", recording.name, 100 * share
        )
    if unsure := table.heart_rate.isna().sum():
        log.warning(
            "%s: in %d of %d rows the beats are too uncertain to give a rate", recording.name, unsure, len(rows)
        )


def _catalogue() -> pd.DataFrame:
    rows = [(feature.number, feature.name, feature.unit, feature.definition) for feature in FEATURES]
    return pd.DataFrame(rows, columns=["number", "name", "unit", "definition"]).astype({"number": "Int64"})


def _long(table: pd.DataFrame) -> pd.DataFrame:
    context = table.drop(columns=NAMES)
    pairs = context.merge(_catalogue()[["number", "name", "unit"]], how="cross")
    return pairs.assign(value=table[NAMES].to_numpy().ravel())
