"""The numeric arrays in NumPy's .npy and .npz files, listed by reading only their headers."""

import functools
import io
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from d2d_env.files.array_entry import ArrayEntry, is_numeric
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.unpacking import check_compression

_MAX_HEADER_BYTES = 2**17


def list_npy_arrays(path: Path) -> dict[str, ArrayEntry]:
    """Return the file's one array, keyed by the file's stem, or {} if the array is not numeric."""
    entry = _describe_npy(lambda: path.open("rb"))
    return {} if entry is None else {path.stem: entry}


def list_npz_arrays(path: Path) -> dict[str, ArrayEntry]:
    """Return the archive's numeric arrays by name."""
    with zipfile.ZipFile(path) as archive:
        check_compression(path, archive)
        members = [name for name in archive.namelist() if name.endswith(".npy")]

    entries = {}
    for member in members:
        entry = _describe_npy(functools.partial(_open_member, path, member))
        if entry is not None:
            entries[member.removesuffix(".npy")] = entry
    return entries


def _open_member(path: Path, member: str) -> IO[bytes]:
    # An open member stays readable after its archive is closed.
    with zipfile.ZipFile(path) as archive:
        return archive.open(member)


def _describe_npy(open_file: Callable[[], IO[bytes]]) -> ArrayEntry | None:
    """Return the entry for an array in the .npy format, or None if the array is not numeric."""
    with open_file() as file:
        header = io.BytesIO(file.read(_MAX_HEADER_BYTES))

    format_version = npy.read_magic(header)
    if format_version == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(header)
    else:
        shape, _, dtype = npy.read_array_header_2_0(header)
    if not is_numeric(dtype):
        return None

    def read() -> Array:
        with open_file() as file:
            return npy.read_array(file, allow_pickle=False)

    return ArrayEntry(shape, read, item_bytes=dtype.itemsize)
