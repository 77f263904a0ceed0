"""Wireless sensors often log a packet a row, so that the columns are successive samples of one signal."""

import functools
from dataclasses import replace

import numpy as np

from ppgjax.io.readers.contents import Channel

_PROBE = 2000


def are_packed(columns: list[Channel]) -> bool:
    """Whether columns are successive samples: steps along a row and on to the next are less than down a column."""
    if len(columns) < 2 or columns[0].clock or len({len(column.values) for column in columns}) > 1:
        return False
    table = np.column_stack([column.values[:_PROBE] for column in columns])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 8:
        return False
    down_columns = np.abs(np.diff(table, axis=0)).mean()
    along_rows = np.abs(np.diff(table, axis=1)).mean()
    to_next_row = np.abs(table[1:, 0] - table[:-1, -1]).mean()
    return bool(max(along_rows, to_next_row) < 0.7 * down_columns and to_next_row < 2 * along_rows)


def joined(columns: list[Channel]) -> Channel:
    """Join packed columns, row by row, into one channel that has the first column's name."""
    doubt = next((column.doubt for column in columns if column.doubt), "")
    return replace(columns[0], load=lambda: np.column_stack([c.values for c in columns]).ravel(), doubt=doubt)


def repeated(axis: Channel, size: int) -> Channel:
    """Stretch a column of packets' times to match a `joined` channel."""
    return replace(axis, load=functools.partial(np.repeat, axis.values, size))
