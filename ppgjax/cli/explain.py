"""`ppgjax explain`: draw the attributions of one window's estimate, and print each sample's as CSV."""

import argparse
import logging

from ppgjax.cli.console import add_trust_option
from ppgjax.cli.options import add_reading_options, picture_file, read_file
from ppgjax.io import spreadsheet
from ppgjax.io.paths import keep_compiled_programs

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder, or a shared model")
    parser.add_argument("file", metavar="FILE", help="a recording")
    parser.add_argument("--out", type=picture_file, metavar="PICTURE", required=True, help="a .png, .svg or .pdf file")
    parser.add_argument("--target", metavar="NAME", default="", help="such as dbp (default: the run's first)")
    parser.add_argument(
        "--start", type=float, metavar="SECONDS", default=0.0, help="explain the first usable window from here on"
    )
    add_reading_options(parser)
    parser.add_argument(
        "--allow-video", action="store_true", help="estimate from a video with a run of contact sensors"
    )
    add_trust_option(parser)


def run(arguments: argparse.Namespace) -> None:
    keep_compiled_programs()
    from ppgjax.cli import explain_plot  # These are slow to import, and --help should not wait for them.
    from ppgjax.runs.explaining import explain
    from ppgjax.runs.run import load_estimator
    from ppgjax.runs.store.hub import locate_run

    estimator = load_estimator(locate_run(arguments.run), arguments.trust_code)
    recording = read_file(arguments.file, arguments)
    estimator.check_sensor(recording, arguments.allow_video)
    explanation = explain(estimator, recording, arguments.target, arguments.start)
    explain_plot.draw(explanation, recording).savefig(arguments.out, dpi=110)
    log.info("%s", explain_plot.headline(explanation, recording))
    table = explanation.by_sample.rename(columns={"ppg": "ppg_attribution", "ecg": "ecg_attribution"})
    print(spreadsheet.to_csv(table.round(6)), end="")
