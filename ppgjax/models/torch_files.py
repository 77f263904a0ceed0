"""The tensors in a file that `torch.save` wrote, without PyTorch and without unpickling.

Such a file describes its tensors in a pickle, which could run any code. Here its opcodes are only read, as data:
nothing that it names is imported or called, and a file that holds more than a dictionary of tensors is refused.
"""

import pickletools
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

DTYPES = {"FloatStorage": "<f4", "HalfStorage": "<f2", "DoubleStorage": "<f8", "LongStorage": "<i8"}
CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
LITERALS = ("BININT", "BININT1", "BININT2", "LONG1", "BINFLOAT", "BINUNICODE", "SHORT_BINSTRING", "BINSTRING")


class _Tensor(NamedTuple):
    """Where a tensor lies in a storage, which is ("storage", class, key, ...). Offset and strides count elements."""

    storage: tuple[Any, ...]
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(DTYPES[self.storage[1].removeprefix("torch ")])

    def view(self, content: bytes) -> np.ndarray:
        """The tensor, from its storage's bytes. NumPy raises an error if it would reach outside them."""
        size = self.dtype.itemsize
        return np.ndarray(self.shape, self.dtype, content, self.offset * size, [step * size for step in self.strides])


def read(path: Path) -> dict[str, np.ndarray]:
    """Read the tensors of a saved `state_dict`."""
    try:
        tensors, storages = _from_zip(path) if zipfile.is_zipfile(path) else _from_stream(path)
        return {name: tensor.view(storages[tensor.storage[2]]) for name, tensor in tensors.items()}
    except (LookupError, TypeError, AttributeError, StopIteration, zipfile.BadZipFile) as error:
        raise ValueError(f"not a plain dictionary of tensors: {error!r}") from error


def _from_zip(path: Path) -> tuple[dict[str, _Tensor], dict[str, bytes]]:
    """Read the format since PyTorch 1.6: a zip of one pickle, data.pkl, and a file data/KEY for each storage."""
    with zipfile.ZipFile(path) as archive:
        root = next(name for name in archive.namelist() if name.endswith("/data.pkl")).removesuffix(".pkl")
        tensors = _parse_pickle(archive.read(f"{root}.pkl"))
        keys = {tensor.storage[2] for tensor in tensors.values()}
        return tensors, {key: archive.read(f"{root}/{key}") for key in keys}


def _from_stream(path: Path) -> tuple[dict[str, _Tensor], dict[str, bytes]]:
    """Read the format before PyTorch 1.6: five pickles, then each storage's length and content."""
    with path.open("rb") as stream:
        *_, tensors, keys = (_parse_pickle(stream) for _ in range(5))
        item_sizes = {tensor.storage[2]: tensor.dtype.itemsize for tensor in tensors.values()}
        file_size = path.stat().st_size
        storages = {}
        for key in keys:
            elements = int.from_bytes(stream.read(8), "little")
            # A damaged length must not make us allocate more than the file holds.
            storages[key] = stream.read(min(elements * item_sizes[key], file_size))
        return tensors, storages


def _parse_pickle(stream: Any) -> Any:
    """The value that one pickle describes. Only numbers, text, containers and tensors are accepted."""
    stack: list[Any] = []
    marks, memo = [], {}

    def pop_from(start: int) -> list[Any]:
        taken, stack[start:] = stack[start:], []
        return taken

    for opcode, argument, _ in pickletools.genops(stream):
        match opcode.name:
            case name if name in LITERALS or name == "GLOBAL":
                stack.append(argument)
            case name if name in CONSTANTS:
                stack.append(CONSTANTS[name])
            case "EMPTY_DICT" | "EMPTY_LIST" as name:
                stack.append({} if name == "EMPTY_DICT" else [])
            case "MARK":
                marks.append(len(stack))
            case "TUPLE" | "TUPLE1" | "TUPLE2" | "TUPLE3" as name:
                stack.append(tuple(pop_from(marks.pop() if name == "TUPLE" else -int(name[-1]))))
            case "APPEND" | "APPENDS" as name:
                items = pop_from(-1 if name == "APPEND" else marks.pop())
                stack[-1].extend(items)
            case "SETITEM" | "SETITEMS" as name:
                items = pop_from(-2 if name == "SETITEM" else marks.pop())
                stack[-1].update(zip(items[::2], items[1::2], strict=True))
            case "BINPUT" | "LONG_BINPUT":
                memo[argument] = stack[-1]
            case "BINGET" | "LONG_BINGET":
                stack.append(memo[argument])
            case "REDUCE":
                stack.append(_call_result(*pop_from(-2)))
            case "BUILD":  # Sets a state dictionary's version metadata, which is not needed.
                stack.pop()
            case "PROTO" | "BINPERSID" | "STOP":
                pass
            case name:
                raise ValueError(f"it uses the opcode {name}")
    return stack.pop()


def _call_result(function: str, arguments: tuple[Any, ...]) -> Any:
    """The value of a call that a pickle asks for, built here without calling what it names."""
    match function:
        case "collections OrderedDict":
            return dict(*arguments)
        case "torch._utils _rebuild_tensor" | "torch._utils _rebuild_tensor_v2":
            return _Tensor(*arguments[:4])
        case "torch._utils _rebuild_parameter":
            return arguments[0]
    raise ValueError(f"it would call {function}")
