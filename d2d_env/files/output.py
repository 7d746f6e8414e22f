"""`Output`: the one way in which we write files.

It has one writer at a time. Its files change together or not at all, and one that we did not write
is never touched.

- A killed run blocks no one. A kill at the wrong moment leaves a file such as
  INCOMPLETE-report.txt, beside some files of one run.
- A file counts as the user's if we did not write it, if it was edited, or if another kind of
  command wrote it. The hidden .d2d-written.json lists ours. A command is refused, before it
  works, if a user's file has a name that it may write. Training, sweeps and `save` refuse a folder
  that holds other files.
- Whatever a run goes on from has a checksum: checkpoints, policies, curve.json, and a sweep's plan
  and points.
- On a disk that has no locks, we write with a warning. Locks that a network disk keeps apart for
  each machine do not stop a run on another machine.
"""

import contextlib
import itertools
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from d2d_env.errors import InputError
from d2d_env.files.interrupts import ctrl_c_deferred
from d2d_env.files.lock import locked
from d2d_env.files.written import LIST_FILE, WrittenFiles, checksum_of

Content = str | bytes | Callable[[Path], object]  # A function writes to the path that it is given.
_WHY_INCOMPLETE = "d2d was stopped while it wrote here, so files are missing. Run it again.\n"
_WAIT_FOR_LIST_S = 600  # Another file's writer may be taking the checksum of a large export.


class Output:
    """From `claim_folder` or `claim_file`. Names are relative to `folder`.

    Attributes:
        owner: The kind of output, such as "report". It replaces no file of another kind.
    """

    def __init__(self, folder: Path, owner: str, scratch: Path) -> None:
        self.folder, self.owner, self._scratch = folder, owner, scratch
        self._marker = folder / f"INCOMPLETE-{owner}.txt"

    def check_may_write(self, names: Iterable[str]) -> None:
        """Raise if a user's file has one of these names. Call it before the work starts."""
        written = WrittenFiles(self.folder)
        in_the_way = [
            str(self.folder / name)
            for name in names
            if os.path.lexists(self.folder / name) and not written.is_unchanged(name, self.owner)
        ]
        if in_the_way:
            raise InputError(
                f"Cannot write over {', '.join(in_the_way)}: d2d replaces only its own files of "
                "this kind, and only if nobody has edited them. Move what is in the way, or choose "
                "another place."
            )

    def check_is_empty(self) -> None:
        """Raise if the folder holds anything. A run that starts there needs it for itself."""
        if entries := self.entries():
            raise InputError(
                f"A new {self.owner} needs an empty folder, but {self.folder} holds "
                f"{min(entries)}. Choose another folder."
            )

    def write(self, files: Mapping[str, Content], withdrawn: Collection[str] = ()) -> None:
        """Put these in place together, and remove an earlier run's that are `withdrawn`."""
        with self._staging(next(iter(files))):
            staged = {name: self._stage(name, content) for name, content in files.items()}
            checksums = {name: checksum_of(path) for name, path in staged.items()}
            # Else it could part a file from its entry in the list, or be lost as the lock is freed.
            with ctrl_c_deferred():
                self._put_in_place(staged, checksums, withdrawn)

    def replace(self, name: str, content: Content) -> None:
        """One file, where the caller has seen that there is none, or has read it as ours."""
        with self._staging(name):
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            self._stage(name, content).replace(self.folder / name)

    def entries(self) -> list[str]:
        """What the folder holds, but for hidden files and the remains of a killed write."""
        names = {path.name for path in self.folder.iterdir() if not path.name.startswith(".")}
        if self._marker.exists():
            written = WrittenFiles(self.folder)
            names -= {n for n in names if written.is_unchanged(n, self.owner)} | {self._marker.name}
        return sorted(names)

    @contextlib.contextmanager
    def _staging(self, first_name: str) -> Iterator[None]:
        try:
            with explaining_failure(self.folder / first_name, self._scratch):
                self._clear_scratch()
                self._scratch.mkdir(parents=True)
                yield
        finally:
            self._clear_scratch()

    def _clear_scratch(self) -> None:
        with ctrl_c_deferred():  # Interrupted, rmtree can close a descriptor twice and raise.
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _stage(self, name: str, content: Content) -> Path:
        path = self._scratch / f"new-{Path(name).name}"
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with path.open("rb+") as file:
            os.fsync(file.fileno())
        return path

    def _put_in_place(
        self,
        staged: Mapping[str, Path],
        checksums: Mapping[str, str | None],
        withdrawn: Collection[str],
    ) -> None:
        # The writers of single files share the folder's list.
        with locked(self.folder / ".d2d-written.lock", self.folder, _WAIT_FOR_LIST_S):
            written = WrittenFiles(self.folder)
            stale = [n for n in withdrawn if n not in staged and written.lists(n, self.owner)]
            stale = [name for name in stale if (self.folder / name).exists()]
            present = {name: checksum_of(self.folder / name) for name in staged}
            changed = [name for name in staged if present[name] != checksums[name]]
            self.check_may_write([*changed, *stale])  # One may have come during the work.
            self._write_list(written.with_files(checksums, present, self.owner))
            if len(staged) + len(stale) > 1:
                self._swap(staged, stale)
            else:
                [(name, path)] = staged.items()
                path.replace(self.folder / name)
            if stale:
                self._write_list(WrittenFiles(self.folder).with_files({}, {}, self.owner))

    def _write_list(self, text: str) -> None:
        new_list = self._stage(LIST_FILE, text)
        # In a shared folder, the list may be another user's. Our files then count as theirs.
        with contextlib.suppress(PermissionError):
            new_list.replace(self.folder / LIST_FILE)

    def _swap(self, staged: Mapping[str, Path], stale: Collection[str]) -> None:
        """Move all the old files out before a new one comes, so not even a kill mixes two runs."""
        old = [self.folder / name for name in (*staged, *stale)]
        moves = [(path, self._scratch / f"old-{path.name}") for path in old if path.exists()]
        moves += [(path, self.folder / name) for name, path in staged.items()]
        if not self._marker.exists():
            moves.insert(0, (self._stage(self._marker.name, _WHY_INCOMPLETE), self._marker))
        _move_all(moves)
        self._marker.unlink()


@contextlib.contextmanager
def explaining_failure(target: Path, scratch: Path | None = None) -> Iterator[None]:
    """Turn a failed write into an `InputError`. Files in `scratch` are named as `target`."""
    try:
        yield
    except OSError as error:
        named = (Path(name) for name in (error.filename, error.filename2) if name)
        path = next((path for path in named if scratch not in (path, *path.parents)), target)
        fix = "Choose another place."
        if isinstance(error, PermissionError):
            fix = "Check that you may write there. If a spreadsheet has it open, close it."
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {fix}") from error


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Make all these moves, each to a free name. After an error, undo those that were made."""
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise


def check_folder(folder: Path) -> None:
    """Refuse, before any long work, a folder that could not be written at the end of it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, and not a folder. Choose another place.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"You may not write into {nearest}. Choose another place.")


@contextlib.contextmanager
def _claim(folder: Path, guarded: Path, owner: str, prefix: str) -> Iterator[Output]:
    check_folder(folder)
    made = list(itertools.takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    try:
        with explaining_failure(folder):
            folder.mkdir(parents=True, exist_ok=True)
        with locked(folder / f"{prefix}.lock", guarded):
            yield Output(folder, owner, folder / f"{prefix}.partial")
    finally:
        with contextlib.suppress(OSError):  # Only if nothing was written, as after a mistake.
            for path in made:
                path.rmdir()


def claim_folder(folder: Path, owner: str) -> contextlib.AbstractContextManager[Output]:
    """Claim it before the work starts, so that a second writer is refused at once."""
    return _claim(folder, folder, owner, ".d2d")


def claim_file(path: Path, owner: str) -> contextlib.AbstractContextManager[Output]:
    """Likewise one file. Others may write beside it meanwhile."""
    return _claim(path.parent, path, owner, f".d2d-{path.name[:100]}")
