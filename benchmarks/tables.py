"""Results as the docs print them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ppgjax.evaluation.bootstrap import Bootstrap

ROOT = Path(__file__).parents[1]
INTERVAL = "90% interval (coverage)"  # The heading of `interval_cell`.


def publish(name: str, table: str) -> None:
    """Print a table, and put it after each `<!-- table: NAME -->` in the README and the docs."""
    print(table, end="\n\n")
    for page in _pages():
        if _place(name).search(text := page.read_text(encoding="utf-8")):
            page.write_text(_place(name).sub(lambda found: f"{found[1]}\n{table}\n", text), encoding="utf-8")


def published(name: str) -> dict[str, list[str]]:
    """The rows of a table that the docs hold now, by their first cell."""
    for page in _pages():
        if found := _place(name).search(page.read_text(encoding="utf-8")):
            rows = [line[2:-2].split(" | ") for line in (found[2] or "").strip().splitlines()[2:]]
            return {first: cells for first, *cells in rows}
    return {}


def _pages() -> list[Path]:
    return [*ROOT.glob("README.md"), *ROOT.glob("docs/**/*.md")]


def _place(name: str) -> re.Pattern[str]:
    return re.compile(rf"(<!-- table: {name} -->\n)(\n(\|.*\n)+)?")


def with_interval(bootstrap: Bootstrap, draws: np.ndarray, form: str) -> str:
    """A score and its 95% interval, from its draws."""
    bounds = bootstrap.interval(draws)
    return f"{draws[0]:{form}}" + (f" [{bounds[0]:{form}}, {bounds[1]:{form}}]" if bounds else "")


def interval_cell(interval: dict[str, float]) -> str:
    """Half the width of the interval on each estimate, and the share of the test examples that it covers."""
    return f"±{interval['width'] / 2:.1f} ({interval['coverage']:.0%})" if "coverage" in interval else "None"


def markdown(table: pd.DataFrame, corner: str) -> str:
    rows = [[corner, *table.columns], *([name, *cells] for name, *cells in table.fillna("").itertuples())]
    head, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body])


def duration(seconds: float) -> str:
    """A time to three digits, in the unit that suits it."""
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{scale * seconds:.3g} {unit}"


def ratio(ours: float, theirs: float) -> str:
    """How many times our time the peer's is."""
    return f"**{theirs / ours:.{0 if theirs > 10 * ours else 2}f}**"
