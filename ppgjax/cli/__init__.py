"""The `ppgjax` command.

Each subcommand is a module with `add_arguments(parser)` and `run(arguments)`, imported only when it is asked for.
"""

import argparse
import importlib
import sys
from collections.abc import Sequence

from ppgjax.cli.console import Parser, guarded

COMMANDS = {
    "download": "fetch a public data set from its publisher, to train on",
    "simulate": "print a simulated recording as CSV, to try the other commands on",
    "inspect": "show how a file was read: channels, rate, quality and heart rate",
    "graph": "draw a signal's visibility graph",
    "beats": "list each beat's landmarks",
    "features": "measure the pulse's shape and rhythm",
    "predict": "estimate from your own recordings with a trained run",
    "monitor": "follow a pressure live, from samples and cuff readings on standard input",
    "calibrate": "fit a run to one person's cuff readings",
    "evaluate": "score a run again, or on another data set",
    "export": "write ppg2abp's episodes as HDF5 and CSV",
    "score": "score another program's predictions on a run's test examples",
    "compare": "compare runs' scores, with paired differences, also as CSV or LaTeX",
    "report": "write a run's figures for print, and its errors by subgroup",
    "explain": "draw which samples of a window a network's estimate rests on",
    "share": "write a run's model without its training data, with a model card",
    "check": "test JAX on this machine, and measure a config's memory and speed",
}


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Parse a command line, importing only the module of the subcommand that it names.

    Returns the options. `command` is the function that runs the subcommand, and `fields` holds the unrecognised
    arguments of a subcommand that takes config fields.
    """
    parser = Parser(prog="ppgjax", description="Learning from the photoplethysmogram. Not a medical device.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if name in words[:1]:
            module = importlib.import_module(f"ppgjax.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(command=module.run)
    arguments, rest = parser.parse_known_args(words)
    if rest and "fields" not in arguments:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    arguments.fields = rest
    return arguments


@guarded
def main(words: Sequence[str] | None = None) -> None:
    """Run the `ppgjax` command.

    `words` holds the arguments after the program's name. None takes those of the process.
    """
    arguments = parse(sys.argv[1:] if words is None else words)
    arguments.command(arguments)
