"""Channels from EDF and BDF files, each at its own rate."""

import contextlib
import datetime
import functools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ppgjax.io.gaps import Skips, skips_for
from ppgjax.io.readers import dates, files, limits
from ppgjax.io.readers.contents import Channel, Notes


def read_edf(path: Path, notes: Notes) -> list[Channel]:
    """List the channels of an EDF, EDF+ or BDF file, with NaN where the recording was interrupted."""
    import edfio

    with files.open_bytes(path) as stream:
        head = stream.read(256)
        limits.check(int(head[252:256]), limits.MAX_CHANNELS, "channels")
        source = head + stream.read() if files.is_gzipped(path) else path
    is_bdf = head.startswith(b"\xff")
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        edf: Any = (edfio.read_bdf if is_bdf else edfio.read_edf)(source, header_encoding="latin-1")
    notes.add(f"{'A BDF' if is_bdf else 'An EDF'} file.")
    for complaint in complaints:
        notes.warn(" ".join(str(complaint.message).split()))
    onsets = _record_onsets(edf) if head[193:197] == b"DF+D" else None
    skips = Skips() if onsets is None else _skips(edf, onsets)
    channels, start = [], _start(edf)
    for number, signal in enumerate(edf.signals, 1):
        own_skips = skips.scaled(signal.samples_per_data_record)
        load = functools.partial(_values, edf, signal, onsets, own_skips)
        unit, fs = signal.physical_dimension, signal.sampling_frequency
        channels.append(Channel(signal.label, number, load, unit, fs, skips=own_skips, origin=start))
    return channels


def _start(edf: Any) -> dates.Moment | None:
    """An anonymised file has no date, or the format's first, and often the time 00:00:00."""
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        if edf.startdate > datetime.date(1985, 1, 1):
            return datetime.datetime.combine(edf.startdate, edf.starttime)
    with contextlib.suppress(ValueError):
        return None if edf.starttime == datetime.time() else edf.starttime
    return None


def _record_onsets(edf: Any) -> np.ndarray:
    """Seconds at which each data record of an interrupted recording starts. edfio has no public way to them."""
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    onsets = np.array([float(record.tobytes().partition(b"\x14")[0]) for record in records])
    limits.check_seconds(np.ptp(onsets))
    return onsets - onsets.min()


def _skips(edf: Any, onsets: np.ndarray) -> Skips:
    """Skips of whole data records, so that channels of every rate lose the same time."""
    starts = np.sort(onsets) / edf.data_record_duration
    gaps = np.column_stack([np.ceil(starts[:-1]) + 1, np.floor(starts[1:])]).astype(int)
    most_samples = max((signal.samples_per_data_record for signal in edf.signals), default=1)
    return skips_for(gaps, 1 / edf.data_record_duration, most_samples)


def _values(edf: Any, signal: Any, onsets: np.ndarray | None, skips: Skips) -> np.ndarray:
    per_record = signal.samples_per_data_record
    limits.check(edf.num_data_records * per_record, limits.MAX_SAMPLES, "samples in a channel")
    if onsets is None:
        return signal.data
    starts = skips.stored(np.round(onsets * signal.sampling_frequency).astype(int))
    limits.check(int(starts.max()), limits.MAX_SAMPLES, "samples in a channel, gaps included")
    values = np.full(starts.max() + per_record, np.nan)
    values[starts[:, None] + np.arange(per_record)] = signal.data.reshape(-1, per_record)
    return values
