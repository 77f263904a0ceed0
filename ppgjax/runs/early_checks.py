"""Checks of the names and paths in a config that a run would otherwise meet only after preparing its data."""

from collections.abc import Collection, Mapping

from ml_collections import ConfigDict

from ppgjax.config import flatten
from ppgjax.config.common import COMMON
from ppgjax.config.declarations import complete, declared
from ppgjax.data.download import folders
from ppgjax.data.sources import OPTIONS, SOURCES, Source, memory
from ppgjax.data.splits import EVERYONE, UNITS
from ppgjax.errors import InputError, choose
from ppgjax.io.paths import locate, on_disk
from ppgjax.io.readers import POLARITIES
from ppgjax.registry import look_up, names_code
from ppgjax.runs.method import estimator_class, find_method
from ppgjax.runs.store import run_folder
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import LOSSES
from ppgjax.training.optimizers import SCHEDULES, check_optimizer
from ppgjax.training.step import PRECISIONS


def check_names(config: ConfigDict) -> None:
    """Raise InputError if a config names a split, a polarity or a part of the trainer that does not exist."""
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
        if not (path := folders.checked_path(name, path)):
            raise InputError(f"data.also takes NAME=PATH for each further data set, such as wfdb=cinc, not {entry!r}")
        look_up(SOURCES, name, "data set in data.also")
        if not names_code(name) and not on_disk(path, "a data set").exists():
            raise InputError(f"there is nothing at {path}; correct data.also")
    if data.exclude:
        if not (locate(data.exclude) / "config.json").is_file():
            raise InputError(f"{data.exclude} is not a run folder; give data.exclude the --workdir of a run")
        run_folder.load_split(locate(data.exclude))


def unread_fields(config: ConfigDict, chosen: Collection[str]) -> dict[str, str]:
    """Find which of the `chosen` fields a run of this config will not read, each with the reason.

    A user's own task or data set may read anything of its own sections, and any field that ppgjax does not declare.
    """
    values, task, data = flatten(complete(config)), config.task.name, config.data.name
    fields = COMMON if names_code(task) else declared(task)
    ignored = () if names_code(task) else find_method(task).ignores
    options = () if data == memory.NAME else SOURCES[data].options if data in SOURCES else OPTIONS
    own_code = any(names_code(values.get(name)) for name, field in fields.items() if field.names_code)
    unread = {}
    for name in chosen:
        condition = fields[name].read_if if name in fields else None
        if name in ignored or (name not in fields and name != "name" and not own_code):
            unread[name] = f"{task} never reads it"
        elif name in (f"data.{option}" for option in OPTIONS if option not in options):
            unread[name] = f"data.name={data} never reads it"
        elif condition and not condition.holds(values):
            unread[name] = f"it is read only if {condition.words}"
    return unread


def refuse_unread(config: ConfigDict, chosen: Collection[str]) -> None:
    """Raise InputError if the user has changed a field that would have no effect."""
    _refuse(unread_fields(config, chosen))


def refuse_shares(task: Task, source: Source, chosen: Collection[str]) -> None:
    """Raise InputError if the user has changed the share of a subset that this run does not draw."""
    data, unread = task.config.data, {}
    if source.parts and data.split == "subject" and not (data.folds or data.fold_file):
        unread = dict.fromkeys(("data.test", "data.validation"), f"{data.name} comes with its split")
    elif not (estimator_class(task).needs_validation or source.neighbours_related):
        unread = {"data.validation": f"{task.settings.name} validates in inner folds"}
    _refuse({name: reason for name, reason in unread.items() if name in chosen})


def _refuse(unread: Mapping[str, str]) -> None:
    for name, reason in unread.items():
        raise InputError(f"{name} would have no effect, as {reason}; leave it as it was")
