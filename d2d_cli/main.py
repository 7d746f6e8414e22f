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
    """Run `main` as a standalone program, where it is safe to tune the garbage collector."""
    # Numba and Matplotlib create many long-lived objects. Scanning them for cycles at Python's
    # default frequency, and again at exit, adds nearly a second to a report. So scan the oldest
    # generation less often, and call `gc.freeze` to skip the scan at exit.
    young_threshold, middle_threshold, _ = gc.get_threshold()
    gc.set_threshold(young_threshold, middle_threshold, _OLDEST_GENERATION_THRESHOLD)
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    """Run the command that `arguments` names. The default is the process's command line."""
    # A module that the user names, as in module:callable, may be in the working directory. That
    # directory goes last in sys.path, so that it shadows no library.
    sys.path.append(str(Path.cwd()))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # The terminal may be unable to encode a name.

    try:
        with _printing_each_warning_once():
            # We expand patterns such as "runs/*" ourselves. By default, Typer on Windows would
            # first turn a pattern into several arguments.
            app(arguments, prog_name="d2d", windows_expand_args=False)
    except Exception as error:
        message = _message_for_user(error)
        if message is None:
            raise
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(_USER_ERROR_EXIT_CODE)


@contextlib.contextmanager
def _printing_each_warning_once() -> Iterator[None]:
    """Within the block, print each distinct warning once, without its file and line."""
    printed: set[str] = set()

    def print_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in printed:
            printed.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = print_once
        yield


def _message_for_user(error: Exception) -> str | None:
    """Return the message for an error that the user can fix, or None for a bug in this package."""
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

    if isinstance(error, OSError):  # For example, standard output is a file on a full disk.
        reason = error.strerror or error
        return f"{error.filename}: {reason}." if error.filename else f"{reason}."
    return None
