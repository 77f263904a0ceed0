"""`ppgjax simulate`: print a recording as CSV, to try the other commands on."""

import argparse
import logging
import sys

import numpy as np

from ppgjax.cli.console import output_file
from ppgjax.data.simulator import LONGEST_S, MOST_DRIFT_MMHG, READING_S, SHORTEST_S, simulate
from ppgjax.errors import InputError

log = logging.getLogger(__name__)

SEED = 1  # Training's people have seed 0, so no default run has seen these.
SECONDS_BETWEEN_READINGS = 300.0
MOST_CUFF_ERROR_MMHG = 20.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--person", type=int, default=0, metavar="N", help="which person (default: %(default)s)")
    parser.add_argument("--seconds", type=float, default=30.0, help="length (default: %(default)g)")
    text = "let SBP wander over hours, with this SD (default: %(default)g)"
    parser.add_argument("--drift", type=float, default=0.0, metavar="MMHG", help=text)
    group = parser.add_argument_group("a cuff", f"It gives a reading every {SECONDS_BETWEEN_READINGS / 60:g} minutes.")
    text = "add columns that hold the last reading until the next, as a monitor's do"
    group.add_argument("--held-cuff", action="store_true", help=text)
    text = "also write the readings as a table, for `ppgjax predict --cuff`"
    group.add_argument("--write-cuff", type=output_file, metavar="OUT.csv", help=text)
    text = "the SD of a reading's error (default: %(default)g)"
    group.add_argument("--cuff-error", type=float, default=0.0, metavar="MMHG", help=text)


def run(arguments: argparse.Namespace) -> None:
    has_cuff = arguments.held_cuff or arguments.write_cuff is not None
    _check(arguments, has_cuff)
    cuff = {"cuff_every": SECONDS_BETWEEN_READINGS, "cuff_error": arguments.cuff_error} if has_cuff else {}
    recording = simulate(SEED, arguments.person, arguments.seconds, arguments.drift, **cuff)
    if arguments.write_cuff:
        np.savetxt(arguments.write_cuff, recording.cuff_rows, "%.0f", ",", header="time (s),sbp,dbp,map", comments="")
    log.info("A simulated person aged %(age).0f, with a pressure of %(sbp).0f/%(dbp).0f mmHg", recording.labels)
    times = np.arange(len(recording)) / recording.fs
    columns = {"time (s)": times, **recording.signals}
    if arguments.held_cuff:
        columns |= _held(recording.cuff_rows, times)
    np.savetxt(sys.stdout, np.column_stack([*columns.values()]), "%.10g", ",", header=",".join(columns), comments="")


def _check(arguments: argparse.Namespace, has_cuff: bool) -> None:
    if arguments.person < 0 or not SHORTEST_S <= arguments.seconds <= LONGEST_S:
        raise InputError(f"--person is a number from 0, and --seconds lies from {SHORTEST_S:g} to {LONGEST_S:,.0f}")
    if not 0 <= arguments.drift <= MOST_DRIFT_MMHG:
        raise InputError(f"--drift lies from 0 to {MOST_DRIFT_MMHG:g} mmHg")
    if not 0 <= arguments.cuff_error <= MOST_CUFF_ERROR_MMHG:
        raise InputError(f"--cuff-error lies from 0 to {MOST_CUFF_ERROR_MMHG:g} mmHg")
    if arguments.cuff_error and not has_cuff:
        raise InputError("--cuff-error needs a cuff; add --held-cuff or --write-cuff")
    if has_cuff and arguments.seconds <= READING_S:
        raise InputError(f"the first cuff reading takes {READING_S:g} s; raise --seconds")


def _held(readings: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
    """What a monitor shows at each time: the latest reading, or zeros before the first."""
    shown = np.vstack([np.zeros(3), readings[:, 1:]])[np.searchsorted(readings[:, 0], times, "right")]
    return dict(zip(["nibp_sys", "nibp_dia", "nibp_mean"], shown.T, strict=True))
