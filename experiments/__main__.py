"""`python -m experiments`: train, score and report."""

import argparse
import sys
from collections.abc import Sequence

from ml_collections import ConfigDict

import ppgjax
from experiments import configs
from ppgjax.cli.console import Parser, add_trust_option, guarded
from ppgjax.cli.launch import add_launch_options, launch
from ppgjax.config.overrides import override
from ppgjax.errors import InputError
from ppgjax.io.paths import locate

FIELD = "--config."


def make_parser() -> Parser:
    """The parser of every argument but the config's fields."""
    parser = Parser(
        prog="python -m experiments",
        description="Train, score and report. The same command resumes.",
        epilog=f"{FIELD}any.field=VALUE sets a field, as in {FIELD}data.name=uci after `ppgjax download uci`.",
        allow_abbrev=False,
    )
    parser.add_argument("--config", metavar="NAME[:VARIANT]", help="an experiment, or a Python file with get_config")
    parser.add_argument("--workdir", metavar="DIR", help="the run folder")
    parser.add_argument("--list", action="store_true", help="list the experiments and their variants")
    repeats = parser.add_argument_group("repeats", "Each makes a run in a subfolder of DIR. They can be combined.")
    repeats.add_argument("--seeds", type=int, metavar="N", help="N seeds, counting up from the config's")
    repeats.add_argument("--folds", type=int, metavar="K", help="K folds and a pooled report: everyone is tested once")
    repeats.add_argument(
        "--sweep",
        metavar="FIELD=A,B",
        action="append",
        help="each value of a field; several make a grid; separate lists with ;",
    )
    repeats.add_argument("--select", action="store_true", help="test only the sweep's best on validation, in each fold")
    repeats.add_argument("--final", action="store_true", help="after the folds, train on everyone in DIR/final")
    add_trust_option(parser)
    add_launch_options(parser)
    return parser


def apply_overrides(config: ConfigDict, words: Sequence[str]) -> None:
    """Set fields of a config from the command line."""
    remaining = iter(words)
    for word in remaining:
        name, equals, text = word.partition("=")
        value = text if equals else next(remaining, None)
        if not name.startswith(FIELD) or value is None:
            raise InputError(f"cannot use the argument {word!r}; set a field as {FIELD}train.epochs=10")
        override(config, name.removeprefix(FIELD), value)


def _train_repeats(config: ConfigDict, arguments: argparse.Namespace) -> str:
    from ppgjax.runs.sweeps import final, repeats  # Slow to import, and a mistake should be reported at once.

    folder = locate(arguments.workdir)
    plan = repeats.plan(config, arguments.seeds, arguments.folds, arguments.sweep)
    results = repeats.as_text(repeats.train_all(plan, folder, arguments.trust_code, arguments.select), folder)
    if arguments.final:
        run = final.train_final(plan, folder, arguments.trust_code)
        results += f"\n\n{run.folder}: {run.metrics['notes'][-1]}"
    return results


@guarded
def main(words: Sequence[str] | None = None) -> None:
    """Run the command that these words spell, by default those of this process."""
    parser = make_parser()
    arguments, overrides = parser.parse_known_args(words)
    if arguments.list:
        print(configs.listing())
        return
    if not arguments.config or not arguments.workdir:
        parser.error("both --config and --workdir are needed")
    if arguments.select and not arguments.sweep:
        parser.error("--select chooses among the settings of a --sweep, so give one")
    if arguments.final and (not arguments.folds or (arguments.sweep and not arguments.select)):
        parser.error(
            "--final needs --folds, from which it takes its epochs and scores, and with a --sweep also --select"
        )
    config = configs.get(arguments.config)
    apply_overrides(config, overrides)
    leads = launch(arguments)
    if (arguments.seeds, arguments.folds, arguments.sweep) == (None, None, None):
        from ppgjax.evaluation.report import sentences  # Slow to import, and a mistake should be reported at once.

        results = sentences.as_text(ppgjax.train(config, arguments.workdir, trust_code=arguments.trust_code).metrics)
    else:
        results = _train_repeats(config, arguments)
    if leads:
        print(results)


if __name__ == "__main__":
    sys.exit(main())
