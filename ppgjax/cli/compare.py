"""`ppgjax compare`."""

import argparse

from ppgjax.errors import InputError
from ppgjax.io.paths import Location, locate, write
from ppgjax.runs.comparing import comparison
from ppgjax.runs.store.outputs import check_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("runs", metavar="RUN", nargs="*", help="runs, folders of repeats, or results of `ppgjax score`")
    parser.add_argument(
        "--csv",
        metavar="FILE",
        nargs="?",
        const="",
        help="write the runs' scores, pooled scores and paired differences; with no FILE, print only a row for each "
        "run and target in place of the tables",
    )
    parser.add_argument("--latex", metavar="FILE", help="write booktabs tables of the scores and paired differences")
    parser.add_argument("--names", metavar="NAME", nargs="+", help="what to call the methods, in order")


def run(arguments: argparse.Namespace) -> None:
    runs, csv = arguments.runs, arguments.csv
    if csv and locate(csv).is_dir():  # `compare --csv RUN...` names no file.
        runs, csv = [csv, *runs], ""
    if not runs:
        raise InputError("give at least one RUN; see `ppgjax compare --help`")
    rows = comparison.collect([locate(run) for run in runs])
    if arguments.names:
        rows = comparison.renamed(rows, arguments.names)
    csv_file, latex_file = (_file(name) if name else None for name in (csv, arguments.latex))
    if csv_file and csv_file == latex_file:
        raise InputError(f"--csv and --latex both name {csv_file}; give each a file of its own")
    if csv_file:
        write(csv_file, comparison.as_full_csv(rows))
    if latex_file:
        write(latex_file, comparison.as_latex(rows))
    print(comparison.as_csv(rows).rstrip() if csv == "" else comparison.as_text(rows))


def _file(name: str) -> Location:
    file = locate(name)
    if file.exists() and not file.is_file():
        raise InputError(f"{file} is not a plain file; give a name such as table.tex or scores.csv")
    return check_path(file)
