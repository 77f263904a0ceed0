"""Resolving a config: every field is filled in, checked and frozen before any work is done."""

import logging
from collections.abc import Iterable
from typing import Any

from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax import config as configs
from ppgjax.completion import complete
from ppgjax.data.fold_files import read_entries
from ppgjax.data.sources import Source, memory, open_source
from ppgjax.errors import InputError
from ppgjax.io import paths
from ppgjax.io.paths import Location, locate
from ppgjax.io.recording import Recording
from ppgjax.methods.features_bp import stacking
from ppgjax.runs import early_checks
from ppgjax.runs.store import resuming, run_folder
from ppgjax.tasks import make_task, task_class

log = logging.getLogger(__name__)

# The runs that are concatenated may differ in these task settings, and must agree in the others.
MAY_DIFFER = ("name", "encoding", "part_encodings")
# These are taken from the first of those runs, unless the user sets them.
INHERITED = ("labels", "arterial_screen", "windows_per_record", "sbp_limits", "dbp_limits")


def resolve(
    asked: ConfigDict,
    data: Iterable[Recording] | None = None,
    folder: Location | None = None,
    trust_code: bool = False,
) -> tuple[FrozenConfigDict, Any, Source]:
    """Decide every field that depends on the data, on other runs or on the run that is resumed."""
    configs.check(asked)
    config = complete(configs.settings(asked))
    if data is not None:
        config = configs.frozen(config, {"data.name": memory.NAME, "data.path": ""})
    if config.task.name == "vgtl_bp_concat":
        config = _with_joined_runs(config, configs.chosen_fields(asked), trust_code)
    if config.data.path:
        config = configs.frozen(config, {"data.path": str(paths.on_disk(config.data.path, "a data set").resolve())})
    if config.data.fold_file:
        fold_file = paths.on_disk(config.data.fold_file, "data.fold_file").resolve()
        read_entries(fold_file)  # A faulty file is refused now, and not after hours of preparation.
        config = configs.frozen(config, {"data.fold_file": str(fold_file)})
    early_checks.check_names(config)
    earlier = resuming.earlier_run(folder) if folder else None
    if not earlier:  # A resumed run keeps its split, wherever the run in `data.exclude` has gone.
        early_checks.check_other_data(config.data)

    source = open_source(config.data, data)
    config = configs.frozen(config, task_class(config.task.name).resolve(config, source))
    config = configs.frozen(config, stacking.pinned_fields(config))
    if earlier:
        config = resuming.with_earlier_defaults(config, configs.chosen_fields(asked), earlier)
    return config, make_task(config, stacking.base_models(config, trust_code)), source


def _with_joined_runs(config: FrozenConfigDict, chosen: list[str], trust_code: bool) -> FrozenConfigDict:
    """Take the networks and their encodings from `model.runs`. With no `data.name`, take the data and task too."""
    parts: list[ConfigDict] = []
    for run in config.model.runs:
        theirs = run_folder.Manifest.load(locate(run), trust_code).config
        if theirs.task.name != "vgtl_bp":
            raise InputError(f"{run} is a {theirs.task.name} run, which {config.task.name} cannot build on")
        if not config.data.name:
            log.info("The data, its split and the task's settings are those of %s", run)
            own = {"task.name": config.task.name, "data.path": config.data.path or theirs.data.path}
            config = configs.frozen({**config, "data": theirs.data, "task": theirs.task, "seed": theirs.seed}, own)
        config = configs.frozen(config, {"task.channels": config.task.channels or theirs.task.channels})
        if not parts:
            inherited = {f"task.{name}": theirs.task[name] for name in INHERITED if f"task.{name}" not in chosen}
            config = configs.frozen(config, inherited)
        for name, (one, other) in configs.differences(theirs.task, config.task).items():
            if name not in MAY_DIFFER and (one or other):
                raise InputError(f"{run} was trained with another task.{name}; use runs that cut and label alike")
        parts.append(theirs)
    changes: dict[str, Any] = {"data.name": config.data.name or "simulated"}
    if parts:
        encodings = tuple(theirs.task.encoding for theirs in parts)
        changes["model.parts"] = tuple(theirs.model.name for theirs in parts)
        changes["task.encoding"] = encodings[0]
        changes["task.part_encodings"] = encodings if len(set(encodings)) > 1 else ()
    return configs.frozen(config, changes)
