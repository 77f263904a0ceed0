"""Results as the docs print them."""

import numpy as np
import pandas as pd

from ppgjax.evaluation.bootstrap import interval


def with_interval(draws: np.ndarray, form: str) -> str:
    """A score and its 95% interval, from a `Bootstrap`'s draws."""
    bounds = interval(draws)
    return f"{draws[0]:{form}}" + (f" [{bounds[0]:{form}}, {bounds[1]:{form}}]" if bounds else "")


def markdown(table: pd.DataFrame, corner: str) -> str:
    rows = [[corner, *table.columns], *([name, *cells] for name, *cells in table.fillna("").itertuples())]
    head, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body])
