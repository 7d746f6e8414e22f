"""The variables in a MATLAB file of version 4 to 7, and the memory that they would take.

These are found before SciPy loads anything, because a small file can unpack to fill the memory.
mat_elements.py describes the file's layout.
"""

import math
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from d2d_env.files.mat_elements import (
    ARRAY_KIND,
    TAG_BYTES,
    TEXT_KINDS,
    StreamedVariable,
    is_version_4,
    split_elements,
    stream_variables,
)
from d2d_env.inputs.unpacking import check_unpacked_size

# An array's flags hold its class, and say whether it is logical.
_CLASS_BITS = 0xFF
_LOGICAL_FLAG = 0x200

# The classes of array.
_STRUCT_CLASS = 2
_SPARSE_CLASS = 5
_NUMERIC_CLASSES = range(6, 16)
_OPAQUE_CLASS = 17

_BYTES_PER_VALUE = 8  # The size of a float, or of a pointer to a member.
_BYTES_PER_ARRAY = 200  # NumPy's overhead for each array object.


class MatVariable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    is_struct: bool


def list_variables(path: Path) -> Iterator[MatVariable]:
    """Yield the file's structs and arrays of numbers.

    SciPy's `whosmat` is used only for version 4. In later versions, it would unpack up to 128 MB of
    each variable.
    """
    import scipy.io

    scipy.io.matlab.matfile_version(path)  # This raises for any other kind of file.
    if is_version_4(path):
        for name, shape, class_name in scipy.io.whosmat(path):
            if class_name == "double":
                yield MatVariable(name, shape, is_struct=False)
        return

    for streamed in stream_variables(path):
        if variable := _describe_variable(streamed):
            yield variable


def _describe_variable(variable: StreamedVariable) -> MatVariable | None:
    """Describe a named struct or numeric array. Return None for any other variable."""
    byte_order = variable.byte_order
    array = next(split_elements(memoryview(variable.first_block), byte_order))
    parts = split_elements(array.data, byte_order)

    (flags,) = struct.unpack_from(f"{byte_order}I", next(parts).data)
    array_class = flags & _CLASS_BITS
    is_struct = array_class == _STRUCT_CLASS
    holds_numbers = array_class in _NUMERIC_CLASSES and not flags & _LOGICAL_FLAG
    if not (is_struct or holds_numbers):
        return None

    shape = _unpack_shape(next(parts).data, byte_order)
    name = _variable_name(variable)
    if not name:  # MATLAB stores its own workspace as a variable without a name.
        return None
    return MatVariable(name, shape, is_struct)


def check_mat_size(path: Path, names: Collection[str]) -> None:
    """Raise if the variables with these names would take too much memory when loaded together."""
    n_unpacked_bytes = 0
    n_loaded_bytes = 0
    for variable in stream_variables(path):
        if _variable_name(variable) not in names:
            continue
        byte_order = variable.byte_order

        _, n_stated_bytes = struct.unpack_from(f"{byte_order}II", variable.first_block)
        check_unpacked_size(path, n_stated_bytes)

        # The tag may understate the size, so the blocks are counted as they are unpacked.
        element = bytearray(variable.first_block)
        for block in variable.later_blocks:
            n_unpacked_bytes += len(block)
            check_unpacked_size(path, n_unpacked_bytes)
            # Keep the later blocks only if they may hold members, whose shapes must be read too.
            # A numeric array has no members, and its shape is in the first block.
            if not _is_numeric_array(element, byte_order):
                element += block

        for n_bytes in _loaded_sizes(memoryview(element), byte_order):
            n_loaded_bytes += n_bytes
            check_unpacked_size(path, n_loaded_bytes)


def _loaded_sizes(content: memoryview, byte_order: str) -> Iterator[int]:
    """Yield byte counts whose sum is the memory that the arrays in `content` take when loaded."""
    for kind, array_data in split_elements(content, byte_order):
        if kind != ARRAY_KIND:
            continue
        yield _BYTES_PER_ARRAY
        if not array_data:
            continue

        array_class = _array_class(array_data, byte_order)
        # A sparse or opaque array takes memory only for its stored values, so ignore its shape.
        if array_class not in (_SPARSE_CLASS, _OPAQUE_CLASS):
            parts = split_elements(array_data, byte_order)
            next(parts)  # Skip the flags.
            shape = _unpack_shape(next(parts).data, byte_order)
            yield _BYTES_PER_VALUE * abs(math.prod(shape))
        if array_class not in _NUMERIC_CLASSES:
            yield from _loaded_sizes(array_data, byte_order)


def _variable_name(variable: StreamedVariable) -> str:
    """Return the variable's name, which is the first text among its array's parts."""
    for array in split_elements(memoryview(variable.first_block), variable.byte_order):
        for part in split_elements(array.data, variable.byte_order):
            if part.kind in TEXT_KINDS:
                return bytes(part.data).decode("latin-1")
    return ""


def _unpack_shape(shape_data: memoryview, byte_order: str) -> tuple[int, ...]:
    return tuple(length for (length,) in struct.iter_unpack(f"{byte_order}i", shape_data))


def _array_class(array_data: bytearray | memoryview, byte_order: str) -> int:
    """Return an array's class from its flags, which are the first element in its data."""
    (flags,) = struct.unpack_from(f"{byte_order}I", array_data, offset=TAG_BYTES)
    return flags & _CLASS_BITS


def _is_numeric_array(element: bytearray, byte_order: str) -> bool:
    flags_element = element[TAG_BYTES : 3 * TAG_BYTES]  # The flags follow the array's own tag.
    return _array_class(flags_element, byte_order) in _NUMERIC_CLASSES
