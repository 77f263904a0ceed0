"""A digest of the code that makes examples, so that the cache does not outlive an edit.

Comments, docstrings and layout do not count, since they change no example.
"""

import ast
import functools
import hashlib
import importlib
import importlib.util
import inspect
import linecache
import marshal
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ppgjax.data.digests import digest, remembered

PACKAGE = Path(__file__).parents[1]
PLAIN = (bool, int, float, complex, str, bytes, slice, range, type(None), Path, np.generic)
STABLE_MARSHAL = 2  # Later versions of the format write the same code in several ways.


def code_digest(*parts: object) -> str:
    """A digest of ppgjax, of each part's class and the functions in its `own_code`, and of what those refer to."""
    content, visited = hashlib.sha256(_own_digest().encode()), set[int]()
    roots = [root for part in parts for root in (*type(part).__mro__, *getattr(part, "own_code", ()))]
    for root in roots:
        for piece in _pieces(root, visited, root.__module__.partition(".")[0]):
            content.update(piece + b"\0")
    return content.hexdigest()


@functools.cache
def _own_digest() -> str:
    texts = [file.read_text("utf-8") for file in sorted(PACKAGE.rglob("*.py"))]
    return remembered(digest(texts), lambda: digest([ast.unparse(_bare(text)) for text in texts]))


def _bare(source: str) -> ast.Module:
    """Parse source code, and take its docstrings out.

    >>> ast.unparse(_bare("'A docstring.'\\nx = ( 1 +2 )  # A comment."))
    'x = 1 + 2'
    """
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return tree


def _pieces(x: Any, visited: set[int], package: str) -> Iterator[bytes]:
    """What a value is made of. `package` is the user's own, which may be installed among the libraries."""
    if isinstance(x, PLAIN):
        yield repr(x).encode()
    elif type(x) is np.ndarray and not x.dtype.hasobject:
        yield f"{x.dtype} {x.shape} {hashlib.sha256(x.ravel().view(np.uint8).data).hexdigest()}".encode()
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
    if isinstance(x, property | functools.cached_property | functools.partial):
        return [getattr(x, name, None) for name in ("fget", "func", "args", "keywords")]
    if isinstance(x, staticmethod | classmethod) or (callable(x) and "__wrapped__" in getattr(x, "__dict__", ())):
        return [x.__wrapped__]
    module = x.__name__ if inspect.ismodule(x) else getattr(x, "__module__", None) or "builtins"
    if not _is_users(module, getattr(sys.modules.get(module), "__file__", None), package):
        return []
    if inspect.isfunction(x):
        return _function_contents(x, package)
    members = getattr(x, "__dict__", {}).items()
    return [type(x), *(each for name, each in members if not name.startswith("__") or inspect.isfunction(each))]


def _function_contents(function: types.FunctionType, package: str) -> list[Any]:
    """A function's source, its defaults, and the values and modules that it names."""
    code, definitions = function.__code__, _definitions(function.__code__)
    sources: list[Any] = [ast.unparse(each) for each in definitions] or [marshal.dumps(code, STABLE_MARSHAL)]
    names = {name for each in _nested(code) for name in (*each.co_names, *each.co_freevars)}
    if definitions:  # An attribute, as in `recording.labels`, does not name the notebook's variable `labels`.
        names &= {node.id for each in definitions for node in ast.walk(each) if isinstance(node, ast.Name)}
    scope = {**function.__globals__, **inspect.getclosurevars(function).nonlocals}
    imported = _imported(definitions, scope.get("__package__"), package)
    return [*sources, function.__defaults__, function.__kwdefaults__, *map(scope.get, sorted(names)), *imported]


def _definitions(code: types.CodeType) -> list[ast.AST]:
    """Find a function in its file or notebook cell.

    There is nothing to find if it came from `exec`, or if its file has been edited since it was imported.
    """
    functions, compiled = _parsed("".join(linecache.getlines(code.co_filename)))
    if Path(code.co_filename).is_file() and code not in compiled:
        return []
    return [node for node in functions if _first_line(node) == code.co_firstlineno]


@functools.lru_cache
def _parsed(source: str) -> tuple[list[ast.FunctionDef | ast.Lambda], list[types.CodeType]]:
    """The functions of some source code, as trees and compiled."""
    try:
        tree, compiled = _bare(source), compile(source, "", "exec", dont_inherit=True)
    except SyntaxError:
        return [], []
    return [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda)], list(_nested(compiled))


def _first_line(function: ast.FunctionDef | ast.Lambda) -> int:
    return min(node.lineno for node in (function, *getattr(function, "decorator_list", ())))


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _imported(definitions: list[ast.AST], parent: str | None, package: str) -> Iterator[types.ModuleType]:
    """The user's modules that are imported inside some functions. Relative imports start from `parent`."""
    names = []
    for node in (node for definition in definitions for node in ast.walk(definition)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), parent)
            names += [module, *(f"{module}.{alias.name}" for alias in node.names)]
    for name in names:
        try:
            top = importlib.util.find_spec(name.partition(".")[0])
            if top and _is_users(name, top.origin, package):
                yield importlib.import_module(name)
        except (ImportError, ValueError):  # It is a name within a module, or the running script.
            continue


def _is_users(module: str, file: str | None, package: str) -> bool:
    """Whether a module is from outside ppgjax and the libraries."""
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or Path(file or "").is_relative_to(PACKAGE):
        return False
    return top == package or "-packages" not in (file or "")
