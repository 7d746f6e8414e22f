"""How far a file may unpack. Each reader of a packed format checks this before it takes memory.

That covers .npy, .npz, .mat, .h5 and .xlsx files. Their own readers hold a table or a policy's
weights to 100 MB, and a scenario file to 1 MB.
"""

import copy
import zipfile
from pathlib import Path

from d2d_env.errors import InputError

# Measured numbers hardly compress, so only a file of blanks or repeats comes near this.
MOST_EXPANSION = 100
# Any file may take this much as arrays, or as text to parse, whose objects are far larger.
ARRAY_ALLOWANCE, TEXT_ALLOWANCE = 100_000_000, 5_000_000
BLOCK_BYTES = 2**20


def unpacking_limit(path: Path, allowance: int = ARRAY_ALLOWANCE) -> int:
    return max(allowance, MOST_EXPANSION * path.stat().st_size)


def check_unpacked_size(path: Path, n_bytes: int, allowance: int = ARRAY_ALLOWANCE) -> None:
    if n_bytes > unpacking_limit(path, allowance):
        raise InputError(
            f"{path} has {path.stat().st_size:,} bytes, and would unpack to at least {n_bytes:,}. "
            f"The limit is {MOST_EXPANSION} times a file's size, or else {allowance // 10**6} MB. "
            "If it is sound, save it without compression and without empty parts."
        )


def check_archive(path: Path, archive: zipfile.ZipFile, allowance: int = ARRAY_ALLOWANCE) -> None:
    """Go by the sizes that it states, to which `check_stated_sizes` holds it."""
    check_compression(path, archive)
    check_unpacked_size(path, sum(member.file_size for member in archive.infolist()), allowance)


def check_compression(path: Path, archive: zipfile.ZipFile) -> None:
    for member in archive.infolist():
        # Python unpacks the other kinds without any bound.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} has an unusual kind of compression. Save it again.")


def check_stated_sizes(path: Path, archive: zipfile.ZipFile) -> None:
    """For an archive that another library will read: no member is longer than it says."""
    for stated in archive.infolist():
        longer, n_bytes = copy.copy(stated), 0
        longer.file_size += BLOCK_BYTES
        with archive.open(longer) as member:
            while block := member.read(BLOCK_BYTES):
                n_bytes += len(block)
        if n_bytes != stated.file_size:
            raise InputError(f"{path} is damaged: a part has another size than it states.")
