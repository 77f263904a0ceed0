"""`ppgjax monitor`."""

import argparse
import contextlib
import logging
import math
import re
import sys
from collections.abc import Iterator

import pandas as pd

import ppgjax
from ppgjax.cli.console import add_trust_option
from ppgjax.errors import InputError
from ppgjax.io import spreadsheet
from ppgjax.io.paths import keep_compiled_programs

log = logging.getLogger(__name__)

NUMBER = rb"\s*(\d+(?:\.\d*)?)\s*"
READING = re.compile(rb"%b/%b(?:\(%b\))?\s*" % (NUMBER, NUMBER, NUMBER))  # 120/80, or 120/80 (93)
LONGEST_LINE = 256
BYTE_ORDER_MARK = "\N{BYTE ORDER MARK}".encode()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the run and the sampling rate."""
    parser.epilog = (
        "Each line is a sample, or a cuff reading such as 120/80 or 120/80 (93). A row is printed as each window ends. "
        "This is a research tool, and no alarm for patients."
    )
    parser.add_argument("run", metavar="RUN", help="a track_bp run")
    parser.add_argument("--fs", type=float, required=True, metavar="HZ", help="the sampling rate")
    add_tracker_options(parser)
    add_trust_option(parser)


def add_tracker_options(parser: argparse._ActionsContainer) -> None:
    """Add the options that `predict` and `monitor` share."""
    text = "a reading's SD; 0 for readings from an arterial line (default: the run's, which is that of a real cuff)"
    parser.add_argument("--cuff-error", type=float, metavar="MMHG", help=text)
    text = "give the chance of a mean pressure under this (default: the run's, usually 65)"
    parser.add_argument("--hypotension-mmhg", type=float, metavar="MMHG", help=text)


def run(arguments: argparse.Namespace) -> None:
    """Print a CSV row as each window ends, until the input ends or Ctrl-C is pressed."""
    keep_compiled_programs()
    monitor = ppgjax.load(arguments.run, arguments.trust_code).monitor(
        arguments.fs, cuff_error=arguments.cuff_error, hypotension_mmhg=arguments.hypotension_mmhg
    )
    print(spreadsheet.to_csv(monitor.push([])), end="", flush=True)
    counts = {"samples": 0, "readings": 0, "lines not understood": 0}
    with contextlib.suppress(KeyboardInterrupt):
        for lines in _lines_as_they_come():
            samples: list[float] = []
            for line in lines:
                if reading := READING.fullmatch(line):
                    _print(monitor.push(samples))
                    samples = []
                    try:
                        monitor.cuff(*(float(x) for x in reading.groups() if x))
                        counts["readings"] += 1
                    except InputError as error:  # A cuff's failure, such as 0/0. It took the place of no sample.
                        log.warning("%s", error)
                        counts["lines not understood"] += 1
                    continue
                try:
                    samples.append(float(line))
                    counts["samples"] += 1
                except ValueError:
                    if not counts["lines not understood"]:
                        log.warning("%r is neither a number nor a reading; such a line is a gap", repr(line[:40])[2:-1])
                    samples.append(math.nan)
                    counts["lines not understood"] += 1
            _print(monitor.push(samples))
    log.info("%s", ", ".join(f"{count:,} {name}" for name, count in counts.items()))


def _lines_as_they_come() -> Iterator[list[bytes]]:
    """All whole lines that have arrived, without waiting for more. They stay bytes, as a serial line may garble any."""
    rest = b""
    while block := sys.stdin.buffer.read1():  # type: ignore[union-attr]
        *lines, rest = (rest + block).removeprefix(BYTE_ORDER_MARK).split(b"\n")
        rest = rest[:LONGEST_LINE]
        yield lines
    yield [rest] if rest.strip() else []


def _print(rows: pd.DataFrame) -> None:
    if len(rows):
        print(spreadsheet.to_csv(rows, header=False), end="", flush=True)
