"""The binary layout of a MATLAB file of version 5 to 7.

Such a file is a header followed by elements, one for each variable. An element starts with a tag,
which gives its kind and its length, and it may be compressed. An array element contains further
elements: the array's flags, its shape, its name, and then its values or members.

A `byte_order` is "<" or ">", as `struct` takes it.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from d2d_env.inputs.unpacking import BLOCK_BYTES

TAG_BYTES = 8
_HEADER_BYTES = 128
_LITTLE_ENDIAN_MARK = b"IM"  # At the end of the header.
_SMALL_TAG_BYTES = 4

# The kinds of element.
ARRAY_KIND = 14
TEXT_KINDS = (1, 16)
_COMPRESSED_KIND = 15


class MatElement(NamedTuple):
    kind: int
    data: memoryview


class StreamedVariable(NamedTuple):
    """The element of one variable, unpacked a block at a time.

    The first block starts with the element's tag. The later blocks come from the open file, so
    read them before asking `stream_variables` for the next variable.
    """

    byte_order: str
    first_block: bytes
    later_blocks: Iterator[bytes]


def is_version_4(path: Path) -> bool:
    """Return whether the file is of version 4, which has neither compression nor structs."""
    with path.open("rb") as file:
        return 0 in file.read(4)  # A later version starts with text, which has no zero byte.


def stream_variables(path: Path) -> Iterator[StreamedVariable]:
    """Yield each variable in the file, or nothing for version 4, which has no elements."""
    if is_version_4(path):
        return
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        byte_order = "<" if header.endswith(_LITTLE_ENDIAN_MARK) else ">"

        while True:
            tag = file.read(TAG_BYTES)
            if len(tag) < TAG_BYTES:
                return
            kind, n_bytes = struct.unpack(f"{byte_order}II", tag)
            end = file.tell() + n_bytes

            blocks = _read_blocks(file, n_bytes)
            if kind == _COMPRESSED_KIND:  # The data unpacks to a whole element, with a tag.
                blocks = _decompress(blocks)
                first_block = next(blocks, b"")
            else:
                first_block = tag + next(blocks, b"")
            yield StreamedVariable(byte_order, first_block, later_blocks=blocks)
            file.seek(end)


def _read_blocks(file: IO[bytes], n_bytes: int) -> Iterator[bytes]:
    """Yield the next `n_bytes` of the file in blocks, or fewer bytes if the file ends first."""
    while n_bytes > 0:
        block = file.read(min(n_bytes, BLOCK_BYTES))
        if not block:
            return
        n_bytes -= len(block)
        yield block


def _decompress(compressed_blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield the unpacked data in blocks of at most `BLOCK_BYTES`."""
    decompressor = zlib.decompressobj()
    for pending_bytes in compressed_blocks:
        while pending_bytes and not decompressor.eof:
            yield decompressor.decompress(pending_bytes, BLOCK_BYTES)
            pending_bytes = decompressor.unconsumed_tail


def split_elements(content: memoryview, byte_order: str) -> Iterator[MatElement]:
    """Yield the consecutive elements in `content`."""
    start = 0
    while start + TAG_BYTES <= len(content):
        kind, n_bytes = struct.unpack_from(f"{byte_order}II", content, start)

        # A small element fits inside its tag: two bytes of length, two of kind, and four of data.
        n_small_bytes, small_kind = divmod(kind, 2**16)
        if n_small_bytes:
            data_start = start + _SMALL_TAG_BYTES
            yield MatElement(small_kind, content[data_start : data_start + n_small_bytes])
            start += TAG_BYTES
        else:
            data_start = start + TAG_BYTES
            yield MatElement(kind, content[data_start : data_start + n_bytes])
            n_padding_bytes = -n_bytes % TAG_BYTES
            start = data_start + n_bytes + n_padding_bytes
