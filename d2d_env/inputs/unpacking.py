"""How far a file may unpack. Each reader of a packed format checks this before it takes memory.

That covers .npy, .npz, .mat, .h5 and .xlsx files. Their own readers hold a CSV file or a policy's
weights to 100 MB, and a scenario file to 1 MB.
"""

import copy
import zipfile
from pathlib import Path

from d2d_env.errors import InputError

MOST_ARRAY_BYTES = 2_000_000_000  # In double precision.
MOST_TEXT_BYTES = 100_000_000  # Far less, since parsing makes an object of each cell.
BLOCK_BYTES = 2**20
# A workbook's other parts, such as its styles, take a hundred times their size as they are loaded.
_CELL_PARTS = ("xl/worksheets/", "xl/sharedStrings.xml", "xl/calcChain.xml")
_MOST_FORMATTING_BYTES = 5_000_000


def check_unpacked_size(path: Path, n_bytes: int, most_bytes: int | None = None) -> None:
    """Raise if `n_bytes` is over the limit. That is `MOST_ARRAY_BYTES`, unless another is given.

    The file's own size is allowed on top, so that an uncompressed export of any size opens.
    """
    most_bytes = most_bytes or MOST_ARRAY_BYTES
    if n_bytes > most_bytes + path.stat().st_size:
        raise InputError(
            f"{path} would unpack to at least {n_bytes // 10**6:,} MB. The limit is "
            f"{most_bytes // 10**6:,} MB more than the file's own size: split it."
        )


def check_workbook(path: Path, archive: zipfile.ZipFile) -> None:
    """Check the sizes that the archive states, to which `check_stated_sizes` holds it."""
    check_compression(path, archive)
    parts = archive.infolist()
    check_unpacked_size(path, sum(part.file_size for part in parts), MOST_TEXT_BYTES)
    formatting = [part for part in parts if not part.filename.startswith(_CELL_PARTS)]
    check_unpacked_size(path, sum(part.file_size for part in formatting), _MOST_FORMATTING_BYTES)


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
