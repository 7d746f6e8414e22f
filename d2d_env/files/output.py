"""All files are written through this module: claim a folder or a file, and use its `Output`.

An output has one writer at a time. Its files change together or not at all, and a file that we did
not write is never touched.

- A killed run leaves no lock held. If it is killed while moving files into place, it leaves a
  marker such as INCOMPLETE-report.txt. Some files are then missing, but the files of two runs
  are never mixed.
- A file counts as the user's if we did not write it, if it was edited, or if another kind of
  command wrote it. The hidden .d2d-written.json lists our files.
- A command is refused, before it starts its work, if a user's file has a name that the command may
  write. Training, sweeps and `save` refuse a folder that holds other files.
- Every file that a run resumes from has a checksum: checkpoints, policies, curve.json, and a
  sweep's plan and points.
- On a disk that has no locks, we write with a warning. If a network disk does not share locks
  between machines, a run on another machine is not locked out.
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

# A file's text, its bytes, or a function that takes a path and writes the file to that path.
Content = str | bytes | Callable[[Path], object]

_MARKER_TEXT = "d2d was stopped while it wrote here, so files are missing. Run it again.\n"
_LIST_LOCK_FILE = ".d2d-written.lock"
# The wait for the list's lock is long, since its holder may be hashing a large export.
_WAIT_FOR_LIST_S = 600
_MAX_NAME_IN_PREFIX = 100  # This keeps hidden files' names within the file system's limit.


class Output:
    """The writer of a claimed folder or file, which `claim_folder` or `claim_file` provides.

    Each file is first staged, which means written to a hidden scratch folder, and is then moved
    into place.

    Attributes:
        folder: The folder to which all names of files are relative.
        owner: The kind of output, such as "report". Only files of this kind are replaced.
    """

    def __init__(self, folder: Path, owner: str, scratch: Path) -> None:
        self.folder = folder
        self.owner = owner
        self._scratch = scratch
        self._marker = folder / f"INCOMPLETE-{owner}.txt"

    def check_may_write(self, names: Iterable[str]) -> None:
        """Raise if a user's file has one of these names. Call this before the work starts."""
        written = WrittenFiles(self.folder)
        blocking_paths = []
        for name in names:
            path = self.folder / name
            if os.path.lexists(path) and not written.is_unchanged(name, self.owner):
                blocking_paths.append(str(path))

        if blocking_paths:
            raise InputError(
                f"Cannot write over {', '.join(blocking_paths)}: d2d replaces only its own files "
                "of this kind, and only if nobody has edited them. Move what is in the way, or "
                "choose another place."
            )

    def check_is_empty(self) -> None:
        """Raise if the folder holds any visible file, since a new run needs an empty folder."""
        if entries := self.visible_names():
            raise InputError(
                f"A new {self.owner} needs an empty folder, but {self.folder} holds "
                f"{min(entries)}. Choose another folder."
            )

    def visible_names(self) -> list[str]:
        """Return the names in the folder, except hidden files and the remains of a killed write."""
        names = {path.name for path in self.folder.iterdir() if not path.name.startswith(".")}
        if self._marker.exists():
            written = WrittenFiles(self.folder)
            remains = {name for name in names if written.is_unchanged(name, self.owner)}
            names -= remains
            names.discard(self._marker.name)
        return sorted(names)

    def write(self, files: Mapping[str, Content], withdrawn: Collection[str] = ()) -> None:
        """Put the files in place together. Remove any earlier run's files named in `withdrawn`."""
        first_name = next(iter(files))
        with self._staging(first_name):
            staged = {name: self._stage(name, content) for name, content in files.items()}
            checksums = {name: checksum_of(path) for name, path in staged.items()}

            # Ctrl-C is deferred, since it could leave the files and the list inconsistent. It could
            # also be lost if it arrived while the lock was being released.
            with ctrl_c_deferred(), self._list_locked():
                self._put_in_place(staged, checksums, withdrawn)

    def replace(self, name: str, content: Content) -> None:
        """Write one file, without checking or updating the list of our files.

        The caller must have checked that the file does not exist, or that d2d-env wrote it.
        """
        path = self.folder / name
        with self._staging(name):
            path.parent.mkdir(parents=True, exist_ok=True)
            self._stage(name, content).replace(path)

    @contextlib.contextmanager
    def _staging(self, name_in_errors: str) -> Iterator[None]:
        """Provide an empty scratch folder inside the block, and explain any write that fails."""
        try:
            with explaining_failure(self.folder / name_in_errors, self._scratch):
                self._remove_scratch()
                self._scratch.mkdir(parents=True)
                yield
        finally:
            self._remove_scratch()

    def _remove_scratch(self) -> None:
        with ctrl_c_deferred():  # An interrupted rmtree can close a descriptor twice, and raise.
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _stage(self, name: str, content: Content) -> Path:
        """Write the content to the scratch folder, flush it to the disk, and return its path."""
        path = self._scratch / f"new-{Path(name).name}"
        if callable(content):
            content(path)
        elif isinstance(content, str):
            path.write_bytes(content.encode())
        else:
            path.write_bytes(content)

        with path.open("rb+") as file:
            os.fsync(file.fileno())
        return path

    def _list_locked(self) -> contextlib.AbstractContextManager[None]:
        """Lock the folder's list of our files, which several `claim_file` writers may share."""
        return locked(self.folder / _LIST_LOCK_FILE, self.folder, wait_s=_WAIT_FOR_LIST_S)

    def _put_in_place(
        self,
        staged: Mapping[str, Path],
        checksums: Mapping[str, str | None],
        withdrawn: Collection[str],
    ) -> None:
        """Add the staged files to our list, move them into place, and remove withdrawn files."""
        written = WrittenFiles(self.folder)
        names_to_remove = []
        for name in withdrawn:
            is_obsolete = name not in staged and written.lists(name, self.owner)
            if is_obsolete and (self.folder / name).exists():
                names_to_remove.append(name)

        # Check again, since a user may have added or edited a file while the work was running.
        old_checksums = {name: checksum_of(self.folder / name) for name in staged}
        names_to_change = [name for name in staged if old_checksums[name] != checksums[name]]
        self.check_may_write([*names_to_change, *names_to_remove])

        self._write_list(written.updated_text(checksums, old_checksums, self.owner))
        if len(staged) + len(names_to_remove) > 1:
            self._swap_files(staged, names_to_remove)
        else:  # A single move is atomic, so it needs no marker.
            [(name, staged_path)] = staged.items()
            staged_path.replace(self.folder / name)

        if names_to_remove:
            self._unlist_removed_files()

    def _unlist_removed_files(self) -> None:
        written = WrittenFiles(self.folder)
        text = written.updated_text(new_checksums={}, replaced_checksums={}, owner=self.owner)
        self._write_list(text)

    def _write_list(self, text: str) -> None:
        new_list = self._stage(LIST_FILE, text)
        # In a shared folder, another user may own the list. Our files then stay unlisted.
        with contextlib.suppress(PermissionError):
            new_list.replace(self.folder / LIST_FILE)

    def _swap_files(self, staged: Mapping[str, Path], names_to_remove: Collection[str]) -> None:
        """Move all the old files out, then the new files in, so that old and new never mix.

        If the process is killed part-way, the marker file shows that the folder is incomplete.
        """
        moves = []
        if not self._marker.exists():
            staged_marker = self._stage(self._marker.name, _MARKER_TEXT)
            moves.append((staged_marker, self._marker))
        for name in (*staged, *names_to_remove):
            old_path = self.folder / name
            if old_path.exists():
                moves.append((old_path, self._scratch / f"old-{old_path.name}"))
        for name, staged_path in staged.items():
            moves.append((staged_path, self.folder / name))

        _move_all_or_none(moves)
        self._marker.unlink()


def _move_all_or_none(moves: Sequence[tuple[Path, Path]]) -> None:
    """Move each source to its target, which must not exist. After an error, undo the moves."""
    attempted = []
    try:
        for source, target in moves:
            attempted.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(attempted):
            if not source.exists():
                target.replace(source)
        raise


def claim_folder(folder: Path, owner: str) -> contextlib.AbstractContextManager[Output]:
    """Return a context that locks the folder for one writer, and yields its `Output`.

    Enter it before the work starts, so that a second writer is refused at once.
    """
    return _claim(folder, guarded=folder, owner=owner, hidden_prefix=".d2d")


def claim_file(path: Path, owner: str) -> contextlib.AbstractContextManager[Output]:
    """Return a context that locks one file for one writer, and yields its `Output`.

    Other runs may meanwhile write other files in the same folder.
    """
    hidden_prefix = f".d2d-{path.name[:_MAX_NAME_IN_PREFIX]}"
    return _claim(path.parent, guarded=path, owner=owner, hidden_prefix=hidden_prefix)


@contextlib.contextmanager
def _claim(folder: Path, guarded: Path, owner: str, hidden_prefix: str) -> Iterator[Output]:
    """Make the folder, lock `guarded`, and yield the output."""
    check_folder(folder)
    folder_and_parents = (folder, *folder.parents)
    new_folders = list(itertools.takewhile(lambda path: not path.exists(), folder_and_parents))
    try:
        with explaining_failure(folder):
            folder.mkdir(parents=True, exist_ok=True)
        with locked(folder / f"{hidden_prefix}.lock", guarded):
            yield Output(folder, owner, scratch=folder / f"{hidden_prefix}.partial")
    finally:
        # If the run wrote nothing, remove the new folders. `rmdir` fails unless a folder is empty.
        with contextlib.suppress(OSError):
            for path in new_folders:
                path.rmdir()


def check_folder(folder: Path) -> None:
    """Raise if the folder cannot be made or written to. Call this before any long work."""
    folder_and_parents = (folder, *folder.absolute().parents)
    existing_path = next(path for path in folder_and_parents if path.exists())
    if not existing_path.is_dir():
        raise InputError(f"{existing_path} is a file, and not a folder. Choose another place.")
    if not os.access(existing_path, os.W_OK):
        raise InputError(f"You may not write into {existing_path}. Choose another place.")


@contextlib.contextmanager
def explaining_failure(target: Path, scratch: Path | None = None) -> Iterator[None]:
    """Turn a failed write inside the block into an `InputError` that names the file and a fix."""
    try:
        yield
    except OSError as error:
        path = _path_to_report(error, target, scratch)
        reason = error.strerror or error
        if isinstance(error, PermissionError):
            fix = "Check that you may write there. If a spreadsheet has it open, close it."
        else:
            fix = "Choose another place."
        raise InputError(f"Cannot write {path}: {reason}. {fix}") from error


def _path_to_report(error: OSError, target: Path, scratch: Path | None) -> Path:
    """Return the first path that the error names outside the scratch folder, or else `target`."""
    for filename in (error.filename, error.filename2):
        if not filename:
            continue
        path = Path(filename)
        is_in_scratch = scratch in (path, *path.parents)
        if not is_in_scratch:
            return path
    return target
