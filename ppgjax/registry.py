"""Finding a part by its name: one of ours, or a user's own as "module:name"."""

import functools
import importlib
import os
import pkgutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ppgjax.errors import InputError, choose


def names_code(name: object) -> bool:
    """Tell a user's code from one of our names."""
    return isinstance(name, str) and ":" in name


def look_up(options: Mapping[str, Any], name: str, what: str) -> Any:
    """Find one of our parts by name, or import a user's own. Its module may also lie in the working folder.

    >>> look_up({}, "math:sqrt", "function")(4)
    2.0
    """
    if not names_code(name):
        return choose(options, name, what)
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module)
    except (ImportError, ValueError, TypeError) as error:
        raise InputError(f"cannot import the {what} {name!r} ({error}); put its module on PYTHONPATH") from error
    try:
        return functools.reduce(getattr, attribute.split("."), found)
    except AttributeError:
        raise InputError(f"the module {module} has no {attribute!r}; correct the {what} {name!r}") from None


def method_names() -> list[str]:
    """Name our methods. Each is a file or a folder in `methods/`."""
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).with_name("methods"))])]


def method_named(name: str) -> Any:
    """Import one of our methods, and give its `runs.method.Method`."""
    choose(dict.fromkeys(method_names()), name, "task.name")
    return importlib.import_module(f"ppgjax.methods.{name}").METHOD
