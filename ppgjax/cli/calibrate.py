"""`ppgjax calibrate`: fit a run to one person's cuff readings, and save the result as a profile."""

import argparse
import logging
import math
from pathlib import Path

import ppgjax
from ppgjax.cli.console import add_trust_option, output_file
from ppgjax.cli.options import add_person_options, add_reading_options, read_file, with_person
from ppgjax.errors import InputError
from ppgjax.io.paths import keep_compiled_programs

log = logging.getLogger(__name__)

READING_SECONDS = 30.0
DEFAULT_OUT = Path("profile.json")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder")
    parser.add_argument("files", metavar="FILE", nargs="+", help="one recording, or one for each reading")
    for name, what in (("sbp", "systolic"), ("dbp", "diastolic")):
        text = f"the cuff's {what} pressure, for each reading"
        parser.add_argument(
            f"--{name}", type=float, nargs="+", action="extend", required=True, metavar="MMHG", help=text
        )
    text = f"when each reading began; it covers {READING_SECONDS:g} s (default: the whole recording)"
    parser.add_argument("--at", type=float, nargs="+", action="extend", metavar="SECONDS", help=text)
    text = "add an offset, or also refit the network's last layer (default: offset)"
    parser.add_argument("--adapt", choices=("offset", "head"), default="offset", help=text)
    parser.add_argument(
        "--out", type=output_file, metavar="PROFILE", help=f"the file to write (default: {DEFAULT_OUT})"
    )
    add_reading_options(parser)
    add_person_options(parser)
    add_trust_option(parser)


def run(arguments: argparse.Namespace) -> None:
    count, files, times = len(arguments.sbp), arguments.files, arguments.at
    if len(arguments.dbp) != count or len(times or arguments.sbp) != count or len(files) not in (1, count):
        raise InputError("give as many values to --sbp as to --dbp and --at, and one FILE or one for each reading")
    if not all(0 <= time < math.inf for time in times or ()):
        raise InputError("--at takes seconds from the start of the recording")
    out = _writable(arguments.out)
    keep_compiled_programs()
    recordings = [with_person(read_file(file, arguments), arguments) for file in files]
    if len(recordings) == 1:
        recordings *= count  # One recording holds all the readings.
    spans = [(time, time + READING_SECONDS) for time in times] if times else [(0.0, math.inf)] * count
    each = zip(recordings, arguments.sbp, arguments.dbp, spans, strict=True)
    readings = [ppgjax.Reading(recording, sbp, dbp, *span) for recording, sbp, dbp, span in each]
    profile = ppgjax.load(arguments.run, arguments.trust_code).calibrate(readings, arguments.adapt)
    profile.save(out)
    for reading in profile.readings:
        log.info("%(sbp)g/%(dbp)g mmHg was matched with %(windows)d windows", reading)
    print(out)


def _writable(given: Path | None) -> Path:
    """The path to write to. An existing file is replaced only if it is a profile and --out names it."""
    out = given or DEFAULT_OUT
    if out.exists() and not given:
        raise InputError(f"{out} exists, and may be someone else's; give --out, which replaces a profile")
    if out.exists():
        try:
            ppgjax.Profile.load(out)
        except InputError:
            raise InputError(f"{out} exists and is not a profile that can be replaced; choose another --out") from None
    return out
