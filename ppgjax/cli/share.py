"""`ppgjax share`."""

import argparse
import logging

from ppgjax.cli.console import add_trust_option
from ppgjax.io.paths import keep_compiled_programs, locate

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a finished run's folder")
    parser.add_argument("--out", metavar="DIR", required=True, help="a new folder for the shared model")
    parser.add_argument(
        "--allow-personal-data",
        action="store_true",
        help="share a model that holds training rows, such as support vectors, or a class of under five people",
    )
    add_trust_option(parser)
    own = parser.add_argument_group("your own fields", "Each that holds text or a list needs one of these.")
    own.add_argument("--keep", metavar="FIELD", action="append", default=[], help="publish it")
    own.add_argument("--blank", metavar="FIELD", action="append", default=[], help="empty it")


def run(arguments: argparse.Namespace) -> None:
    keep_compiled_programs()
    from ppgjax.runs.sharing.writing import Permissions, share  # Slow to import, and --help should not wait for it.

    out = locate(arguments.out)
    permissions = Permissions(arguments.allow_personal_data, arguments.keep, arguments.blank, arguments.trust_code)
    share(locate(arguments.run), out, permissions)
    log.info("Read %s before you publish the folder", out / "README.md")
