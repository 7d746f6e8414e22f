"""The numeric arrays in a MATLAB file, including those inside structs."""

import functools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from d2d_env.files.array_entry import ArrayEntry, is_numeric
from d2d_env.files.hdf5_arrays import list_hdf5_arrays
from d2d_env.files.mat_sizes import check_mat_size, list_variables


def list_mat_arrays(path: Path) -> dict[str, ArrayEntry]:
    """Return the file's numeric arrays by name. An array in a struct is named `struct.field`."""
    import h5py

    if h5py.is_hdf5(path):  # MATLAB's -v7.3 is HDF5.
        return list_hdf5_arrays(path)

    variables = list(list_variables(path))
    # A struct must be loaded to list its members, so all the structs must fit in memory at once.
    struct_names = [variable.name for variable in variables if variable.is_struct]
    check_mat_size(path, struct_names)

    entries: dict[str, ArrayEntry] = {}
    for variable in variables:
        load = functools.partial(load_mat_variable, path, variable.name)
        if variable.is_struct:
            entries.update(_numeric_members(variable.name, load()))
        else:
            entries[variable.name] = ArrayEntry(variable.shape, load)
    return entries


def load_mat_variable(path: Path, name: str) -> Any:
    """Load one variable, after checking its size. Raise a KeyError if the file lacks it."""
    import scipy.io

    check_mat_size(path, [name])
    with warnings.catch_warnings(action="ignore"):  # SciPy warns of each MATLAB object it skips.
        return scipy.io.loadmat(path, variable_names=[name])[name]


def _numeric_members(name: str, value: Any) -> Iterator[tuple[str, ArrayEntry]]:
    """Yield the name and entry of each numeric array in a loaded value, at any depth of structs."""
    if type(value) is not np.ndarray:  # Skip MATLAB objects, which load as ndarray subclasses.
        return
    if is_numeric(value.dtype):
        yield name, ArrayEntry(value.shape, lambda: value)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numeric_members(f"{name}.{field}", value[field].item())
