"""One signal from several channels, as when a monitor renames it or a second line takes over."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ppgjax.io.readers.contents import Channel
from ppgjax.signal.filters import runs

_SHORTEST_SECONDS = 1.0  # It is not worth changing channels for less.


class Spliced(NamedTuple):
    """A signal, and where it came from.

    Attributes:
        values: On the PPG's grid, NaN in gaps.
        seconds: For each channel that was used, how much it gave. The main one is first.
        joins: The samples at which another channel takes over.
    """

    values: np.ndarray
    seconds: dict[Channel, float]
    joins: tuple[int, ...] = ()


def splice(values: Mapping[Channel, np.ndarray], usable: Mapping[Channel, np.ndarray], fs: float) -> Spliced:
    """Take the first channel, and where that is unusable the next one that is usable.

    `fs` holds the grid's rate in Hz.
    """
    main, *others = values
    result = values[main].copy() if others else values[main]
    lacking = ~usable[main]
    seconds, joins = {main: usable[main].sum() / fs}, set()
    for channel in others:
        for start, stop in runs(lacking & usable[channel]).tolist():
            if stop - start >= _SHORTEST_SECONDS * fs:
                result[start:stop] = values[channel][start:stop]
                lacking[start:stop] = False
                seconds[channel] = seconds.get(channel, 0.0) + (stop - start) / fs
                joins |= {start, stop}
    return Spliced(result, seconds, tuple(sorted(joins - {0, len(result)})))
