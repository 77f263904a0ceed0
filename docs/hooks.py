"""MkDocs hooks: fill each `<!-- generated: NAME -->` from the code, and keep flags and figures unbroken."""

import contextlib
import io
import os
import re
from collections.abc import Iterator
from typing import Any

import griffe

from experiments.__main__ import make_parser
from ppgjax import cli
from ppgjax.signal.features import FEATURES


def _row(*cells: object) -> str:
    return f"| {' | '.join(str(cell).replace('|', '&#124;') for cell in cells)} |"


def _head(*cells: str) -> str:
    return f"\n{_row(*cells)}\n{'|---' * len(cells)}|"


def commands() -> Iterator[str]:
    os.environ["COLUMNS"] = "90"
    yield f"## python -m experiments\n\n```text\n{make_parser().format_help()}```"
    for name in cli.COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
            cli.parse([name, "--help"])
        yield f"\n## ppgjax {name}\n\n```text\n{printed.getvalue()}```"


def features() -> Iterator[str]:
    yield _head("Number", "Name", "Unit", "Definition")
    yield from (_row(each.number or "", f"`{each.name}`", each.unit, each.definition) for each in FEATURES)


class Doctests(griffe.Extension):
    """Shows the doctests at the end of a docstring as code."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?ms)^>>> .*", r"```pycon\n\g<0>\n```", obj.docstring.value)


PARTS = {"commands": commands, "features": features}


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"<!-- generated: (\w+) -->", lambda found: "\n".join(PARTS[found[1]]()), markdown)


def on_page_content(html: str, **_: Any) -> str:
    """Let no line break within a --flag, a pair such as 8.0 / 5.0, or a score and its interval: 0.9 [0.8, 1.0]."""
    flag, pair, interval = r"(?<=[> ])--[a-z][a-z-]*", r"\d / \d", r"\d \[[-+\d.]+, [-+\d.]+\]"
    return re.sub(f"{flag}|{pair}|{interval}", r'<span class="unbroken">\g<0></span>', html)
