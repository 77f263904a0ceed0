"""`ppgjax report`."""

import argparse
from dataclasses import replace

from ppgjax.errors import InputError
from ppgjax.io.paths import locate, on_disk, write
from ppgjax.runs.store.outputs import check_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run, a folder of folds, or results of `score` or `evaluate`")
    parser.add_argument("--out", metavar="DIR", required=True, help="write report.html, and its tables for print, here")
    parser.add_argument("--figures", choices=("pdf", "svg"), help="also write each figure as a file")
    parser.add_argument(
        "--by", metavar="COLUMN", nargs="+", action="extend", default=[], help="also group the errors by these columns"
    )
    parser.add_argument("--table", metavar="FILE", help="where those columns are, if not in the data set's own table")


def run(arguments: argparse.Namespace) -> None:
    # These are slow to import, and --help should not wait for them.
    from ppgjax.evaluation import folds, subgroups, user_columns
    from ppgjax.evaluation.report import page
    from ppgjax.io import spreadsheet
    from ppgjax.runs.store import stored

    folder = locate(arguments.run)
    out = check_folder(locate(arguments.out), "report", folder)
    if arguments.table and not arguments.by:
        raise InputError("--table only says where the columns of --by are; give --by COLUMN too")
    results = stored.load(folder)
    test, estimates, baselines = folds.taken_apart(results.scored, results.targets)
    table = on_disk(arguments.table, "a table") if arguments.table else None
    test = user_columns.with_columns(test, arguments.by, table, results.config)
    metrics = results.metrics | results.method.score(results.targets, test, estimates, baselines, arguments.by)
    sections = replace(results, metrics=metrics).sections()

    files: dict[str, str | bytes] = {"report.html": page.page(metrics, results.config, sections)}
    files["report_tables.tex"] = page.latex_tables(metrics, sections)
    if any(metrics["subgroups"].values()):
        files["subgroups.csv"] = spreadsheet.to_csv(subgroups.as_rows(metrics))
        files["subgroups.tex"] = page.latex_tables(metrics, subgroups.sections(metrics))
    if arguments.figures:
        files |= page.figure_files(sections, arguments.figures)
    for name, content in files.items():
        write(out / name, content)
        print(out / name)
