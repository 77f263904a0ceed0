"""`ppgjax monitor`."""

import argparse
import codecs
import contextlib
import io
import itertools
import logging
import math
import re
import sys
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import ppgjax
from ppgjax.cli.console import add_trust_option
from ppgjax.cli.options import add_tracker_options
from ppgjax.errors import InputError
from ppgjax.io import spreadsheet
from ppgjax.io.paths import keep_compiled_programs

if TYPE_CHECKING:  # The cache of compiled programs must be placed before JAX is imported.
    from ppgjax.runs.estimators.base import Live

log = logging.getLogger(__name__)

NUMBER = r"\s*(\d+(?:\.\d*)?)\s*"
READING = re.compile(rf"{NUMBER}/{NUMBER}(?:\({NUMBER}\))?\s*")  # 120/80, or 120/80 (93)
LONGEST_LINE = 256
SAMPLES, READINGS, NOT_UNDERSTOOD = "samples", "readings", "lines not understood"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each line is a sample, or a cuff reading such as 120/80 or 120/80 (93). A row is printed as each window ends. "
        "This is a research tool, not an alarm for patients."
    )
    parser.add_argument("run", metavar="RUN", help="a track_bp run")
    parser.add_argument("--fs", type=float, required=True, metavar="HZ", help="the sampling rate")
    add_tracker_options(parser)
    add_trust_option(parser)


def run(arguments: argparse.Namespace) -> None:
    """Print a CSV row as each window ends, until the input ends or Ctrl-C is pressed."""
    keep_compiled_programs()
    monitor = ppgjax.load(arguments.run, arguments.trust_code).monitor(
        arguments.fs, cuff_error=arguments.cuff_error, hypotension_mmhg=arguments.hypotension_mmhg
    )
    print(spreadsheet.to_csv(monitor.push([])), end="", flush=True)
    counts = Counter({SAMPLES: 0, READINGS: 0, NOT_UNDERSTOOD: 0})
    with contextlib.suppress(KeyboardInterrupt):
        for lines in _lines_as_they_come():
            for is_reading, alike in itertools.groupby(lines, lambda line: bool(READING.fullmatch(line))):
                if is_reading:
                    for line in alike:
                        _give_reading(monitor, line, counts)
                elif len(rows := monitor.push([_sample(line, counts) for line in alike])):
                    print(spreadsheet.to_csv(rows, header=False), end="", flush=True)
    log.info("%s", ", ".join(f"{name}: {count:,}" for name, count in counts.items()).capitalize())


def _lines_as_they_come() -> Iterator[list[str]]:
    """All whole lines that have arrived, without waiting for more. A serial line may garble any byte."""
    decoder, rest = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder("utf-8-sig")("replace"), True), ""
    while block := sys.stdin.buffer.read1():  # type: ignore[union-attr]
        *lines, rest = (rest[:LONGEST_LINE] + decoder.decode(block)).split("\n")
        yield lines
    yield [rest] if rest.strip() else []


def _sample(line: str, counts: Counter[str]) -> float:
    try:
        sample = float(line)
    except ValueError:
        if not counts[NOT_UNDERSTOOD]:
            log.warning("%r is neither one number nor a reading such as 120/80; each such line is a gap", line[:40])
        counts[NOT_UNDERSTOOD] += 1
        return math.nan
    counts[SAMPLES] += 1
    return sample


def _give_reading(monitor: "Live", line: str, counts: Counter[str]) -> None:
    try:
        monitor.cuff(*map(float, re.findall(NUMBER, line)))
        counts[READINGS] += 1
    except InputError as error:  # A cuff's failure, such as 0/0. It replaced no sample, so it leaves no gap.
        log.warning("%s", error)
        counts[NOT_UNDERSTOOD] += 1
