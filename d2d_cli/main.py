"""The entry point, which turns a user's mistake into one line instead of a traceback."""

import gc
import io
import sys
import traceback
import warnings
from pathlib import Path

import typer

from d2d_cli.commands import bench, curves, export, paper, published, run, scenario, sweep, train

app = typer.Typer(
    help="Energy-efficient D2D power control: a benchmark with a known equilibrium.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (bench.bench, run.run, paper.paper, published.published, train.train, sweep.sweep):
    app.command()(command)
app.command()(curves.curves)
app.command("scenario")(scenario.show_scenario)
app.command()(export.export)


def _explain(error: Exception) -> str | None:
    """The message for an error that the user can mend, or None for a fault of ours."""
    from d2d_env.errors import InputError, PhysicsError
    from d2d_env.inputs.plugins import describe_error, imported_files

    if isinstance(error, InputError | PhysicsError):
        return str(error)
    if isinstance(error, ModuleNotFoundError) and error.name == "stable_baselines3":
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer drops, pairs or channels."
    if any(frame.filename in imported_files for frame in traceback.extract_tb(error.__traceback__)):
        return f"{describe_error(error)}."
    if isinstance(error, OSError):  # Such as a full disk beneath standard output.
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}."
    return None


def main(arguments: list[str] | None = None) -> None:
    sys.path.append(str(Path.cwd()))  # For module:callable. Last, so that it hides no library.
    said: set[str] = set()

    def say_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name may not fit the terminal's encoding.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = say_once
            # On Windows, Typer would expand "runs/*" itself, into several arguments.
            app(arguments, prog_name="d2d", windows_expand_args=False)
    except Exception as error:
        if (message := _explain(error)) is None:
            raise
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2)


def run_as_program() -> None:
    """Run `main` in a process that is ours alone, and so may tune its garbage collector."""
    # Numba and Matplotlib keep very many objects for good. Searching them all for cycles as often
    # as Python does by default, and again on leaving, takes nearly a second of a report's time.
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 100)
    try:
        main()
    finally:
        gc.freeze()
