"""`ppgjax simulate`: a recording to try the other commands on."""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np

from ppgjax.data.simulator import LONGEST_S, MOST_DRIFT_MMHG, SHORTEST_S, simulate
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.signal.arterial.screen import judge_beats, label_spans

log = logging.getLogger(__name__)

SEED = 1  # Training's people have seed 0, so no default run has seen these.
READING_SECONDS = 10  # A reading is the median over the beats of this time before it.
SECONDS_BETWEEN_READINGS = 300


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    parser.add_argument("--person", type=int, default=0, metavar="N", help="which person (default: %(default)s)")
    parser.add_argument("--seconds", type=float, default=30.0, help="length (default: %(default)g)")
    text = "let SBP wander over hours, with this SD (default: %(default)g)"
    parser.add_argument("--drift", type=float, default=0.0, metavar="MMHG", help=text)
    text = f"also write a cuff reading for every {SECONDS_BETWEEN_READINGS // 60} minutes, for `ppgjax predict --cuff`"
    parser.add_argument("--write-cuff", type=Path, metavar="OUT.csv", help=text)


def run(arguments: argparse.Namespace) -> None:
    """Write a simulated recording to standard output, as CSV."""
    if arguments.person < 0 or not SHORTEST_S <= arguments.seconds <= LONGEST_S:
        raise InputError(f"--person is a number from 0, and --seconds lies from {SHORTEST_S:g} to {LONGEST_S:,.0f}")
    if not 0 <= arguments.drift <= MOST_DRIFT_MMHG:
        raise InputError(f"--drift lies from 0 to {MOST_DRIFT_MMHG:g} mmHg")
    recording = simulate(SEED, arguments.person, arguments.seconds, arguments.drift)
    if arguments.write_cuff:
        _write_cuff(recording, arguments.write_cuff)
    log.info("A simulated person aged %(age).0f, with a pressure of %(sbp).0f/%(dbp).0f mmHg", recording.labels)
    columns = {"time (s)": np.arange(len(recording)) / recording.fs, **recording.signals}
    np.savetxt(sys.stdout, np.column_stack([*columns.values()]), "%.10g", ",", header=",".join(columns), comments="")


def _write_cuff(recording: Recording, out: Path) -> None:
    """The arterial pressure stands for the cuff."""
    times = np.arange(READING_SECONDS, recording.seconds, SECONDS_BETWEEN_READINGS)
    if not len(times):
        raise InputError(f"the first cuff reading takes {READING_SECONDS} s; raise --seconds")
    beats = judge_beats(recording.signals["abp"], recording.signals["ppg"], recording.fs)
    labels = label_spans(beats, np.column_stack([times - READING_SECONDS, times]))
    rows = np.column_stack([times, labels.sbp, labels.dbp])
    try:
        np.savetxt(out, rows[np.isfinite(rows).all(axis=1)], "%.0f", ",", header="time (s),sbp,dbp", comments="")
    except OSError as error:
        raise InputError(f"cannot write {out} ({error.strerror}); choose another --write-cuff") from error
