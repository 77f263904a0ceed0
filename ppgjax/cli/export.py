"""`ppgjax export`: segments as one HDF5 file, and their pressures as CSV on standard output."""

import argparse

from ppgjax.cli.console import add_trust_option, output_file
from ppgjax.errors import InputError
from ppgjax.io import spreadsheet
from ppgjax.io.paths import locate

SUFFIXES = (".h5", ".hdf5")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("run", nargs="?", metavar="RUN", help="a ppg2abp run, whose segments are written")
    which.add_argument("--dataset", metavar="NAME", help="a data set, to be cut with the paper's settings")
    parser.add_argument("--path", metavar="DIR", help="where the data set's files are, unless ppgjax downloaded them")
    parser.add_argument("--out", type=output_file, required=True, metavar="FILE.h5", help="the HDF5 file to write")
    add_trust_option(parser)


def run(arguments: argparse.Namespace) -> None:
    out = arguments.out
    if out.suffix.lower() not in SUFFIXES or out.is_dir():
        raise InputError(f"cannot write {out}; --out takes a {' or '.join(SUFFIXES)} file")
    from ppgjax.config import frozen
    from ppgjax.methods.ppg2abp import export  # Slow to import, and a mistake should be reported at once.
    from ppgjax.runs.store import run_folder

    if arguments.run:
        manifest = run_folder.Manifest.load(locate(arguments.run), arguments.trust_code)
        config = manifest.config
    else:
        from experiments import configs  # Where the defaults live. A run needs none of them.

        config, manifest = configs.get("ppg2abp"), None
    config = frozen(
        config, {"data.name": arguments.dataset or config.data.name, "data.path": arguments.path or config.data.path}
    )
    print(spreadsheet.to_csv(export.export(config, out, manifest).round(4)), end="")
