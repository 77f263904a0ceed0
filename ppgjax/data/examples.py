"""Examples, prepared once and kept in a cache."""

import copy
import logging
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from filelock import FileLock
from ml_collections import ConfigDict

from ppgjax.config.common import DATA
from ppgjax.data import cache
from ppgjax.data.code import code_digest
from ppgjax.data.digests import digest, files_digest, remembered, sampled_stamps
from ppgjax.data.dropped import Tally
from ppgjax.data.shards import Preprocessing
from ppgjax.data.sources.base import Source
from ppgjax.data.store import Store
from ppgjax.io import paths

log = logging.getLogger(__name__)

# Raise this when the same files, settings and code start to give other examples, as with a new library.
PREPARATION = 5
NOT_FINGERPRINTED = {field.name for field in DATA if field.may_change or field.splits}


@dataclass(frozen=True, eq=False)
class Examples:
    """A task's examples from one data set."""

    table: pd.DataFrame  # `subject`, `record`, `start`, `digest` and the labels. Its index is the row in `arrays`.
    arrays: Store  # The inputs, which stay on disk.
    signal_fingerprints: pd.DataFrame  # Those of their recordings, each with its `subject`, `record` and `time`.
    tally: Tally
    fingerprint: str  # A digest of the files and settings, which a run stores to recognise its data.

    def inputs(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The arrays of some rows, given as values of `table.index`: for each input's name, a row an example."""
        return self.arrays.read(rows)


def prepare(source: Source, preprocessing: Preprocessing, config: ConfigDict) -> Examples:
    """Turn a data set into a task's examples, or find them in the cache."""
    settings = _reading_settings(config)
    contents = source.identity or files_digest(source.files)
    fingerprint = digest(contents, settings, preprocessing.settings.to_dict())
    files = files_key(source, config, digest(contents, settings))
    key = digest(PREPARATION, fingerprint, files, code_digest(source, preprocessing))
    folder = paths.cache_folder() / f"{config.name.rpartition(':')[2]}-{key}"

    def build() -> None:
        from ppgjax.data.builder import ExampleBuilder  # TFDS is slow to import, and a full cache needs none of it.

        ExampleBuilder(source, preprocessing, config, folder).build()

    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        cache.ensure(folder, build, config.name)
        examples = _open(folder, fingerprint)
    log.info("%d examples of %d subjects", len(examples.table), examples.table.subject.nunique())
    log.info("Left out: %s", examples.tally)
    examples.tally.log_warnings()
    return examples


def data_fingerprint(source: Source, config: ConfigDict, task: ConfigDict) -> str:
    """Compute the `fingerprint` that `prepare` gives, without preparing anything."""
    return digest(source.identity or files_digest(source.files), _reading_settings(config), task.to_dict())


def _reading_settings(config: ConfigDict) -> dict[str, object]:
    return {key: value for key, value in config.items() if f"data.{key}" not in NOT_FINGERPRINTED}


def files_key(source: Source, config: ConfigDict, sampled: str) -> str:
    """A digest of what the fingerprint misses of a data set's files. It stays the same if the set is moved or copied.

    It covers every byte, each file's place within the set, and the subjects of a few records, since a folder above the
    set can name them. It is worked out again only when a file changes or moves.
    """
    if not source.files:
        return files_digest(source.tables, whole=True)
    files, tables = [*source.files, *source.tables], files_digest(source.tables)
    places, stamps = [os.path.abspath(file) for file in source.files], sampled_stamps(files)
    # A capped run is meant to be quick, so it trusts the stamps. Hosts that share a bucket do not share those.
    read_whole = not config.max_examples or paths.shared_cache() is not None

    def compute() -> str:
        root = os.path.commonpath([os.path.dirname(place) for place in places])
        # A copy, since a source may keep what it has loaded, and would carry that to every worker.
        people = copy.deepcopy(source).probe(
            lambda recording: [recording.name, recording.subject, {**recording.labels}]
        )
        contents = files_digest(files, whole=True) if read_whole else stamps
        return digest(contents, tables, [os.path.relpath(place, root) for place in places], people)

    return remembered(digest(sampled, tables, config.path, places, stamps, read_whole, code_digest(source)), compute)


def _open(folder: Path, fingerprint: str) -> Examples:
    tally = Tally.read([folder / "tally.json"])
    table, fingerprints = (pd.read_parquet(folder / f"{name}.parquet") for name in ("table", "fingerprints"))
    # Keeping one of each signal means that no split can put it on both sides.
    unique = table.drop_duplicates("digest")
    tally.dropped += Counter({"duplicate": len(table) - len(unique)})
    return Examples(unique, Store([folder]), fingerprints, tally, fingerprint)
