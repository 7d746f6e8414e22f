"""What a MATLAB file of version 5 to 7 holds, and the memory for it, before SciPy loads any.

Such a file is a row of elements. Each has a tag with its kind and length, and may be compressed.
An array's holds more elements: its flags, its shape, its name, and its values or members.
"""

import math
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from d2d_env.inputs.unpacking import BLOCK_BYTES, check_unpacked_size

_HEADER_BYTES, _TAG_BYTES = 128, 8
_TEXTS, _ARRAY, _COMPRESSED = (1, 16), 14, 15  # Kinds of element.
_STRUCT, _SPARSE, _NUMERIC_CLASSES, _OPAQUE = 2, 5, range(6, 16), 17  # Classes of array.
_CLASS_BITS, _LOGICAL_FLAG = 0xFF, 0x200  # Among an array's flags.
_BYTES_PER_VALUE = 8  # As a float, or as a reference to a member.
_BYTES_PER_ARRAY = 200  # Of NumPy's own.


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    is_struct: bool


def list_variables(path: Path) -> Iterator[Variable]:
    """The structs and arrays of numbers. SciPy's `whosmat` unpacks up to 128 MB to list each."""
    import scipy.io

    scipy.io.matlab.matfile_version(path)  # Refuses another kind of file.
    if _is_version_4(path):
        for name, shape, kind in scipy.io.whosmat(path):
            if kind == "double":
                yield Variable(name, shape, is_struct=False)
    for order, start, _ in _variables(path):
        parts = _parts_of(start, order)
        flags = struct.unpack_from(f"{order}I", next(parts))[0]
        array_class = flags & _CLASS_BITS
        is_struct = array_class == _STRUCT
        if is_struct or (array_class in _NUMERIC_CLASSES and not flags & _LOGICAL_FLAG):
            shape = tuple(length for (length,) in struct.iter_unpack(f"{order}i", next(parts)))
            if name := _name_of(memoryview(start), order):  # MATLAB's own workspace has none.
                yield Variable(name, shape, is_struct)


def check_mat_size(path: Path, names: Collection[str]) -> None:
    """For holding the variables with these names at once."""
    n_unpacked, n_loaded = 0, 0
    for order, start, blocks in _variables(path):
        if _name_of(memoryview(start), order) not in names:
            continue
        check_unpacked_size(path, struct.unpack_from(f"{order}II", start)[1])  # As it states.
        kept = bytearray(start)
        for block in blocks:
            n_unpacked += len(block)
            check_unpacked_size(path, n_unpacked)
            if not _is_numeric(kept, order):  # Else it has no members, and its start says all.
                kept += block
        for n_bytes in _sizes_of_arrays(memoryview(kept), order):
            n_loaded += n_bytes
            check_unpacked_size(path, n_loaded)


def _is_version_4(path: Path) -> bool:
    """It has neither compression nor members."""
    with path.open("rb") as file:
        return 0 in file.read(4)


def _variables(path: Path) -> Iterator[tuple[str, bytes, Iterator[bytes]]]:
    """For each: the byte order, its first block, and its other blocks."""
    if _is_version_4(path):
        return
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
        while len(tag := file.read(_TAG_BYTES)) == _TAG_BYTES:
            kind, length = struct.unpack(f"{order}II", tag)
            end, blocks = file.tell() + length, _blocks(file, length, kind == _COMPRESSED)
            yield order, (b"" if kind == _COMPRESSED else tag) + next(blocks, b""), blocks
            file.seek(end)


def _parts_of(element: bytes, order: str) -> Iterator[memoryview]:
    _, array = next(_elements(memoryview(element), order))
    return (part for _, part in _elements(array, order))


def _blocks(file: IO[bytes], length: int, is_compressed: bool) -> Iterator[bytes]:
    unpacker = zlib.decompressobj()
    while length > 0 and (packed := file.read(min(length, BLOCK_BYTES))):
        length -= len(packed)
        if not is_compressed:
            yield packed
        while is_compressed and packed and not unpacker.eof:
            yield unpacker.decompress(packed, BLOCK_BYTES)
            packed = unpacker.unconsumed_tail


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + _TAG_BYTES <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:  # A small element, whose length and data are inside its tag.
            yield kind & 0xFFFF, content[start + 4 : start + 4 + (kind >> 16)]
            start += _TAG_BYTES
        else:
            start += _TAG_BYTES
            yield kind, content[start : start + length]
            start += length + -length % _TAG_BYTES


def _class_of(array: bytearray | memoryview, order: str) -> int:
    return struct.unpack_from(f"{order}I", array, _TAG_BYTES)[0] & _CLASS_BITS


def _name_of(element: memoryview, order: str) -> str:
    """It is the first text among an array's parts."""
    for _, array in _elements(element, order):
        for kind, part in _elements(array, order):
            if kind in _TEXTS:
                return bytes(part).decode("latin-1")
    return ""


def _is_numeric(element: bytearray, order: str) -> bool:
    return _class_of(element[_TAG_BYTES : 3 * _TAG_BYTES], order) in _NUMERIC_CLASSES


def _sizes_of_arrays(content: memoryview, order: str) -> Iterator[int]:
    for kind, array in _elements(content, order):
        if kind != _ARRAY:
            continue
        yield _BYTES_PER_ARRAY
        if not array:
            continue
        array_class = _class_of(array, order)
        if array_class not in (_SPARSE, _OPAQUE):  # Those take only what they store.
            parts = _elements(array, order)
            next(parts)  # The flags.
            lengths = struct.iter_unpack(f"{order}i", next(parts)[1])
            yield _BYTES_PER_VALUE * math.prod(abs(length) for (length,) in lengths)
        if array_class not in _NUMERIC_CLASSES:
            yield from _sizes_of_arrays(array, order)
