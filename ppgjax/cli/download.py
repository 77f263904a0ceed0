"""`ppgjax download`."""

import argparse
import shlex

import ppgjax
from ppgjax.data.download.folders import NAMES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    parser.epilog = "It prints the flags to train with. Run it again to go on after an interruption, or to add records."
    parser.add_argument("name", metavar="NAME", help=", ".join(NAMES))
    text = "a folder for this set alone (default: that of its last download, or else one in the cache)"
    parser.add_argument("--to", metavar="DIR", help=text)
    text = "take only N records: of vitaldb, cases with a PPG and an arterial pressure; of uci, whole parts of 3,000"
    parser.add_argument("--records", type=int, metavar="N", help=text)
    parser.add_argument("--from", dest="mirror", metavar="URL", help="a mirror of the set's folder")


def run(arguments: argparse.Namespace) -> None:
    """Download the set that the parsed `arguments` name, and print the flags that train on it."""
    folder = ppgjax.download(arguments.name, arguments.to, arguments.records, arguments.mirror)
    print(f"--config.data.name={arguments.name} --config.data.path={shlex.quote(str(folder))}")
