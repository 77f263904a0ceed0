"""Examples, prepared once and kept in a cache."""

import logging
import shutil
from collections import Counter
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tensorflow_datasets as tfds
from filelock import FileLock
from ml_collections import ConfigDict

from ppgjax.cache import cache_folder
from ppgjax.data.builder import ExampleBuilder
from ppgjax.data.fingerprint import change_times, digest, files_digest
from ppgjax.data.shards import Recipe, Tally
from ppgjax.data.sources.base import Source
from ppgjax.errors import InputError

log = logging.getLogger(__name__)

# Raise this when the same files and settings start to give other examples.
PREPARATION = 3
COMPLETE = "complete"
NOT_FINGERPRINTED = ("path", "split", "validation", "test", "folds", "fold", "exclude", "also", "workers", "beam")


@dataclass(frozen=True, eq=False)
class Examples:
    """A task's examples from one data set.

    Attributes:
        table: `subject`, `record`, `start`, `digest` and the labels. Its index is the position in `arrays`.
        arrays: The inputs, which stay on disk.
    """

    table: pd.DataFrame
    arrays: Any
    tally: Tally
    fingerprint: str

    def inputs(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        examples = self.arrays.__getitems__(rows.tolist())
        return {name: np.stack([example[name] for example in examples]) for name in examples[0]}


def prepare(source: Source, recipe: Recipe, config: ConfigDict) -> Examples:
    """The examples that the `data` and `task` sections of a config describe."""
    settings = {key: value for key, value in config.data.items() if key not in NOT_FINGERPRINTED}
    fingerprint = digest(files_digest(source.files), settings, config.task.to_dict())
    key = digest(fingerprint, change_times(source.files), PREPARATION, version("ppgjax"))
    folder = cache_folder() / f"{config.data.name}-{key}"
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if not (folder / COMPLETE).exists():
            log.info("Preparing %s in %s", config.data.name, folder)
            _build(source, recipe, config.data, folder)
    examples = _open(folder, fingerprint)
    log.info("%d examples of %d subjects", len(examples.table), examples.table.subject.nunique())
    log.info("Left out: %s", examples.tally)
    return examples


def _build(source: Source, recipe: Recipe, config: ConfigDict, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(exist_ok=True)
    try:
        ExampleBuilder(source, recipe, config, folder).build()
    except (OSError, RuntimeError) as error:
        if "No space left" not in str(error):
            raise
        shutil.rmtree(folder, ignore_errors=True)
        raise InputError(f"the disk of {folder.parent} is full; make room, or set PPGJAX_CACHE elsewhere") from error
    (folder / COMPLETE).touch()


def _open(folder: Path, fingerprint: str) -> Examples:
    tally = Tally.of_shards(folder)
    table = pd.concat(map(pd.read_parquet, sorted(folder.glob("table-*.parquet"))), ignore_index=True)
    # Keeping one of each signal means that no split can put it on both sides.
    unique = table.drop_duplicates("digest")
    tally.dropped += Counter({"duplicate": len(table) - len(unique)})
    builder = tfds.builder_from_directory(folder / ExampleBuilder.name / str(ExampleBuilder.VERSION))
    return Examples(unique, builder.as_data_source("examples"), tally, fingerprint)
