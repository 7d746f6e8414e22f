"""The numeric arrays in an HDF5 file: plain HDF5, MATLAB's -v7.3, or Octave's -hdf5.

MATLAB and Octave store the axes in reverse order. Octave stores each variable as a group with two
members, `type` and `value`.
"""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from d2d_env.files.array_entry import ArrayEntry, is_numeric
from d2d_env.inputs.arrays import Array

# MATLAB's numeric classes have names such as double and uint8.
_NUMERIC_CLASS_PREFIXES = ("double", "single", "int", "uint")
_EMPTY_ARRAY_ATTRIBUTES = {"MATLAB_empty", "OCTAVE_EMPTY_MATRIX"}
_TYPE_NAME_LIMIT_BYTES = 100
_INDEX_BYTES_PER_CHUNK = 4096  # HDF5 uses about this much memory to locate each chunk.


def list_hdf5_arrays(path: Path) -> dict[str, ArrayEntry]:
    """Return the file's numeric arrays by name. An array in a group is named `group.array`."""
    import h5py

    entries: dict[str, ArrayEntry] = {}

    def visit(location: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset):
            return
        is_matlab_internal = location.startswith("#")
        if _points_outside_file(node) or is_matlab_internal:
            return
        entry = _describe_dataset(path, location, node)
        if entry is not None:
            entries[_array_name(location, node)] = entry

    with h5py.File(path) as file:
        file.visititems(visit)  # This skips HDF5 links, which could lead to other files.
    return entries


def _points_outside_file(dataset: Any) -> bool:
    """Return whether the values are stored in another file. That could be any file on the disk."""
    return bool(dataset.external or dataset.is_virtual)


def _describe_dataset(path: Path, location: str, dataset: Any) -> ArrayEntry | None:
    """Return the dataset's entry, or None if it is not a user's array of numbers."""
    matlab_class = np.bytes_(dataset.attrs.get("MATLAB_class", "double")).decode()
    has_reversed_axes = "MATLAB_class" in dataset.attrs or path.suffix.lower() == ".mat"
    if _is_octave_variable(dataset.parent):
        matlab_class = _class_of_octave_variable(dataset.parent)
        has_reversed_axes = True
    elif _is_octave_variable(dataset.parent.parent):
        return None  # The dataset holds a cell array's dimensions, or part of a sparse matrix.

    holds_numbers = is_numeric(dataset.dtype) or _is_complex_record(dataset.dtype)
    has_numeric_class = matlab_class.startswith(_NUMERIC_CLASS_PREFIXES)
    if not (holds_numbers and has_numeric_class) or _is_empty(dataset):
        return None

    return ArrayEntry(
        shape=dataset.shape[::-1] if has_reversed_axes else dataset.shape,
        read=functools.partial(_read_dataset, path, location, has_reversed_axes),
        scratch_bytes=_scratch_bytes(dataset),
        item_bytes=dataset.dtype.itemsize,
    )


def _array_name(location: str, dataset: Any) -> str:
    """Return the name by which a user picks the dataset."""
    parts = location.split("/")
    if _is_octave_variable(dataset.parent):
        parts = parts[::2]  # Octave puts `value` after each name, as in struct/value/field/value.
    return ".".join(parts)


def _is_octave_variable(group: Any) -> bool:
    return "OCTAVE_NEW_FORMAT" in group.attrs


def _class_of_octave_variable(variable: Any) -> str:
    """Return "double" for any numeric Octave variable, and otherwise Octave's type name."""
    stored_type = variable.get("type")
    is_scalar = getattr(stored_type, "shape", None) == ()
    is_short = is_scalar and stored_type.dtype.itemsize < _TYPE_NAME_LIMIT_BYTES
    if not is_short or stored_type.external:
        return ""

    type_name = np.bytes_(stored_type[()]).decode()
    holds_numbers = type_name.endswith(("matrix", "scalar")) and "bool" not in type_name
    return "double" if holds_numbers else type_name


def _is_complex_record(dtype: np.dtype) -> bool:
    """Return whether the dtype is the (real, imag) record of MATLAB and Octave's complex values."""
    if dtype.names != ("real", "imag"):
        return False
    return dtype["real"].kind in "fiu" and dtype["imag"].kind in "fiu"


def _is_empty(dataset: Any) -> bool:
    if dataset.shape is None:
        return True
    attributes = {*dataset.attrs, *dataset.parent.attrs}
    return bool(attributes & _EMPTY_ARRAY_ATTRIBUTES)


def _scratch_bytes(dataset: Any) -> int:
    """Return the memory that HDF5 takes to unpack one chunk, and to find all the chunks."""
    if not dataset.chunks:
        return 0
    n_chunks = 1
    for length, chunk_length in zip(dataset.shape, dataset.chunks, strict=True):
        n_chunks *= math.ceil(length / chunk_length)
    chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
    return chunk_bytes + _INDEX_BYTES_PER_CHUNK * n_chunks


def _read_dataset(path: Path, location: str, has_reversed_axes: bool) -> Array:
    import h5py

    with h5py.File(path) as file:
        values = file[location][()]
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    return values.T if has_reversed_axes else values
