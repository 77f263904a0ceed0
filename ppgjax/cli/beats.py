"""`ppgjax beats`: a row of landmarks for each beat."""

import argparse
import logging
import math
from pathlib import Path

import pandas as pd

from ppgjax.cli.options import add_reading_options, picture_file, read_file
from ppgjax.errors import InputError
from ppgjax.signal.beats.landmarks import TIMES, find_landmarks
from ppgjax.signal.heartbeats import Heartbeats, follow

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording with a PPG")
    add_reading_options(parser)
    parser.add_argument(
        "--plot", type=picture_file, metavar="PICTURE.png", help="also draw the first beats and their landmarks"
    )


def run(arguments: argparse.Namespace) -> None:
    recording = read_file(arguments.file, arguments)
    found = follow(recording.stored.signals["ppg"], recording.fs)
    beats = find_landmarks(found.ppg, recording.fs, found.beats).assign(doubtful=found.doubtful.astype(int))
    skips, times = recording.stored.skips, [*TIMES, "end"]
    beats[times] = skips.true_seconds(beats[times].to_numpy(), recording.fs)
    if beats.empty:
        raise InputError(
            f"{arguments.file}: no whole beat in {recording.seconds:.1f} s at {recording.fs:g} Hz; "
            "check the channel and the sampling rate with `ppgjax inspect`"
        )
    _warn_of_lost_time(beats, recording.seconds)
    _report(found)
    if arguments.plot:
        from ppgjax.cli.beats_plot import save_plot  # Matplotlib takes longer to import than the rest takes to run.

        save_plot(arguments.plot, found, recording.fs, beats, recording.name, skips)
    _print_csv(beats)


def _print_csv(beats: pd.DataFrame) -> None:
    """Format a whole row at a time. On a long recording `to_csv` would take longer than finding the landmarks."""
    row = ",".join("%d" if name == "doubtful" else "%.4f" for name in beats)
    rows = (row % tuple(values) for values in beats.to_numpy().tolist())
    print(",".join(beats), "\n".join(rows).replace("nan", ""), sep="\n")


def _report(found: Heartbeats) -> None:
    doubts = f"{found.doubtful.sum()} of {len(found.beats)} beats are doubtful"
    if math.isnan(found.rate):
        log.warning("The beats are too uncertain to give a heart rate; %s.", doubts)
    else:
        log.info("The heart rate is %.1f bpm; %s.", found.rate, doubts)


def _warn_of_lost_time(beats: pd.DataFrame, seconds: float) -> None:
    lengths = beats.end - beats.onset
    lost = seconds - lengths.sum()
    if lost > 2 * lengths.max() + 0.1 * seconds:  # Part of a beat is always lost at each end.
        log.warning("%.0f of %.0f s hold no whole beat: there are gaps, flat stretches or noise", lost, seconds)
