"""The memory that a MATLAB file of version 5 to 7 would take, found before SciPy loads any of it.

Such a file is a row of elements. Each has a tag with its kind and length, and may be compressed.
An array's holds more elements: its flags, its shape, its name, and its values or members.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from d2d_env.inputs.unpacking import BLOCK_BYTES, check_unpacked_size

_HEADER_BYTES, _TAG_BYTES = 128, 8
_ARRAY, _COMPRESSED = 14, 15  # Kinds of element.
_SPARSE, _NUMERIC_CLASSES, _OPAQUE = 5, range(6, 16), 17  # Classes of array.
_BYTES_PER_VALUE = 8  # As a float, or as a reference to a member.
_BYTES_PER_ARRAY = 200  # Of NumPy's own.


def check_mat_size(path: Path) -> None:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if 0 in header[:4]:  # Version 4, which has neither compression nor members.
            return
        order, n_unpacked, n_loaded = "<" if header[-2:] == b"IM" else ">", 0, 0
        while len(tag := file.read(_TAG_BYTES)) == _TAG_BYTES:
            kind, length = struct.unpack(f"{order}II", tag)
            end, kept = file.tell() + length, bytearray(b"" if kind == _COMPRESSED else tag)
            for block in _blocks(file, length, kind == _COMPRESSED):
                if not kept and len(block) >= _TAG_BYTES:  # The length that it states.
                    check_unpacked_size(path, struct.unpack_from(f"{order}II", block)[1])
                n_unpacked += len(block)
                check_unpacked_size(path, n_unpacked)
                # A numeric array has no members, so its start says all.
                if len(kept) < BLOCK_BYTES or not _is_numeric(kept, order):
                    kept += block
            for n_bytes in _sizes_of_arrays(memoryview(kept), order):
                n_loaded += n_bytes
                check_unpacked_size(path, n_loaded)
            file.seek(end)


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
    return struct.unpack_from(f"{order}I", array, _TAG_BYTES)[0] & 0xFF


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
