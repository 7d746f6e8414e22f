"""Reading one numeric array from a NumPy, MATLAB or HDF5 file.

A file's arrays are listed first, so that the chosen array's size can be checked before it is read.
"""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from d2d_env.errors import InputError, suggest
from d2d_env.files.array_entry import BYTES_PER_GAIN, ArrayEntry
from d2d_env.files.hdf5_arrays import list_hdf5_arrays
from d2d_env.files.mat_arrays import list_mat_arrays
from d2d_env.files.numpy_arrays import list_npy_arrays, list_npz_arrays
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.text import check_file
from d2d_env.inputs.unpacking import check_unpacked_size
from d2d_env.inputs.versioned import check_version
from d2d_env.scenario.fields import MAX_GAINS_PER_BATCH

EXPORT_VERSION_KEY = "d2d_drops_version"  # This variable marks a file as a d2d-env export.
EXPORT_VERSION = 3

_LISTER_BY_SUFFIX = {
    ".npy": list_npy_arrays,
    ".npz": list_npz_arrays,
    ".mat": list_mat_arrays,
    ".h5": list_hdf5_arrays,
    ".hdf5": list_hdf5_arrays,
}
SUFFIXES = tuple(_LISTER_BY_SUFFIX)
_MAX_FILE_BYTES = 17 * MAX_GAINS_PER_BATCH  # 16 bytes for each complex gain, and a margin.

# The first bytes of Octave's own formats: text with and without a header, -binary, and -zip.
_OCTAVE_SIGNATURES = (b"# Created by Octave", b"# name: ", b"Octave-1-", b"\x1f\x8b")
_MAX_SIGNATURE_BYTES = 20


class StoredArray(NamedTuple):
    values: Array
    exported_means: Array | None  # The gains without fading, if an export includes them.


def read_array(path: Path, variable: str | None) -> StoredArray:
    """Return the array named `variable`. The default is an export's gains, or the only array."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a gains file's name must end in {', '.join(SUFFIXES)} or .csv.")

    with _open_entries(path) as entries:
        is_export = EXPORT_VERSION_KEY in entries
        if is_export and variable is None:
            version = _read_entry(path, entries[EXPORT_VERSION_KEY]).item()
            check_version(path, version, EXPORT_VERSION)
            variable = "gains"

        name = _choose_array(
            path, entries, variable, naming_hint="with variable= (--gains-variable)"
        )
        values = _read_entry(path, entries[name])
        has_means = is_export and name == "gains" and "mean_gains" in entries
        means = _read_entry(path, entries["mean_gains"]) if has_means else None
        return StoredArray(values, means)


def read_array_and_gains(path: Path, variable: str | None) -> tuple[Array, Array | None]:
    """Return the chosen array, and the array named `gains` if the file also holds one."""
    with _open_entries(path) as entries:
        other_entries = {name: entry for name, entry in entries.items() if name != "gains"}
        candidates = other_entries or entries
        name = _choose_array(path, candidates, variable, naming_hint=f"as in {path}:NAME")

        has_gains = "gains" in entries and name != "gains"
        gains = _read_entry(path, entries["gains"]) if has_gains else None
        return _read_entry(path, entries[name]), gains


@contextlib.contextmanager
def _open_entries(path: Path) -> Iterator[dict[str, ArrayEntry]]:
    """Yield the file's numeric arrays by name. Report any error in the block as a bad file."""
    check_file(path, _MAX_FILE_BYTES)
    try:
        list_arrays = _LISTER_BY_SUFFIX[path.suffix.lower()]
        yield list_arrays(path)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} is too large for this machine's memory. Split it.") from None
    except Exception as error:  # Each library has error types of its own for a damaged file.
        raise InputError(_explain_unreadable(path, error)) from error


def _explain_unreadable(path: Path, error: Exception) -> str:
    """Return the message for a file that its library could not read."""
    # By default, Octave saves in its own format, even if the file's name ends in .mat.
    if _is_in_octave_format(path):
        return (
            f"{path} seems to be in one of Octave's own formats. Save it with -v7, as in: "
            f"save -v7 {path.stem}.mat NAME"
        )
    is_mat = path.suffix.lower() == ".mat"
    fix = "Save it again, in Octave with -v7." if is_mat else "Save it again."
    return f"{path} is cut short or is not a {path.suffix} file ({error}). {fix}"


def _is_in_octave_format(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(_MAX_SIGNATURE_BYTES).startswith(_OCTAVE_SIGNATURES)
    except OSError:
        return False


def _choose_array(
    path: Path, entries: dict[str, ArrayEntry], variable: str | None, naming_hint: str
) -> str:
    """Return the name of the array to read. If several qualify, raise with `naming_hint`."""
    if not entries:
        raise InputError(
            f"{path} holds no array of numbers. Save a plain array: not a sparse, logical or "
            "cell array, an array of structs or a Python object."
        )
    if variable is not None:
        return _find_variable(path, entries, variable)

    non_scalars = {name: entry for name, entry in entries.items() if math.prod(entry.shape) > 1}
    candidates = non_scalars or entries
    if len(candidates) > 1:
        listed = ", ".join(f"{name} {entry.shape}" for name, entry in candidates.items())
        raise InputError(f"{path} holds several arrays: {listed}. Name one {naming_hint}.")
    return next(iter(candidates))


def _find_variable(path: Path, entries: dict[str, ArrayEntry], variable: str) -> str:
    """Return the name of the entry for `variable`, which may be written as an HDF5 path."""
    name = variable.strip("/").replace("/", ".")
    if name not in entries:
        name = name.replace(".value", "")  # Octave stores a variable H at the path H/value.
    if name not in entries:
        raise InputError(f"{path} has no array {name!r}. {suggest(name, entries)}")
    return name


def _read_entry(path: Path, entry: ArrayEntry) -> Array:
    """Return the entry's values, or raise if they would take too much memory."""
    n_values = math.prod(entry.shape)
    if n_values > MAX_GAINS_PER_BATCH:
        raise InputError(
            f"{path} holds an array of shape {entry.shape}. The limit is "
            f"{MAX_GAINS_PER_BATCH:,} gains: split it."
        )
    bytes_per_value = max(BYTES_PER_GAIN, entry.item_bytes)
    check_unpacked_size(path, bytes_per_value * n_values + entry.scratch_bytes)
    return entry.read()
