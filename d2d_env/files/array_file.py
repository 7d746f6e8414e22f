"""One numeric array from a .npy, .npz or MATLAB file, with its size checked before reading."""

import functools
import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from d2d_env.errors import InputError, suggest
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.text import check_file
from d2d_env.inputs.versioned import check_version
from d2d_env.scenario.fields import MAX_GAINS_PER_BATCH

EXPORT_MARK, EXPORT_VERSION = "d2d_drops_version", 1
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


class _Entry(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[], Array]


def _npy_entry(open_file: Callable[[], IO[bytes]]) -> _Entry | None:
    with open_file() as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)

    def read() -> Array:
        with open_file() as file:
            return npy.read_array(file, allow_pickle=False)

    return _Entry(shape, read) if dtype.kind in "fiuc" else None


def _list_npy(path: Path) -> dict[str, _Entry | None]:
    return {path.stem: _npy_entry(lambda: path.open("rb"))}


def _list_npz(path: Path) -> dict[str, _Entry | None]:
    def open_member(name: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:  # An open member outlives its archive.
            return archive.open(name)

    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name[:-4]: _npy_entry(functools.partial(open_member, name)) for name in names}


def _list_mat(path: Path) -> dict[str, _Entry | None]:
    import h5py
    import scipy.io

    def read_hdf5(name: str) -> Array:
        with h5py.File(path) as file:
            stored = file[name][()]
        if stored.dtype.names:
            stored = stored["real"] + 1j * stored["imag"]
        return stored.T  # MATLAB v7.3 stores the axes in reverse.

    def read_classic(name: str) -> Array:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    if not h5py.is_hdf5(path):
        return {
            name: _Entry(shape, functools.partial(read_classic, name))
            for name, shape, kind in scipy.io.whosmat(path)
            if kind.startswith(_MATLAB_NUMBERS)
        }
    entries: dict[str, _Entry | None] = {}
    with h5py.File(path) as file:
        for name in file:
            # Links and external storage could point at any other file on the machine.
            node = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            if isinstance(node, h5py.Dataset) and not (node.external or node.is_virtual):
                kind = np.bytes_(node.attrs.get("MATLAB_class", "double")).decode()
                if kind.startswith(_MATLAB_NUMBERS) and "MATLAB_empty" not in node.attrs:
                    entries[name] = _Entry(node.shape[::-1], functools.partial(read_hdf5, name))
    return entries


_LISTERS = {".npy": _list_npy, ".npz": _list_npz, ".mat": _list_mat}


def _choose(path: Path, entries: dict[str, _Entry], variable: str | None) -> _Entry:
    if not entries:
        raise InputError(
            f"{path} holds no array of numbers. Save a plain array: not a struct, a cell array "
            "or a Python object."
        )
    if variable is None and EXPORT_MARK in entries:
        check_version(path, entries[EXPORT_MARK].read().item(), EXPORT_VERSION)
        variable = "gains"
    if variable is not None:
        if variable not in entries:
            raise InputError(f"{path} has no array {variable!r}. {suggest(variable, entries)}")
        return entries[variable]
    arrays = {name: e for name, e in entries.items() if math.prod(e.shape) > 1} or entries
    if len(arrays) > 1:
        listed = ", ".join(f"{name} {entry.shape}" for name, entry in arrays.items())
        raise InputError(
            f"{path} holds several arrays: {listed}. Name one with variable= (--gains-variable)."
        )
    return next(iter(arrays.values()))


def read_array(path: Path, variable: str | None) -> Array:
    lister = _LISTERS.get(path.suffix.lower())
    if lister is None:
        raise InputError(f"{path}: a gains file's name must end in {', '.join(_LISTERS)}.")
    check_file(path, 17 * MAX_GAINS_PER_BATCH)
    try:
        entry = _choose(path, {name: e for name, e in lister(path).items() if e}, variable)
        if math.prod(entry.shape) > MAX_GAINS_PER_BATCH:
            raise InputError(
                f"{path} holds an array of shape {entry.shape}. The limit is "
                f"{MAX_GAINS_PER_BATCH:,} gains: split it."
            )
        return entry.read()
    except InputError:
        raise
    except Exception as error:  # Each library has error types of its own for a damaged file.
        raise InputError(
            f"{path} is cut short or is not a {path.suffix} file ({error}). Save it again."
        ) from error
