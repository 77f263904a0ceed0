"""One part of a report."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, followed by whichever of a text, a table and a figure are given. Each line of text is a paragraph.

    Attributes:
        title: The heading. It also names the figure's file when figures are written for print.
        table: Cells of plain text; the index labels the rows. `ppgjax report` also writes it as LaTeX.
        first: Whether it leads the page, before the targets' scores.
    """

    title: str
    text: str = ""
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    figure: "Figure | None" = None
    first: bool = False
