"""`ppgjax predict`."""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd

import ppgjax
from ppgjax.cli.console import add_trust_option, output_file
from ppgjax.cli.options import (
    add_person_options,
    add_reading_options,
    add_tracker_options,
    picture_file,
    read_file,
    with_person,
)
from ppgjax.errors import InputError
from ppgjax.io import spreadsheet
from ppgjax.io.paths import keep_compiled_programs

log = logging.getLogger(__name__)

PASSED_ON = ("cuff", "start", "cuff_columns", "cuff_error", "hypotension_mmhg", "allow_video")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder")
    parser.add_argument("files", metavar="FILE", nargs="+", help="recordings")
    parser.add_argument(
        "--waveform", type=output_file, metavar="OUT.csv", help="also write the waveform of a ppg2abp or apg_lstm run"
    )
    parser.add_argument("--profile", metavar="PROFILE", help="calibrate with a file from `ppgjax calibrate`")
    group = parser.add_argument_group("tracking", "For a track_bp run.")
    text = "a table of readings, with time, and sbp and dbp or 120/80 (default: those in FILE itself)"
    group.add_argument("--cuff", metavar="CUFF.csv", help=text)
    text = "which of its columns hold what, by heading or number"
    group.add_argument("--cuff-columns", metavar="time=NAME,sbp=NAME,dbp=NAME", help=text)
    text = "when the recording starts, as a time or a date and time, if the readings have clock times"
    group.add_argument("--start", metavar="TIME", help=text)
    add_tracker_options(group)
    text = "also draw the estimates, their intervals, the chance of low pressure and the readings over time"
    group.add_argument("--plot", type=picture_file, metavar="PICTURE.png", help=text)
    add_reading_options(parser)
    add_person_options(parser)
    parser.add_argument(
        "--allow-video", action="store_true", help="estimate from a video with a run of contact sensors"
    )
    add_trust_option(parser)


def run(arguments: argparse.Namespace) -> None:
    """Print a CSV row for each window. If a file is bad, the others' rows are printed before the command fails."""
    _check(arguments)
    keep_compiled_programs()
    restored = ppgjax.load(arguments.run, arguments.trust_code)
    profile = ppgjax.Profile.load(arguments.profile) if arguments.profile is not None else None
    failures: list[str] = []
    for number, file in enumerate(arguments.files):
        try:
            recording = with_person(read_file(file, arguments), arguments)
            table = restored.predict(recording, profile, **{name: getattr(arguments, name) for name in PASSED_ON})
        except InputError as error:
            failures.append(str(error))
            continue
        if arguments.plot and "cuff" not in table.attrs:
            raise InputError("--plot works only with a track_bp run; leave it out")
        log.info("%s: %s", file, table.attrs["summary"])
        table.insert(0, "file", file)
        first = number == len(failures)
        if arguments.waveform:
            _write_waveform(table, arguments.waveform, first)
        print(spreadsheet.to_csv(table.drop(columns=list(table.attrs["waveforms"])), header=first), end="")
        if arguments.plot:
            _write_plot(table, arguments.plot)
    if failures:
        raise InputError(" | ".join(dict.fromkeys(failures)))


def _check(arguments: argparse.Namespace) -> None:
    if arguments.waveform and arguments.profile:
        raise InputError("a profile adjusts the pressures but not the waveform; leave out --waveform or --profile")
    if arguments.waveform and arguments.waveform.resolve() in [Path(file).resolve() for file in arguments.files]:
        raise InputError(f"--waveform would overwrite the recording {arguments.waveform}; choose another name")
    if (arguments.cuff is not None or arguments.plot) and len(arguments.files) > 1:
        raise InputError("the cuff's times belong to one recording; give one FILE with --cuff or --plot")


def _write_plot(table: pd.DataFrame, out: Path) -> None:
    import matplotlib  # Slow to import, and most predictions draw nothing.

    from ppgjax.evaluation.report import plots
    from ppgjax.methods.track_bp import report

    with matplotlib.rc_context(plots.STYLE):
        figure = report.trace_figure(table, table.attrs["cuff"])
    out.write_bytes(plots.to_bytes(figure, out.suffix[1:].lower()))


def _write_waveform(table: pd.DataFrame, out: Path, first: bool) -> None:
    """A row a sample, for the windows that have an estimate."""
    if not table.attrs["waveforms"]:
        raise InputError("this run estimates no waveform; leave out --waveform, or use a ppg2abp or apg_lstm run")
    ((name, clock),) = table.attrs["waveforms"].items()
    with out.open("w" if first else "a", encoding="utf-8") as stream:
        stream.write(f"file,time,{name}\n" * first)
        for file, start, values in table.loc[table.quality == "ok", ["file", "start", name]].to_numpy():
            seconds = start + clock["lag"] + np.arange(len(values)) / clock["fs"]
            samples = pd.DataFrame({"file": file, "time": seconds, name: values.astype(float)})
            stream.write(spreadsheet.to_csv(samples.round(4), header=False))
