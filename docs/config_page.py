"""Write docs/config.md from the configs and their fields' declarations: python docs/config_page.py"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from experiments import configs
from experiments.configs import common
from ppgjax.config import flatten
from ppgjax.config.common import COMMON
from ppgjax.config.declarations import declared

PAGE = Path(__file__).with_name("config.md")
INTRODUCTION = """\
# Config fields

Set a field with `--config.train.epochs=10`, and a list with `--config.model.head=256,128`. An experiment lists its own
fields, and the common ones whose default it changes. `python docs/config_page.py` writes this page.
"""


def page() -> str:
    """Return the page as Markdown."""
    shared = flatten(common.base_config())
    lines = [INTRODUCTION, "## Every experiment", _head("Field", "Default", "Meaning")]
    lines += [
        _row(f"`{name}`", _value(value), COMMON[name].meaning) for name, value in shared.items() if name != "name"
    ]
    for name in configs.NAMES:
        lines += _experiment(name, shared)
    return "\n".join(lines) + "\n"


def _experiment(name: str, shared: dict[str, Any]) -> Iterator[str]:
    module, fields = configs._module(name), flatten(configs.get(name))
    yield from (f"\n## {name}\n", str(module.__doc__), _head("Field", "Default", "Meaning"))
    for field, value in fields.items():
        if field not in ("name", "defaults") and shared.get(field) != value:
            yield _row(f"`{field}`", _value(value), declared(name)[field].meaning)
    yield _head("Variant", "Sets")
    for variant, changes in module.VARIANTS.items():
        changed = (f"`{field}` {_value(value)}" for field, value in changes.items() if fields[field] != value)
        yield _row(f"`{variant}`", "; ".join(changed))


def _value(x: Any) -> str:
    if isinstance(x, bool):
        return f"`{str(x).lower()}`"
    text = ",".join(map(str, x)) if isinstance(x, tuple) else str(x)
    return f"`{text}`" if text else "empty"


def _row(*cells: str) -> str:
    return f"| {' | '.join(cell.replace('|', '&#124;') for cell in cells)} |"


def _head(*cells: str) -> str:
    return f"\n{_row(*cells)}\n{'|---' * len(cells)}|"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
