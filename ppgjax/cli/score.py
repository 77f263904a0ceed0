"""`ppgjax score`."""

import argparse
import logging

from ppgjax.errors import InputError
from ppgjax.io.paths import locate, on_disk
from ppgjax.runs.store.outputs import check_folder

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("predictions", metavar="PREDICTIONS.csv", help="columns record, start, sbp_pred and so on")
    parser.add_argument("--like", metavar="RUN", required=True, help="the run or folds whose test examples these are")
    parser.add_argument("--out", metavar="DIR", required=True, help="write metrics.json and report.html here")
    parser.add_argument("--name", help="what the report calls the model; by default the file's name")
    parser.add_argument("--common", action="store_true", help="score the rows in common if some are missing or unknown")


def run(arguments: argparse.Namespace) -> None:
    from ppgjax.evaluation.report import sentences
    from ppgjax.runs.comparing import external  # Slow to import, and --help should not wait for it.
    from ppgjax.runs.store import stored

    file, out = on_disk(arguments.predictions, "a table of predictions"), check_folder(locate(arguments.out), "score")
    replaced = out / "predictions.csv"
    if replaced.exists() and (str(replaced.resolve()) == str(file.resolve()) or not (out / "metrics.json").exists()):
        raise InputError(f"your {replaced} would be overwritten; choose another --out")
    like = stored.load(locate(arguments.like))
    results = external.score(file, like, arguments.name or file.stem, arguments.like, arguments.common)
    results.save(out)
    log.info("Report: %s", out / "report.html")
    print(sentences.as_text(results.metrics))
