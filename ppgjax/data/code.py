"""A digest of the code that makes examples, so that the cache does not outlive an edit.

Comments, docstrings and layout do not count, since they change no example.
"""

import ast
import dis
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ppgjax.data.digests import digest, remembered

PACKAGE = Path(__file__).parents[1]
PREPARING = ("**/*.py",)
PLAIN = (bool, int, float, complex, str, bytes, slice, type(None))


def code_digest(*parts: object) -> str:
    """A digest of ppgjax's own preparing code, of some objects' classes, and of the user's code that those refer to."""
    content, visited = hashlib.sha256(_own_digest().encode()), set[int]()
    for kind in (kind for part in parts for kind in type(part).__mro__):
        for piece in _pieces(kind, visited, kind.__module__.partition(".")[0]):
            content.update(piece + b"\0")
    return content.hexdigest()


@functools.cache
def _own_digest() -> str:
    files = sorted(file for pattern in PREPARING for file in PACKAGE.glob(pattern))
    texts = [file.read_text("utf-8") for file in files]
    return remembered(digest(texts), lambda: digest([_bare(text) for text in texts]))


def _bare(source: str) -> str:
    """Source code without its comments and docstrings, in one fixed layout.

    >>> _bare("'A docstring.'\\nx = ( 1 +2 )  # A comment.")
    'x = 1 + 2'
    """
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.unparse(tree)


def _pieces(x: Any, visited: set[int], package: str) -> Iterator[bytes]:
    """What a value is made of. It is the code as loaded that counts, which serves notebooks as well as files."""
    if isinstance(x, PLAIN):
        yield repr(x).encode()
    elif isinstance(x, set | frozenset):
        yield from sorted(piece for each in x for piece in _pieces(each, visited, package))
    elif id(x) not in visited:
        visited.add(id(x))
        for each in _contents(x, package):
            yield from _pieces(each, visited, package)


def _contents(x: Any, package: str) -> list[Any]:
    if isinstance(x, dict):
        return [*x, *x.values()]
    if isinstance(x, list | tuple):
        return list(x)
    if isinstance(x, types.CodeType):
        return [*_instructions(x), x.co_exceptiontable, *x.co_names, *x.co_varnames]
    if isinstance(x, property | functools.cached_property | functools.partial):
        return [getattr(x, name, None) for name in ("fget", "func", "args", "keywords")]
    if isinstance(x, staticmethod | classmethod) or (callable(x) and "__wrapped__" in getattr(x, "__dict__", ())):
        return [x.__wrapped__]
    if not _is_users(x, package):
        return []
    if isinstance(x, types.FunctionType):
        scope = {**x.__globals__, **inspect.getclosurevars(x).nonlocals}
        used = [scope.get(name, sys.modules.get(name)) for name in sorted(_names(x.__code__))]
        return [x.__code__, x.__defaults__, x.__kwdefaults__, *used]
    return [each for name, each in vars(x).items() if not name.startswith("__") or inspect.isfunction(each)]


def _instructions(code: types.CodeType) -> Iterator[Any]:
    """Each operation and its argument. A constant counts by value, so a docstring, which is never loaded, does not."""
    for instruction in dis.get_instructions(code):
        yield instruction.opname
        yield code.co_consts[instruction.arg or 0] if instruction.opcode in dis.hasconst else instruction.arg


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return {*code.co_names, *code.co_freevars}.union(*inner)


def _is_users(x: Any, package: str) -> bool:
    """Whether it is code from outside ppgjax and the libraries. The task's own `package` may be installed."""
    if not isinstance(x, types.ModuleType | types.FunctionType | type):
        return False
    name = x.__name__ if isinstance(x, types.ModuleType) else x.__module__ or ""
    top, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None) or ""
    if top in sys.stdlib_module_names or Path(file).is_relative_to(PACKAGE):
        return False
    return top == package or "-packages" not in file
