"""Setting a field from the command line."""

import difflib
from typing import Any

from ml_collections import ConfigDict

from ppgjax.config import flatten
from ppgjax.config.declarations import declared
from ppgjax.config.ranges import Range
from ppgjax.errors import InputError

BOOLEANS = {"true": True, "false": False}


def override(config: ConfigDict, name: str, text: str) -> None:
    """Set a field from the command line."""
    fields = flatten(config)
    if name not in fields:
        near = _nearest(name, [field for field in fields if field != "defaults"])
        raise InputError(f"unknown config field {name!r}; did you mean {', '.join(near)}?")
    like = fields[name]
    if like == ():  # An empty list does not show whether it is one of numbers.
        field = declared(config.task.name).get(name)
        if field and isinstance(field.allowed, Range):
            like = (field.allowed.kind(8),)
    try:
        config.update_from_flattened_dict({name: _parse(text, like)})
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{name} takes a value like {like!r}, not {text!r}") from None


def _nearest(name: str, fields: list[str]) -> list[str]:
    """The three most similar names. A field is also compared without its section, which is easily left out."""

    def likeness(field: str) -> float:
        spellings = (field, field.rpartition(".")[2])
        return max(difflib.SequenceMatcher(None, name, spelling).ratio() for spelling in spellings)

    return sorted(fields, key=likeness, reverse=True)[:3]


def _parse(text: str, like: Any) -> Any:
    if isinstance(like, bool):
        return BOOLEANS[text.lower()]
    if not isinstance(like, tuple):
        return type(like)(text)
    items = [item.strip(" '\"") for item in text.strip("()[] ").split(",")]
    return tuple(_parse(item, like[0] if like else "") for item in items if item)
