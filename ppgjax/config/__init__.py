"""Freezing and comparing configs.

A field is declared once, as a `Field` (fields.py): in common.py, or by the methods that read it. Its default lives in
`experiments/configs`.
"""

import functools
import json
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict, FrozenConfigDict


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


def differences(old: Mapping[str, Any] | ConfigDict, new: ConfigDict) -> dict[str, tuple[Any, Any]]:
    """Give the old and the new value of each field that differs. The old is None if that config lacks the field."""
    before = flatten(old)
    return {name: (before.get(name), value) for name, value in flatten(new).items() if before.get(name) != value}


def note_defaults(config: ConfigDict) -> None:
    """Have a config remember its present values, so that `chosen_fields` can tell what its user changes."""
    config.defaults = json.dumps(config.to_dict())


def settings(config: ConfigDict) -> FrozenConfigDict:
    """Strip a config of its noted defaults."""
    return frozen({key: value for key, value in config.items() if key != "defaults"})


def chosen_fields(config: ConfigDict) -> list[str]:
    """Name the fields that differ from the noted defaults. If a config has none, that is every field."""
    return list(differences(noted_defaults(config), settings(config)))


def noted_defaults(config: ConfigDict) -> dict[str, Any]:
    """Give the values that `note_defaults` saw, by field."""
    return flatten(json.loads(config.get("defaults", "{}")))
