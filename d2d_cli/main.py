"""The entry point, which turns a user's mistake into one line instead of a traceback."""

import contextlib
import gc
import io
import sys
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path

import typer

from d2d_cli.commands import bench, curves, export, paper, published, run, scenario, sweep, train

_USER_ERROR_EXIT_CODE = 2
_OLDEST_GENERATION_THRESHOLD = 100  # Python's default is 10.

app = typer.Typer(
    help="Energy-efficient D2D power control: a benchmark with a known equilibrium.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command("bench")(bench.bench)
app.command("run")(run.run)
app.command("paper")(paper.paper)
app.command("published")(published.published)
app.command("train")(train.train)
app.command("sweep")(sweep.sweep)
app.command("curves")(curves.curves)
app.command("scenario")(scenario.show_scenario)
app.command("export")(export.export)


def run_as_program() -> None:
    """Run `main` in a process that is ours alone, and so may tune its garbage collector."""
    # Numba and Matplotlib keep very many objects for good. Searching them all for cycles as often
    # as Python does by default, and again on leaving, takes nearly a second of a report's time.
    young_threshold, middle_threshold, _ = gc.get_threshold()
    gc.set_threshold(young_threshold, middle_threshold, _OLDEST_GENERATION_THRESHOLD)
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    """Run the command that the arguments name. By default, they are the process's own."""
    # A user's module:callable may be in this folder. It goes last, so that it hides no library.
    sys.path.append(str(Path.cwd()))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name may not fit the terminal's encoding.

    try:
        with _printing_each_warning_once():
            # On Windows, Typer would expand "runs/*" itself, into several arguments.
            app(arguments, prog_name="d2d", windows_expand_args=False)
    except Exception as error:
        message = _message_for_user(error)
        if message is None:
            raise
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(_USER_ERROR_EXIT_CODE)


@contextlib.contextmanager
def _printing_each_warning_once() -> Iterator[None]:
    """Print each distinct warning of a block once, without its file and line."""
    printed: set[str] = set()

    def print_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in printed:
            printed.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = print_once
        yield


def _message_for_user(error: Exception) -> str | None:
    """Return the message for an error that the user can mend, or None for a fault of ours."""
    from d2d_env.errors import InputError, PhysicsError
    from d2d_env.inputs.plugins import describe_error, imported_files

    if isinstance(error, InputError | PhysicsError):
        return str(error)
    if isinstance(error, ModuleNotFoundError) and error.name == "stable_baselines3":
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer drops, pairs or channels."

    frames = traceback.extract_tb(error.__traceback__)
    is_from_users_code = any(frame.filename in imported_files for frame in frames)
    if is_from_users_code:
        return f"{describe_error(error)}."

    if isinstance(error, OSError):  # Standard output may lead to a full disk, for example.
        reason = error.strerror or error
        return f"{error.filename}: {reason}." if error.filename else f"{reason}."
    return None
