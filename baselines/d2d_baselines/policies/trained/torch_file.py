"""The arrays in a file that torch saved. Its index is a pickle, which is read but never run."""

import io
import math
import pickletools
import zipfile
from typing import Any

import numpy as np

from d2d_env.inputs.arrays import Array

_DTYPES = {"FloatStorage": "<f4", "DoubleStorage": "<f8", "LongStorage": "<i8"}
_MOST_BYTES = 500_000_000
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_TUPLE_SIZES = {"TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > _MOST_BYTES:
        raise ValueError(f"{name} is too large")
    return archive.read(name)


def _describe(index: bytes) -> Any:
    """The pickle as plain data: a class is its name, and a call is (name, arguments)."""
    stack: list[Any] = []
    marks, memo = [], {}

    def take(start: int) -> list[Any]:
        items, stack[start:] = stack[start:], []
        return items

    for opcode, argument, _ in pickletools.genops(index):
        name = opcode.name
        if name == "MARK":
            marks.append(len(stack))
        elif name in ("BINPUT", "LONG_BINPUT"):
            memo[argument] = stack[-1]
        elif name in ("BINGET", "LONG_BINGET"):
            stack.append(memo[argument])
        elif name in ("GLOBAL", "BINUNICODE", "BININT", "BININT1", "BININT2", "LONG1", *_CONSTANTS):
            stack.append(_CONSTANTS.get(name, argument))
        elif name == "EMPTY_DICT":
            stack.append({})
        elif name == "TUPLE" or name in _TUPLE_SIZES:
            stack.append(tuple(take(marks.pop() if name == "TUPLE" else -_TUPLE_SIZES[name])))
        elif name == "REDUCE":
            call = tuple(take(-2))
            stack.append({} if call[0] == "collections OrderedDict" else call)
        elif name in ("SETITEM", "SETITEMS"):
            items = take(marks.pop() if name == "SETITEMS" else -2)
            stack[-1].update(zip(items[::2], items[1::2], strict=True))
        elif name == "BUILD":
            stack.pop()
        elif name not in ("PROTO", "BINPERSID", "STOP"):
            raise ValueError(f"it holds more than weights ({name})")
    return stack[-1]


def read_state_dict(content: bytes) -> dict[str, Array]:
    """Raises ValueError, LookupError, TypeError or AttributeError for anything else."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        root, arrays = archive.namelist()[0].partition("/")[0], {}
        for name, (builder, arguments) in _describe(
            read_member(archive, f"{root}/data.pkl")
        ).items():
            if builder != "torch._utils _rebuild_tensor_v2":
                raise ValueError(f"it holds more than weights ({builder})")
            (_, kind, key, *_), offset, shape, strides = arguments[:4]
            flat = np.frombuffer(
                read_member(archive, f"{root}/data/{key}"), _DTYPES[kind.split()[1]]
            )
            if math.prod(shape) > len(flat):
                raise ValueError(f"{name} is cut short")
            arrays[name] = flat[offset + np.tensordot(np.array(strides, int), np.indices(shape), 1)]
    return arrays
