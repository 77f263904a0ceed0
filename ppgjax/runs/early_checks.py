"""Checks of the names and paths in a config that a run would otherwise meet only after preparing its data."""

from ml_collections import ConfigDict

from ppgjax.data.sources import SOURCES
from ppgjax.data.splits import EVERYONE, UNITS
from ppgjax.errors import InputError, choose
from ppgjax.io.paths import locate, on_disk
from ppgjax.io.readers import POLARITIES
from ppgjax.registry import look_up, names_code
from ppgjax.runs.store import run_folder
from ppgjax.tasks.targets import LOSSES
from ppgjax.training.optimizers import SCHEDULES, check_optimizer
from ppgjax.training.step import PRECISIONS


def check_names(config: ConfigDict) -> None:
    """Raise InputError if a config names a split, or a part of the trainer that does not exist."""
    data, train = config.data, config.train
    if data.split != EVERYONE:
        choose(UNITS, data.split, "data.split")
    choose(dict.fromkeys(POLARITIES), data.polarity, "data.polarity")
    choose(PRECISIONS, train.precision, "train.precision")
    choose(SCHEDULES, train.schedule, "train.schedule")
    look_up(LOSSES, train.loss, "train.loss")
    if train.augment and not names_code(train.augment):
        raise InputError(f"train.augment takes your own function as module:name, not {train.augment!r}")
    look_up({"": None}, train.augment, "train.augment")
    check_optimizer(train)


def check_other_data(data: ConfigDict) -> None:
    """Raise InputError if `data.also` or `data.exclude` names something that is not there."""
    for entry in data.also:
        name, _, path = entry.partition("=")
        if not path:
            raise InputError(f"data.also takes NAME=PATH for each further data set, such as wfdb=cinc, not {entry!r}")
        look_up(SOURCES, name, "data set in data.also")
        if not names_code(name) and not on_disk(path, "a data set").exists():
            raise InputError(f"there is nothing at {path}; correct data.also")
    if data.exclude:
        if not (locate(data.exclude) / "config.json").is_file():
            raise InputError(f"{data.exclude} is not a run folder; give data.exclude the --workdir of a run")
        run_folder.load_split(locate(data.exclude))
