"""Beginning a run in a folder, and whether a config may go on with the run that a folder holds."""

import logging
from collections.abc import Collection
from dataclasses import replace

from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax import config as configs
from ppgjax.config.declarations import declared
from ppgjax.data.examples import data_fingerprint
from ppgjax.data.sources import Source
from ppgjax.data.splits import SUBSETS
from ppgjax.errors import InputError
from ppgjax.io.paths import Location, files_under, write
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import migrations, run_folder, shared_folder
from ppgjax.runs.store.files import write_json
from ppgjax.training import devices, mesh

log = logging.getLogger(__name__)

RESULTS = ("metrics.json", run_folder.VALIDATION)
PUT_BACK = "put them back from a copy, or train in another --workdir, so that these results are kept"


def earlier_run(folder: Location) -> run_folder.Manifest | None:
    """Find the run to resume. None if there is none, or if it never saved a checkpoint and so starts anew."""
    shared_folder.refuse(folder, "to fine-tune it, give it as model.weights and use another --workdir")
    if not (folder / "config.json").exists():
        if (folder / "checkpoints").exists():
            raise InputError(f"{folder} has checkpoints but no config.json; use another --workdir")
        if _has_results(folder):
            raise InputError(f"{folder} holds results that training would overwrite; use another --workdir")
        return None
    earlier = run_folder.Manifest.load(folder)
    if _has_results(folder) and not files_under(folder / "checkpoints"):
        raise InputError(f"{folder} is finished, but its checkpoints are gone; {PUT_BACK}")
    return earlier if (folder / "checkpoints").exists() else None


def begin(folder: Location, manifest: run_folder.Manifest, splits: Splits) -> None:
    """Write all that is known before training, and remove what marks an earlier run as finished."""
    table, fingerprints = splits.table, splits.examples.signal_fingerprints
    learnt = fingerprints[fingerprints.subject.isin(table.subject[table.part != "test"])]
    tables = {"examples.parquet": table, run_folder.FINGERPRINTS: learnt}
    if people := splits.pretraining:
        tables |= zip(run_folder.INHERITED, (people.examples, people.fingerprints), strict=True)

    def write_files() -> None:
        for name in (*RESULTS, *run_folder.INHERITED):
            (folder / name).unlink(missing_ok=True)
        write_json(folder / "splits.json", {part: sorted(set(table.subject[table.part == part])) for part in SUBSETS})
        for name, rows in tables.items():
            write(folder / name, rows.to_parquet(index=False))
        replace(manifest, devices=devices.describe()).save(folder)

    mesh.on_leader(write_files)


def _has_results(folder: Location) -> bool:
    return any((folder / name).exists() for name in RESULTS)


def is_fitted(folder: Location) -> bool:
    """Ask, in all processes at once, whether a run has its weights and post-processing, even if it was not tested."""
    return not mesh.anyone(not _has_results(folder))


def with_earlier_defaults(
    config: FrozenConfigDict, chosen: Collection[str], earlier: run_folder.Manifest
) -> FrozenConfigDict:
    """Keep the defaults that a run began with, so that it resumes after an upgrade has changed them."""
    if config.name != earlier.config.name:
        return config
    old, new = configs.flatten(earlier.config), configs.flatten(config)
    which_data = {name for name in old if name.startswith(("data.", "seed"))} - {"data.validation", *earlier.completed}
    # Fields that name code are never taken from a folder, which may be someone else's.
    fixed = {*chosen, *earlier.chosen, *earlier.code, *which_data}
    kept = {name: old[name] for name in new if name in old and name not in fixed and old[name] != new[name]}
    if kept:
        log.info("This run keeps the settings that it began with: %s", ", ".join(f"{x}={kept[x]}" for x in kept))
    return configs.frozen(config, kept)


def check_config(config: FrozenConfigDict, earlier: run_folder.Manifest | None, folder: Location) -> None:
    """Raise InputError if a folder holds a run with another config. The epochs may grow."""
    if not earlier:
        return
    may_change = {name for name, field in declared(config.task.name).items() if field.may_change}
    changes = [
        f"{name} was {'not set' if old is None else repr(old)} and is now {new!r}"
        for name, (old, new) in configs.differences(earlier.config, config).items()
        if name not in may_change and (old is not None or new) and not (name == "train.epochs" and new > old)
    ]
    # Resuming uses the folder's stored targets, so they may name no code but the config's own.
    own = repr(configs.flatten(config))
    changes = changes or [f"it names {code}" for code in earlier.code.values() if repr(code) not in own]
    if changes:
        raise InputError(f"{folder} holds a run with another config ({'; '.join(changes)}); use another --workdir")


def check_same_epochs(config: FrozenConfigDict, folder: Location) -> None:
    """Raise InputError if a finished run is given other epochs, although it has no checkpoint to resume from."""
    if config.train.epochs != run_folder.Manifest.load(folder).config.train.epochs:
        raise InputError(
            f"{folder} cannot be trained further, as checkpoints/latest is gone; put it back from a copy, or start "
            "another --workdir from this run with model.weights"
        )


def same_data(manifest: run_folder.Manifest, source: Source, data: ConfigDict) -> bool:
    """Whether a data set is the one that a run was trained on."""
    then = migrations.as_fingerprinted(data, manifest.config, manifest.completed)
    return data_fingerprint(source, then.data, then.task) == manifest.fingerprint


def check_examples(splits: Splits, earlier: run_folder.Manifest | None, folder: Location) -> None:
    """Raise InputError if a resumed run's files or examples are not those that it began with."""
    if earlier and not same_data(earlier, splits.source, splits.data):
        raise InputError(f"the data's files differ from those that {folder} was trained on; use another --workdir")
    if earlier and set(run_folder.load_split(folder).digest) != set(splits.table.digest):
        raise InputError(f"the examples differ from those that {folder} was trained on; use another --workdir")
