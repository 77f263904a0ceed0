"""One part of a report."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, followed by whichever of a paragraph, a table and a figure are given.

    Attributes:
        title: The heading. It also names the figure's file when figures are written for print.
        text: A paragraph of plain text.
        table: Formatted cells; the index labels the rows. In a cell, an interval after " [" is set on a line below.
        figure: A Matplotlib figure, best made with `plots.panels`.
    """

    title: str
    text: str = ""
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    figure: Any = None
