"""The Mind Monitor app's table of a Muse headband: a row for each EEG sample, and rows that only note an event."""

import functools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ppgjax.io.readers import columns, files
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.devices import muse
from ppgjax.io.readers.devices.stamps import steady_clock


def recognises(opening: files.Opening) -> bool:
    """Check for a header line that names a time stamp, the EEG channel RAW_TP9, and PPG or optics."""
    return bool(re.search(r"(?im)^(?=.*time ?stamp)(?=.*raw[_ ]tp9)(?=.*(ppg[_ ]ir|optics))", opening.text))


def read(path: Path, notes: Notes) -> list[Channel]:
    """List the channels, without the rows that only note an event. Only the optical ones are offered as the PPG."""
    table = columns.read_text(path, notes)
    time = next((channel for channel in table if channel.is_clock), None)
    if time is None:  # Another program has rewritten the stamps, so their unit must be found as in any table.
        return table
    notes.add("A Mind Monitor table; rows that only note an event are no samples.")
    signals = [channel for channel in table if channel is not time]
    is_sample = np.isfinite(time.values) & functools.reduce(np.logical_or, (np.isfinite(c.values) for c in signals))
    clock = steady_clock(lambda: time.values[is_sample], time.origin)
    return [
        replace(
            channel,
            load=functools.partial(np.compress, is_sample, channel.values),
            clock=clock,
            known_kind="" if muse.is_optical(channel.name) else "other",
        )
        for channel in signals
    ]
