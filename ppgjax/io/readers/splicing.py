"""One signal from several channels, as when a monitor renames it or a second line takes over."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ppgjax.io.readers.contents import Channel
from ppgjax.signal.filters import runs

_SHORTEST_SECONDS = 1.0  # It is not worth changing channels for less.


class Spliced(NamedTuple):
    """A signal on the PPG's grid, and where it came from."""

    values: np.ndarray
    seconds: dict[Channel, float]  # How much each channel gave. The main one is first.
    joins: tuple[int, ...] = ()  # The samples at which another channel takes over.


def splice(values: Mapping[Channel, np.ndarray], usable: Mapping[Channel, np.ndarray], fs: float) -> Spliced:
    """Take the first channel, and where that is unusable the next one that is usable."""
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
