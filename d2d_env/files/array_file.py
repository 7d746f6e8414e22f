"""One numeric array from a NumPy, MATLAB or HDF5 file, with its size checked before reading."""

import contextlib
import functools
import io
import json
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from d2d_env.errors import InputError, suggest
from d2d_env.files.mat_sizes import check_mat_size, list_variables
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.table import naming
from d2d_env.inputs.text import check_file
from d2d_env.inputs.unpacking import check_compression, check_unpacked_size
from d2d_env.inputs.versioned import check_version
from d2d_env.scenario.fields import MAX_GAINS_PER_BATCH, Scenario
from d2d_env.scenario.unused import own_models

EXPORT_MARK, EXPORT_VERSION = "d2d_drops_version", 3
_BYTES_PER_GAIN = 8
_BYTES_PER_CHUNK = 4096  # About what HDF5 takes to find each chunk that it reads.
_MOST_HEADER_BYTES = 2**17
_MOST_LABEL_BYTES = 5_000_000  # Of an export's scenario, or its list of layouts.
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
# Its text with and without a header, its -binary, and its -zip.
_OCTAVE_STARTS = (b"# Created by Octave", b"# name: ", b"Octave-1-", b"\x1f\x8b")


class _Entry(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[], Array]
    scratch_bytes: int = 0  # That reading takes beside the array.
    item_bytes: int = _BYTES_PER_GAIN  # As it is stored. A complex one takes more than a gain.


def _npy_entry(open_file: Callable[[], IO[bytes]]) -> _Entry | None:
    with open_file() as file:
        start = io.BytesIO(file.read(_MOST_HEADER_BYTES))
    is_first_version = npy.read_magic(start) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(start)

    def read() -> Array:
        with open_file() as file:
            return npy.read_array(file, allow_pickle=False)

    return _Entry(shape, read, item_bytes=dtype.itemsize) if dtype.kind in "fiuc" else None


def _list_npy(path: Path) -> dict[str, _Entry | None]:
    return {path.stem: _npy_entry(lambda: path.open("rb"))}


def _list_npz(path: Path) -> dict[str, _Entry | None]:
    def open_member(name: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:  # An open member outlives its archive.
            return archive.open(name)

    with zipfile.ZipFile(path) as archive:
        check_compression(path, archive)
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name[:-4]: _npy_entry(functools.partial(open_member, name)) for name in names}


def _bytes_for_chunks(dataset: Any) -> int:
    if not dataset.chunks:
        return 0
    n_chunks = math.prod(
        math.ceil(n / chunk) for n, chunk in zip(dataset.shape, dataset.chunks, strict=True)
    )
    return math.prod(dataset.chunks) * dataset.dtype.itemsize + _BYTES_PER_CHUNK * n_chunks


def _octave_class(variable: Any) -> str:
    """MATLAB's name for it, as far as numbers differ from text and truth values."""
    stored = variable.get("type")
    is_short = getattr(stored, "shape", None) == () and stored.dtype.itemsize < 100
    kind = np.bytes_(stored[()]).decode() if is_short and not stored.external else ""
    return "double" if kind.endswith(("matrix", "scalar")) and "bool" not in kind else kind


def _list_hdf5(path: Path) -> dict[str, _Entry | None]:
    import h5py

    def read(name: str, is_matlabs: bool) -> Array:
        with h5py.File(path) as file:
            stored = file[name][()]
        if stored.dtype.names:
            stored = stored[stored.dtype.names[0]] + 1j * stored[stored.dtype.names[1]]
        return stored.T if is_matlabs else stored  # MATLAB and Octave reverse the axes.

    entries: dict[str, _Entry | None] = {}

    def add(name: str, node: Any) -> None:
        # External storage could point at any other file on the machine. Links are not followed.
        if (
            not isinstance(node, h5py.Dataset)
            or node.external
            or node.is_virtual
            or name.startswith("#")
        ):
            return
        is_matlabs = "MATLAB_class" in node.attrs or path.suffix.lower() == ".mat"
        kind, label = np.bytes_(node.attrs.get("MATLAB_class", "double")).decode(), name
        if "OCTAVE_NEW_FORMAT" in node.parent.attrs:  # A variable is a group: its type and value.
            is_matlabs, kind = True, _octave_class(node.parent)
            label = "/".join(name.split("/")[::2])
        elif "OCTAVE_NEW_FORMAT" in node.parent.parent.attrs:
            return  # The size of a cell array, or a part of a sparse matrix.
        is_numeric = node.dtype.kind in "fiuc" or (
            node.dtype.names == ("real", "imag")
            and {node.dtype[0].kind, node.dtype[1].kind} <= {*"fiu"}
        )
        if (
            is_numeric
            and node.shape is not None
            and kind.startswith(_MATLAB_NUMBERS)
            and not {"MATLAB_empty", "OCTAVE_EMPTY_MATRIX"} & {*node.attrs, *node.parent.attrs}
        ):
            shape = node.shape[::-1] if is_matlabs else node.shape
            entries[label.replace("/", ".")] = _Entry(
                shape,
                functools.partial(read, name, is_matlabs),
                scratch_bytes=_bytes_for_chunks(node),
                item_bytes=node.dtype.itemsize,
            )

    with h5py.File(path) as file:
        file.visititems(add)
    return entries


def _members(name: str, value: Any) -> Iterator[tuple[str, _Entry]]:
    """The numeric arrays in a loaded MATLAB variable. A struct's are named `struct.field`."""
    if type(value) is np.ndarray and value.dtype.kind in "fiuc":
        yield name, _Entry(value.shape, lambda: value)
    elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _members(f"{name}.{field}", value[field].item())


def _load_mat_variable(path: Path, name: str) -> Any:
    import scipy.io

    check_mat_size(path, [name])
    with warnings.catch_warnings(action="ignore"):  # Of the MATLAB objects that it skips.
        return scipy.io.loadmat(path, variable_names=[name])[name]


def _list_mat(path: Path) -> dict[str, _Entry | None]:
    import h5py

    if h5py.is_hdf5(path):
        return _list_hdf5(path)
    variables = list(list_variables(path))
    # Every struct is loaded and kept, to list its members.
    check_mat_size(path, [variable.name for variable in variables if variable.is_struct])
    entries: dict[str, _Entry | None] = {}
    for name, shape, is_struct in variables:
        load = functools.partial(_load_mat_variable, path, name)
        entries.update(_members(name, load()) if is_struct else {name: _Entry(shape, load)})
    return entries


_LISTERS = {
    ".npy": _list_npy,
    ".npz": _list_npz,
    ".mat": _list_mat,
    ".h5": _list_hdf5,
    ".hdf5": _list_hdf5,
}
SUFFIXES = tuple(_LISTERS)


def _choose(path: Path, entries: dict[str, _Entry], variable: str | None, how: str) -> str:
    """`how` tells the user how to name one of several arrays."""
    if not entries:
        raise InputError(
            f"{path} holds no array of numbers. Save a plain array: not a sparse, logical or "
            "cell array, an array of structs or a Python object."
        )
    if variable is not None:
        variable = variable.strip("/").replace("/", ".")
        if variable not in entries:  # As Octave's variables were once listed.
            variable = variable.replace(".value", "")
        if variable not in entries:
            raise InputError(f"{path} has no array {variable!r}. {suggest(variable, entries)}")
        return variable
    arrays = {name: e for name, e in entries.items() if math.prod(e.shape) > 1} or entries
    if len(arrays) > 1:
        listed = ", ".join(f"{name} {entry.shape}" for name, entry in arrays.items())
        raise InputError(f"{path} holds several arrays: {listed}. Name one {how}.")
    return next(iter(arrays))


def _read(path: Path, entry: _Entry) -> Array:
    if math.prod(entry.shape) > MAX_GAINS_PER_BATCH:
        raise InputError(
            f"{path} holds an array of shape {entry.shape}. The limit is "
            f"{MAX_GAINS_PER_BATCH:,} gains: split it."
        )
    item_bytes = max(_BYTES_PER_GAIN, entry.item_bytes)
    check_unpacked_size(path, item_bytes * math.prod(entry.shape) + entry.scratch_bytes)
    return entry.read()


class StoredArray(NamedTuple):
    values: Array
    exported_means: Array | None  # The gains without fading, where an export has them.


def _if_octaves_own(path: Path) -> str:
    """Octave writes a format of its own unless told otherwise, whatever the file's name."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if file.read(20).startswith(_OCTAVE_STARTS):
            return (
                f"{path} seems to be in one of Octave's own formats. Save it with -v7, as in: "
                f"save -v7 {path.stem}.mat NAME"
            )
    return ""


@contextlib.contextmanager
def _entries_of(path: Path) -> Iterator[dict[str, _Entry]]:
    """The file's numeric arrays. Whatever fails as they are read is put down to the file."""
    check_file(path, 17 * MAX_GAINS_PER_BATCH)
    try:
        yield {name: e for name, e in _LISTERS[path.suffix.lower()](path).items() if e}
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} is too large for this machine's memory. Split it.") from None
    except Exception as error:  # Each library has error types of its own for a damaged file.
        raise InputError(
            _if_octaves_own(path)
            or f"{path} is cut short or is not a {path.suffix} file ({error}). Save it again"
            + (", in Octave with -v7." if path.suffix.lower() == ".mat" else ".")
        ) from error


def read_array(path: Path, variable: str | None) -> StoredArray:
    """The gains in a file."""
    if path.suffix.lower() not in _LISTERS:
        raise InputError(f"{path}: a gains file's name must end in {', '.join(_LISTERS)} or .csv.")
    with _entries_of(path) as entries:
        if variable is None and EXPORT_MARK in entries:
            check_version(path, _read(path, entries[EXPORT_MARK]).item(), EXPORT_VERSION)
            variable = "gains"
        name = _choose(path, entries, variable, "with variable= (--gains-variable)")
        has_means = name == "gains" and {EXPORT_MARK, "mean_gains"} <= entries.keys()
        return StoredArray(
            _read(path, entries[name]),
            _read(path, entries["mean_gains"]) if has_means else None,
        )


def read_array_and_gains(path: Path, variable: str | None) -> tuple[Array, Array | None]:
    """Return an array, and any array `gains` that was saved along with it."""
    with _entries_of(path) as entries:
        others = {name: entry for name, entry in entries.items() if name != "gains"}
        name = _choose(path, others or entries, variable, f"as in {path}:NAME")
        has_gains = "gains" in entries and name != "gains"
        gains = _read(path, entries["gains"]) if has_gains else None
        return _read(path, entries[name]), gains


class ExportHeader(NamedTuple):
    scenario: Scenario  # Without any model that would run code.
    # These are those of an `Origin`, where they were known. Format version 3 added them.
    stream: str | None
    n_independent: int | None
    layouts: frozenset[str]


def read_export_header(path: Path) -> ExportHeader | None:
    """Return None for any file that `export_drops` did not write."""
    try:
        texts = _exported_texts(path, ("scenario", "d2d_stream", "d2d_units", "d2d_layouts"))
        fields = json.loads(texts["scenario"][:_MOST_LABEL_BYTES])
        n_independent = max(1, int(texts["d2d_units"])) if "d2d_units" in texts else None
        layouts = frozenset(texts.get("d2d_layouts", "").split())
    except Exception:  # Reading the gains will say what is wrong with the file.
        return None
    with naming(path):
        scenario = Scenario(**fields)
        built_in = {name: Scenario.model_fields[name].default for name in own_models(scenario)}
        return ExportHeader(
            scenario.replace(**built_in), texts.get("d2d_stream"), n_independent, layouts
        )


def _exported_texts(path: Path, names: tuple[str, ...]) -> dict[str, Any]:
    if path.suffix.lower() == ".mat":
        texts = {}
        for name in names if EXPORT_MARK in _list_mat(path) else ():
            with contextlib.suppress(KeyError):
                texts[name] = _load_mat_variable(path, name).item()
        return texts
    if path.suffix.lower() != ".npz":
        return {}
    with np.load(path, allow_pickle=False) as archive:
        check_compression(path, archive.zip)
        present = [name for name in names if name in archive and EXPORT_MARK in archive]
        for name in present:
            check_unpacked_size(
                path, archive.zip.getinfo(f"{name}.npy").file_size, _MOST_LABEL_BYTES
            )
        return {name: archive[name].item() for name in present}
