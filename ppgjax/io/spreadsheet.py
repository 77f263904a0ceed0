"""Write CSV in which a spreadsheet finds no formula to run."""

import numpy as np
import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@")


def as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula. Other values are unchanged.

    >>> as_text("=1+1"), as_text("finger.csv"), as_text(-1.5)
    ("'=1+1", 'finger.csv', -1.5)
    """
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS) else cell


def to_csv(table: pd.DataFrame, header: bool = True) -> str:
    """Format a table as CSV that is safe to open, without its index and its columns of arrays, such as waveforms."""
    others = table.select_dtypes(exclude="number")
    waveforms = [name for name in others if any(isinstance(cell, np.ndarray) for cell in others[name])]
    table = table.drop(columns=waveforms)
    text = {name: table[name].map(as_text) for name in table.select_dtypes(exclude="number")}
    safe = table.assign(**text).rename(columns=as_text)
    return safe.to_csv(index=False, header=header, float_format="%.10g", lineterminator="\n")
