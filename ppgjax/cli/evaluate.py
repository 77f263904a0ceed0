"""`ppgjax evaluate`."""

import argparse
import json

import ppgjax
from ppgjax.cli.console import add_trust_option
from ppgjax.io.paths import keep_compiled_programs

READING = {
    "fs": ("HZ", "the sampling rate, where the files do not state it"),
    "ppg": ("CHANNEL", "the PPG's channel"),
    "ecg": ("CHANNEL", "the ECG's channel"),
    "abp": ("CHANNEL", "the arterial pressure's channel"),
    "polarity": ("WHICH", "how the PPG is stored: auto, upright or inverted"),
    "table": ("FILE", "the table of subjects and labels"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder")
    parser.add_argument("--dataset", metavar="NAME", help="score another data set, such as wfdb or folder")
    parser.add_argument("--path", metavar="DIR", help="where the data set's files are, unless ppgjax downloaded them")
    parser.add_argument("--out", metavar="DIR", help="write metrics.json, predictions.csv and report.html here")
    parser.add_argument("--json", action="store_true", help="print metrics.json in place of the tables")
    parser.add_argument(
        "--other-people", action="store_true", help="subject ids shared with the run's data only coincide"
    )
    add_trust_option(parser)
    group = parser.add_argument_group("reading", "For --dataset folder or wfdb, where the files leave doubt.")
    for name, (value, text) in READING.items():
        group.add_argument(f"--{name}", type=float if name == "fs" else str, metavar=value, help=text)


def run(arguments: argparse.Namespace) -> None:
    from ppgjax.evaluation.report.sentences import as_text  # Slow to import, and --help should not wait for it.

    keep_compiled_programs()
    reading = {name: value for name in READING if (value := getattr(arguments, name)) is not None}
    options = {"trust_code": arguments.trust_code, "other_people": arguments.other_people, **reading}
    metrics = ppgjax.evaluate(arguments.run, arguments.dataset, arguments.path, arguments.out, **options)
    print(json.dumps(metrics, indent=2) if arguments.json else as_text(metrics))
