"""Limits on a file's unpacked size, so that a small file cannot fill the memory.

The readers of .npy, .npz, .mat, .h5 and .xlsx files check these limits before allocating memory.
Other readers limit the file's own size: to 100 MB for a CSV file or a policy's weights, and to 1 MB
for a scenario file.
"""

import copy
import zipfile
from pathlib import Path

from d2d_env.errors import InputError

MAX_ARRAY_BYTES = 2_000_000_000  # Each value counts as at least 8 bytes, the size of a float64.
MAX_TEXT_BYTES = 100_000_000  # This limit is far lower, since parsing makes one object per cell.
BLOCK_BYTES = 2**20
_BYTES_PER_MB = 10**6

# These members of a workbook's archive hold its cells.
_CELL_MEMBERS = ("xl/worksheets/", "xl/sharedStrings.xml", "xl/calcChain.xml")
# The other members, such as the styles, have this lower limit, since they take a hundred times
# their size in memory when loaded.
_MAX_FORMATTING_BYTES = 5_000_000


def check_unpacked_size(path: Path, n_bytes: int, max_bytes: int | None = None) -> None:
    """Raise if `n_bytes` is over `max_bytes`, which defaults to `MAX_ARRAY_BYTES`.

    The file's own size is added to the limit, so that an uncompressed export of any size opens.
    """
    max_bytes = max_bytes or MAX_ARRAY_BYTES
    if n_bytes > max_bytes + path.stat().st_size:
        raise InputError(
            f"{path} would unpack to at least {n_bytes // _BYTES_PER_MB:,} MB. The limit is "
            f"{max_bytes // _BYTES_PER_MB:,} MB more than the file's own size: split it."
        )


def check_compression(path: Path, archive: zipfile.ZipFile) -> None:
    """Raise unless each member is uncompressed or deflated.

    For any other compression method, zipfile sets no limit on how much it unpacks at once.
    """
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} has an unusual kind of compression. Save it again.")


def check_workbook_archive(path: Path, archive: zipfile.ZipFile) -> None:
    """Raise unless the sizes that a workbook's archive states are true, and within the limits."""
    check_compression(path, archive)

    members = archive.infolist()
    total_bytes = sum(member.file_size for member in members)
    check_unpacked_size(path, total_bytes, MAX_TEXT_BYTES)

    formatting = [member for member in members if not member.filename.startswith(_CELL_MEMBERS)]
    formatting_bytes = sum(member.file_size for member in formatting)
    check_unpacked_size(path, formatting_bytes, _MAX_FORMATTING_BYTES)

    # The checks above trust the stated sizes, and openpyxl enforces no limit. So verify the sizes.
    for member in members:
        if _measure_size(archive, member) != member.file_size:
            raise InputError(f"{path} is damaged: a part has another size than it states.")


def _measure_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """Return a member's unpacked size in bytes, counting at most one block past its stated size."""
    # zipfile stops reading at the stated size. To detect any excess, state a larger size.
    enlarged = copy.copy(member)
    enlarged.file_size += BLOCK_BYTES

    n_bytes = 0
    with archive.open(enlarged) as stream:
        while block := stream.read(BLOCK_BYTES):
            n_bytes += len(block)
    return n_bytes
