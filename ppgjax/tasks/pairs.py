"""Examples that are two windows of one recording.

Each window is stored once. The cache keeps a recording's examples in order, so a window names its partner by how many
rows further on that lies.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppgjax.data.batches import Fetch
from ppgjax.data.digests import digest
from ppgjax.data.windows import Labels, Window
from ppgjax.io.recording import Recording
from ppgjax.tasks.labels import CHANGE

PARTNER = "partner"  # The array of distances in rows. A 0 means that there is no partner, as in a prediction.
Example = tuple[Window, Labels | str]


@dataclass(frozen=True, eq=False)
class Paired(Window):
    """A window whose partner lies `partner` usable windows later in its recording, or earlier if that is negative."""

    partner: int


def pair_at_random(examples: Iterable[Example], recording: Recording, changes: Sequence[str] = ()) -> Iterator[Example]:
    """Make each usable window the partner of one other. For each label in `changes`, add the pair's difference."""
    usable: list[tuple[Window, Any]] = []
    for window, labels in examples:
        if isinstance(labels, str):
            yield window, labels
        else:
            usable.append((window, labels))
    if len(usable) == 1:
        yield usable[0][0], "no second window"
        return
    ring = np.random.default_rng(int(digest(recording.name), 16)).permutation(len(usable))
    partners = dict(zip(ring.tolist(), np.roll(ring, 1).tolist(), strict=True))
    for position, (window, labels) in enumerate(usable):
        other = partners[position]
        paired = window if isinstance(window, Paired) else Paired(window.signals, window.fs, window.start, 0)
        differences = {name + CHANGE: labels[name] - usable[other][1][name] for name in changes}
        yield replace(paired, partner=other - position), labels | differences


def prepare_partners(windows: Sequence[Window]) -> dict[str, np.ndarray]:
    return {PARTNER: np.array([each.partner if isinstance(each, Paired) else 0 for each in windows], np.int32)}


def read_pairs(fetch: Fetch, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Read some windows, each array as (rows, channels, ...) with the partner's channels after the window's own."""
    own = dict(fetch(rows))
    distances = own.pop(PARTNER)
    partners = fetch(rows + distances) if distances.any() else {name: np.zeros_like(x) for name, x in own.items()}
    return {name: np.concatenate([x, partners[name]], axis=1) for name, x in own.items()}


def without_partners(fetch: Fetch) -> Fetch:
    """Make cached examples look as the windows of a prediction do."""
    return lambda rows: fetch(rows) | {PARTNER: np.zeros(len(rows), np.int32)}
