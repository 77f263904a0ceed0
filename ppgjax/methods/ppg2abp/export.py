"""The segments of `ppg2abp`, written out for other tools."""

import logging
from pathlib import Path
from typing import cast

import h5py
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.examples import prepare
from ppgjax.data.splits import undersampled
from ppgjax.errors import InputError
from ppgjax.methods.ppg2abp.task import Ppg2Abp
from ppgjax.runs.resolve import resolve
from ppgjax.runs.splitting.leakage import split
from ppgjax.runs.store import resuming, run_folder

log = logging.getLogger(__name__)

COLUMNS = ["subject", "record", "start", "part", "thinned", "sbp", "dbp", "map"]
SEGMENTS_AT_ONCE = 1024


def export(config: ConfigDict, out: Path, run: run_folder.Manifest | None = None) -> pd.DataFrame:
    """Write a config's segments as one HDF5 file, and give each one's subset and pressures in mmHg."""
    if config.task.name != "ppg2abp":
        raise InputError(f"{config.task.name} has no segments of arterial pressure; give a ppg2abp run, or --dataset")
    config, task, source = resolve(config)
    if run and not resuming.same_data(run, source, config.data):
        raise InputError("the files differ from those that the run was trained on; give --dataset in place of the run")
    splits = split(prepare(source, task.sealed(), config.data), source, task)
    examples, table, training = splits.examples, splits.table, splits.train
    fitted = task.fit_statistics(training)
    task = cast(Ppg2Abp, task.with_fitted(fitted))
    learnt = undersampled(training, config.thinning, config.seed)
    table = table.assign(thinned=table.index.isin(training.index.difference(learnt.index)))[COLUMNS]
    partial = out.with_name(f".{out.name}.part")
    with h5py.File(partial, "w") as file:
        ppg, abp = (file.create_dataset(name, (len(table), task.samples), np.float32) for name in ("ppg", "abp"))
        for first in range(0, len(table), SEGMENTS_AT_ONCE):
            chunk = slice(first, first + SEGMENTS_AT_ONCE)
            inputs = examples.inputs(table.index[chunk].to_numpy())
            ppg[chunk], abp[chunk] = task.aligned(inputs["ppg"]), inputs["abp"]
        for name, column in table.items():
            file[name] = column.to_numpy() if column.dtype.kind in "bf" else column.to_numpy(h5py.string_dtype())
        file.attrs.update(fitted, fs=config.task.fs, split=config.data.split)
        file.attrs.update(abp_range=(training.dbp.min(), training.sbp.max()), simulated=source.simulated)
    partial.replace(out)
    log.info("Wrote %d segments of %g s to %s", len(table), config.task.seconds, out)
    return table
