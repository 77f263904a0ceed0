"""Completing and checking a config by the declarations of its method's fields."""

import json
import math
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax.config import differences, flatten, frozen, noted_defaults, settings
from ppgjax.config.common import COMMON
from ppgjax.config.fields import Field
from ppgjax.errors import InputError
from ppgjax.registry import method_named, method_names, names_code


def declared(task: str) -> dict[str, Field]:
    """The fields of the method with this `task.name`. A user's own task may start from the config of any of ours."""
    if names_code(task):
        return {field.name: field for name in method_names() for field in method_named(name).fields} | COMMON
    return COMMON | {field.name: field for field in method_named(task).fields}


def missing_fields(config: Mapping[str, Any] | ConfigDict) -> dict[str, Any]:
    """Find the fields that a config lacks, each with its `if_missing` value."""
    values = flatten(config)
    fields = COMMON if names_code(values["task.name"]) else declared(values["task.name"])
    return {name: x.if_missing for name, x in fields.items() if name not in values and x.if_missing is not None}


def complete(config: Mapping[str, Any] | ConfigDict) -> FrozenConfigDict:
    """Fill in the fields that a config lacks."""
    return frozen(config, missing_fields(config))


def changed_fields(config: ConfigDict) -> list[str]:
    """Find what the user has changed from the defaults. A config that was written from scratch has none to change."""
    return list(differences(complete(defaults), settings(config))) if (defaults := noted_defaults(config)) else []


def check(config: ConfigDict) -> None:
    """Raise InputError for a field that is out of its range. A user's own fields may hold anything that JSON can."""
    values = flatten(config)
    try:
        json.dumps(values)
    except TypeError as error:
        raise InputError(f'a config holds only numbers, text and lists ({error}); name code as "module:name"') from None
    if missing := [name for name in ("task.name", "task.fs") if name not in values]:
        raise InputError(f"the config has no {missing[0]}; every task needs one")
    if names_code(values["task.name"]):
        # A user's own task may give a name such as task.noise a meaning of its own.
        ours = {*noted_defaults(config), *COMMON}
        values = {name: value for name, value in values.items() if name in ours}
    check_ranges(values, declared(values["task.name"]))
    _check_split(values)
    if values.get("task.lowpass_hz", 0) >= values["task.fs"] / 2:
        raise InputError("task.lowpass_hz must lie below half of task.fs; 0 turns the filter off")
    if values.get("augment.shift", 0) > values.get("task.samples", math.inf):
        raise InputError(f"augment.shift must be at most task.samples, which is {values['task.samples']}")


def check_ranges(values: Mapping[str, Any], fields: Mapping[str, Field]) -> None:
    """Raise InputError for the first value that its field does not allow."""
    for name, value in values.items():
        allowed = fields[name].allowed if name in fields else None
        if allowed and not allowed.allows(value):
            raise InputError(f"{name} takes {allowed}, not {value!r}")


def _check_split(values: Mapping[str, Any]) -> None:
    if values.get("data.fold_file"):  # Its own folds decide, and are checked as it is read.
        return
    folds, fold = values["data.folds"], values["data.fold"]
    if folds == 1:
        raise InputError("data.folds must be 0 for one test set, or at least 2")
    if fold and not folds:
        raise InputError(f"data.fold={fold} needs folds; set data.folds above {fold}, or leave data.fold at 0")
    if folds and fold >= folds:
        raise InputError(f"data.fold counts the {folds} folds from 0; give 0 to {folds - 1}, not {fold}")
    tested, named = (1 / folds, "one of data.folds") if folds else (values["data.test"], "data.test")
    if not 0 < tested < 1 - values["data.validation"]:
        raise InputError(f"the shares of {named} and data.validation must be above 0 and add up to less than 1")
