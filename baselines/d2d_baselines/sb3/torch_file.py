"""The arrays in a file that torch saved. Its index is a pickle, which is read but never run."""

import functools
import io
import math
import pickletools
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from d2d_env.inputs.arrays import Array
from d2d_env.inputs.unpacking import TEXT_ALLOWANCE, check_archive, check_unpacked_size, read_member

_DTYPES = {"FloatStorage": "<f4", "DoubleStorage": "<f8", "LongStorage": "<i8"}
_BYTES_PER_VALUE = 8
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_TUPLE_SIZES = {"TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}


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
            if not all(isinstance(key, str) for key in items[::2]):
                raise ValueError("it holds more than weights (a key that is no name)")
            stack[-1].update(zip(items[::2], items[1::2], strict=True))
        elif name == "BUILD":
            stack.pop()
        elif name not in ("PROTO", "BINPERSID", "STOP"):
            raise ValueError(f"it holds more than weights ({name})")
    return stack[-1]


def read_state_dict(path: Path, content: bytes) -> dict[str, Array]:
    """From `content`, a part of the file `path`.

    Raises ValueError, LookupError, TypeError or AttributeError for anything else.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(path, archive)
        root = archive.namelist()[0].partition("/")[0]
        check_unpacked_size(path, archive.getinfo(f"{root}/data.pkl").file_size, TEXT_ALLOWANCE)
        tensors = _describe(read_member(archive, f"{root}/data.pkl"))
        if any(builder != "torch._utils _rebuild_tensor_v2" for builder, _ in tensors.values()):
            raise ValueError("it holds more than weights")
        # Many tensors can share one storage, so their own sizes count too.
        n_values = sum(abs(math.prod(map(int, arguments[2]))) for _, arguments in tensors.values())
        check_unpacked_size(path, _BYTES_PER_VALUE * n_values)
        storage = functools.cache(lambda key: read_member(archive, f"{root}/data/{key}"))
        arrays = {}
        for name, (_, arguments) in tensors.items():
            (_, kind, key, *_), offset, shape, strides = arguments[:4]
            dtype = np.dtype(_DTYPES[kind.split()[1]])
            in_bytes = [dtype.itemsize * stride for stride in strides]
            view = np.ndarray(shape, dtype, storage(key), dtype.itemsize * offset, in_bytes)
            arrays[name] = view.copy()
    return arrays
