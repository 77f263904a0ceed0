"""Overriding, checking, freezing and comparing configs. The defaults live in `experiments/configs`."""

import difflib
import functools
import json
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax.errors import InputError
from ppgjax.ranges import RANGES, check_ranges

BOOLEANS = {"true": True, "false": False}
COMMON = ("seed", "data.", "train.", "pooling.", "calibration.", "task.fs")  # Every task has these fields.


def flatten(config: Mapping[str, Any] | ConfigDict, prefix: str = "") -> dict[str, Any]:
    """List a config's fields. JSON has no tuples, so its lists become them again.

    >>> flatten({"seed": 0, "data": {"also": ["wfdb=cinc"]}})
    {'seed': 0, 'data.also': ('wfdb=cinc',)}
    """
    fields: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping | ConfigDict):
            fields |= flatten(value, f"{prefix}{key}.")
        else:
            fields[prefix + key] = tuple(value) if isinstance(value, list) else value
    return fields


def frozen(config: Mapping[str, Any] | ConfigDict, changes: Mapping[str, Any] | None = None) -> FrozenConfigDict:
    """Copy a config, with some fields changed."""
    tree: dict[str, Any] = {}
    for name, value in (flatten(config) | flatten(changes or {})).items():
        *sections, last = name.split(".")
        functools.reduce(lambda branch, section: branch.setdefault(section, {}), sections, tree)[last] = value
    return FrozenConfigDict(tree)


def override(config: ConfigDict, name: str, text: str) -> None:
    """Set a field from the command line."""
    fields = flatten(config)
    if name not in fields:
        near = _nearest(name, [field for field in fields if field != "defaults"])
        raise InputError(f"unknown config field {name!r}; did you mean {', '.join(near)}?")
    like = fields[name]
    if like == () and name in RANGES:  # An empty list does not show that it is one of numbers.
        like = (RANGES[name].kind(8),)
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


def check(config: ConfigDict) -> None:
    """Raise InputError for a field that is out of its range. A user's own fields may hold anything that JSON can."""
    fields, defaults = flatten(config), _defaults(config)
    try:
        json.dumps(fields)
    except TypeError as error:
        raise InputError(f'a config holds only numbers, text and lists ({error}); name code as "module:name"') from None
    if missing := [name for name in ("task.name", "task.fs") if name not in fields]:
        raise InputError(f"the config has no {missing[0]}; every task needs one")
    if ":" in str(fields["task.name"]):
        # A user's own task may give a name such as task.noise a meaning of its own.
        fields = {name: value for name, value in fields.items() if name in defaults or name.startswith(COMMON)}
    check_ranges(fields)


def differences(old: Mapping[str, Any] | ConfigDict, new: ConfigDict) -> dict[str, tuple[Any, Any]]:
    """Compare two configs.

    Returns the old and the new value of each field that differs. The old is None if that config lacks the field.
    """
    before = flatten(old)
    return {name: (before.get(name), value) for name, value in flatten(new).items() if before.get(name) != value}


def note_defaults(config: ConfigDict) -> None:
    """Have a config remember its present values, so that `chosen_fields` can tell what its user changes."""
    config.defaults = json.dumps(config.to_dict())


def settings(config: ConfigDict) -> FrozenConfigDict:
    """Strip a config of its noted defaults, and of the fitted values that `run.config` shows."""
    return frozen({key: value for key, value in config.items() if key not in ("defaults", "fitted")})


def chosen_fields(config: ConfigDict) -> list[str]:
    """Find what the user has set.

    Returns the dotted names of the fields that differ from its noted defaults. If it has none, that is every field.
    """
    return list(differences(_defaults(config), settings(config)))


def _defaults(config: ConfigDict) -> dict[str, Any]:
    return flatten(json.loads(config.get("defaults", "{}")))
