"""Resolving a config: every field is filled in, checked and frozen before any work is done."""

from collections.abc import Iterable

from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax import config as configs
from ppgjax.config.declarations import changed_fields, check, complete
from ppgjax.data.download import folders
from ppgjax.data.folds import read_entries
from ppgjax.data.sources import Source, memory, open_source
from ppgjax.data.splits import EVERYONE
from ppgjax.errors import InputError
from ppgjax.io import paths
from ppgjax.io.paths import Location
from ppgjax.io.recording import Recording
from ppgjax.runs import early_checks
from ppgjax.runs.method import find_method
from ppgjax.runs.store import resuming, run_folder
from ppgjax.tasks.base import Task


def resolve(
    asked: ConfigDict,
    data: Iterable[Recording] | None = None,
    folder: Location | None = None,
    trust_code: bool = False,
) -> tuple[FrozenConfigDict, Task, Source]:
    """Decide every field that depends on the data, on other runs or on the run that is resumed."""
    check(asked)
    config, changed = complete(configs.settings(asked)), changed_fields(asked)
    if data is not None:
        if "data.name" in changed and config.data.name != memory.NAME:
            raise InputError("data.name would have no effect, as recordings are given as `data`; give only one of them")
        config = configs.frozen(config, {"data.name": memory.NAME, "data.path": ""})
    method = find_method(config.task.name)
    config = method.configure(config, changed, trust_code)
    earlier = resuming.earlier_run(folder) if folder else None
    if path := config.data.path or _path_left_out(config.data.name, earlier):
        config = configs.frozen(config, {"data.path": str(paths.on_disk(path, "a data set").resolve())})
    if config.data.fold_file:
        fold_file = paths.on_disk(config.data.fold_file, "data.fold_file").resolve()
        read_entries(fold_file)  # A faulty file is refused now, and not after hours of preparation.
        config = configs.frozen(config, {"data.fold_file": str(fold_file)})
    early_checks.check_names(config)
    if not earlier:  # A resumed run keeps its split, wherever the run in `data.exclude` has gone.
        early_checks.check_other_data(config.data)
        if config.data.split != EVERYONE:  # A final model has the settings of its folds, which were checked.
            early_checks.refuse_unread(config, changed)

    source = open_source(config.data, data)
    config = configs.frozen(config, method.task.resolve(config, source))
    if earlier:
        config = resuming.with_earlier_defaults(config, configs.chosen_fields(asked), earlier)
    task = method.make_task(config, trust_code)
    if not earlier:
        early_checks.refuse_shares(task, source, changed)
    return config, task, source


def _path_left_out(name: str, earlier: run_folder.Manifest | None) -> str:
    """Where a public set is. A resumed run keeps to its own copy, even if another has been downloaded since."""
    if name in folders.NAMES and earlier and earlier.config.data.name == name:
        return folders.found_again(name, earlier.config.data.path)
    return folders.downloaded(name)
