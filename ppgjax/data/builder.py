"""The TFDS builder that turns a data set's recordings into a task's examples."""

import contextlib
import copy
import io
import math
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import psutil
import tensorflow_datasets as tfds
from array_record.python.array_record_module import ArrayRecordReader
from ml_collections import ConfigDict

from ppgjax.data.dropped import Tally
from ppgjax.data.shards import Preprocessing, Shard, write_table
from ppgjax.data.sources.base import Source
from ppgjax.data.store import write_arrays
from ppgjax.data.windows import spread
from ppgjax.errors import InputError

# TFDS holds a shard in memory while it writes it, so shards are what bounds memory.
SHARD_BYTES = 32 << 20
SHARD_RECORDS = 2000
SHARDS_PER_WORKER = 4  # Made at a time. With one each, all the workers would wait for the slowest.
WINDOWS_PER_CAPPED_RECORD = 4
# A source that takes seconds to read a record gives more windows of fewer records, but enough people to split.
WINDOWS_PER_SLOW_RECORD, FEWEST_SLOW_RECORDS = 100, 12
WORKER_BYTES = 2 << 30  # Room for a long operation. benchmarks/vitaldb.py measures one of the mean length.
GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class ExampleBuilder(tfds.core.ShardBasedBuilder):
    """Has TFDS prepare a data set's shards, on one process, several or Beam, and then joins them.

    A TFDS record is a block of examples. Joined, they make one file for each input, so that reading a batch needs no
    decoding and takes no longer for a set of many shards.
    """

    VERSION = tfds.core.Version("1.0.0")

    def __init__(self, source: Source, preprocessing: Preprocessing, config: ConfigDict, folder: Path) -> None:
        records = spread(len(source), _capped_records(config.max_examples, source))
        self._whole = Shard(source, preprocessing, records, config.max_examples // max(len(records), 1) or None, folder)
        self._workers, self._beam = _workers(config.workers, source), config.beam
        tfds.core.utils.gcs_utils._is_gcs_disabled = True  # Or TFDS may ask a cloud bucket about our data set.
        super().__init__(data_dir=folder / "shards", file_format="array_record")

    def build(self) -> None:
        settings = tfds.download.DownloadConfig(try_download_gcs=False, **_beam_settings(self._beam))
        with contextlib.redirect_stdout(io.StringIO()):  # TFDS would announce a download.
            self.download_and_prepare(download_config=settings)
        folder = self._whole.folder
        _join_tallies(folder)
        _join_tables(folder, "fingerprints")
        write_arrays(folder, self._blocks(), count=_join_tables(folder, "table"))
        shutil.rmtree(folder / "shards")

    def _blocks(self) -> Iterator[dict[str, np.ndarray]]:
        """Every block in order. Each shard is deleted once read, so that the disk never holds the set twice."""
        for shard in self.info.splits["examples"].filepaths:
            with contextlib.closing(ArrayRecordReader(str(shard), options="max_parallelism:0")) as reader:
                for _ in range(reader.num_records()):
                    block = self.info.features.deserialize_example_np(reader.read())
                    yield {name: np.load(io.BytesIO(packed)) for name, packed in block.items()}
            shard.unlink()

    def _info(self) -> tfds.core.DatasetInfo:
        tally = Tally()
        # A copy of the source, since it may keep what it has loaded, and would carry that to every worker.
        for window, _ in replace(self._whole, source=copy.deepcopy(self._whole.source)).kept(tally, []):
            packed = tfds.features.Tensor(shape=(None,), dtype=np.uint8, encoding="bytes")
            features = dict.fromkeys(self._whole.preprocessing.prepare([window]), packed)
            return tfds.core.DatasetInfo(builder=self, features=tfds.features.FeaturesDict(features))
        raise InputError(f"the data set gives no usable example; left out: {tally}")

    def _shard_iterators_per_split(self, dl_manager: Any) -> dict[str, list[Any]]:
        shards = self._shards()
        if self._workers == 1 or self._beam:
            return {"examples": list(shards)}
        # TFDS asks for the shards in order. A few are made at a time, so that memory stays bounded.
        size = SHARDS_PER_WORKER * self._workers
        groups = (shards[start : start + size] for start in range(0, len(shards), size))
        pool = joblib.Parallel(self._workers, max_nbytes=None)
        made = (each for group in groups for each in pool(joblib.delayed(shard.in_a_worker)() for shard in group))
        return {"examples": [lambda: iter(next(made))] * len(shards)}

    def _shards(self) -> list[Shard]:
        records = self._whole.records
        size = sum(file.stat().st_size for file in self._whole.source.files if file.exists())
        count = min(len(records), max(self._workers, 1 + size // SHARD_BYTES, 1 + len(records) // SHARD_RECORDS))
        return [
            replace(self._whole, records=part.tolist(), number=number, title=f"preparing {number + 1}/{count}")
            for number, part in enumerate(np.array_split(records, count))
        ]


def _capped_records(max_examples: int, source: Source) -> int:
    """How many records `data.max_examples` is spread over. 0 means all."""
    count = math.ceil(max_examples / WINDOWS_PER_CAPPED_RECORD)
    if source.slow_to_read:
        return min(count, max(FEWEST_SLOW_RECORDS, max_examples // WINDOWS_PER_SLOW_RECORD))
    return count


def _workers(asked: int, source: Source) -> int:
    """How many processes prepare: 0 is one a core as far as memory allows, and -1 is that if reading is slow."""
    if asked > 0:
        return asked
    if asked < 0 and not source.slow_to_read:
        return 1
    return max(1, min(joblib.cpu_count(), _free_memory() // WORKER_BYTES))


def _free_memory() -> int:
    """The bytes that are free on this machine, or fewer if a container or a job has a limit."""
    limits = [psutil.virtual_memory().available]
    for file in _limit_files():
        with contextlib.suppress(OSError, ValueError):  # The file is absent, or says "max".
            limits.append(int(file.read_text()) - psutil.Process().memory_info().rss)
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """Where versions 1 and 2 of Linux's control groups keep the limits of this process's group and those above it."""
    for line in OWN_GROUPS.read_text().splitlines() if OWN_GROUPS.exists() else ():
        group = Path(line.split(":", 2)[2].lstrip("/"))
        for each in (group, *group.parents):
            yield from (GROUPS / "memory" / each / "memory.limit_in_bytes", GROUPS / each / "memory.max")


def _join_tallies(folder: Path) -> None:
    files = sorted(folder.glob("tally-*.json"))
    Tally.read(files).write(folder / "tally.json")
    for file in files:
        file.unlink()


def _join_tables(folder: Path, name: str) -> int:
    """Replace the shards' tables of this name by one, and give its number of rows."""
    files = sorted(folder.glob(f"{name}-*.parquet"))
    table = pd.concat(map(pd.read_parquet, files), ignore_index=True)
    write_table(table, folder / f"{name}.parquet")
    for file in files:
        file.unlink()
    return len(table)


def _beam_settings(flags: tuple[str, ...]) -> dict[str, Any]:
    if not flags:
        return {}
    try:
        from apache_beam.options.pipeline_options import PipelineOptions
    except ImportError:
        raise InputError("data.beam needs Apache Beam; install the `beam` extra of ppgjax") from None
    options = PipelineOptions(list(flags))
    if not (runner := options.get_all_options()["runner"]):
        raise InputError("data.beam takes Beam's flags and must name a runner, as in --runner=DirectRunner")
    return {"beam_runner": runner, "beam_options": options}
