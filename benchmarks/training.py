"""Training the runs that the tables are made of."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from ml_collections import ConfigDict

import ppgjax
from experiments import configs
from ppgjax.config.overrides import override
from ppgjax.io.paths import keep_compiled_programs
from ppgjax.models.allocator import reuse_freed_memory
from ppgjax.runs.sweeps import repeats

FOLDS = 5


def set_up() -> None:
    """Prepare this process as `python -m experiments` does."""
    keep_compiled_programs()
    reuse_freed_memory()


def configured(words: str, **places: object) -> ConfigDict:
    """The config that `NAME:VARIANT FIELD=VALUE ...` spells. A value may name one of the `places`, as in {data}/uci."""
    name, *fields = (word.format(**places) for word in words.split())
    config = configs.get(name)
    for field in fields:
        override(config, *field.split("=", 1))
    return config


def train_once(config: ConfigDict, folder: Path) -> None:
    """Train one run, unless it is finished."""
    if not (folder / "metrics.json").exists():
        ppgjax.train(config, folder)


def train_folds(config: ConfigDict, folder: Path, folds: int = FOLDS) -> None:
    """Train some folds and pool them, unless they are finished."""
    if not (folder / "metrics.json").exists():
        repeats.train_all(repeats.plan(config, None, folds, None), folder)


def run_part(
    words: Sequence[str] | None,
    usage: str,
    runs: Sequence[str],
    train: Callable[[str, Path, Path], None],
    write_tables: Callable[[Path], None],
) -> None:
    """A part's command line. It trains the runs that `--only` names, or trains them all and writes its tables."""
    parser = argparse.ArgumentParser(description=usage, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--workdir", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=runs, metavar="RUN", help=f"train only these of {', '.join(runs)}")
    arguments = parser.parse_args(words)
    set_up()
    for run in arguments.only or runs:
        train(run, arguments.data.resolve(), arguments.workdir.resolve())
    if not arguments.only:
        write_tables(arguments.workdir.resolve())


def cinc_records(data: Path, workdir: Path) -> Path:
    """One folder with links to all the folders of CinC records under `data`."""
    records = workdir / "cinc-records"
    records.mkdir(parents=True, exist_ok=True)
    for folder in data.glob("cinc2015*"):
        if not (records / folder.name).is_symlink():
            (records / folder.name).symlink_to(folder)
    return records
