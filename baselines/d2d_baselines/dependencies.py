"""`Dependencies`: the code and files that a run reads, apart from its gains or positions.

Resuming a run, repeating it and sending it to another machine all use this list, which covers:

- a user's policies (folders, powers and code), including those given as `others`,
- channel models and rewards that are named as module:function,
- the user's own modules that any of that code imports,
- the scenario files of a `mix`.

The list does not cover data files that such code opens, modules that it imports by a computed name,
or installed libraries. If a stored run has no checksum for an input, the input is assumed to be
unchanged, with a warning.
"""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import load_policy
from d2d_baselines.policies.trained.mix import mixed_scenario, names_a_file
from d2d_baselines.scoring.source import locate
from d2d_baselines.versions import release
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.inputs.plugins import file_of, imported_by, is_reference, moved_files
from d2d_env.scenario.unused import MODEL_FIELDS

RELEASE_KEY = "d2d-env"  # The key of d2d-env's own entry among the checksums.


class Dependencies:
    """The inputs of a run, with their checksums. Each `add_` method records one kind of input.

    Attributes:
        code: The user's functions and classes, as `module:name` or `file.py:name`.
        paths: The files and policy folders that the run needs, as the user typed them.
    """

    def __init__(self) -> None:
        self.code: set[str] = set()
        self.paths: set[str] = set()
        self._checksums = {RELEASE_KEY: release()}

    def add_code(self, names: Iterable[Any]) -> None:
        """Record the user's code that these names refer to, and the user's modules it imports.

        Any value that is not such a name is ignored. That includes function objects, which cannot
        be checked for changes.
        """
        for name in filter(_is_importable_name, names):
            self.code.add(name)
            defining_file = file_of(name)
            if defining_file:
                self._checksums[name] = _text_checksum(defining_file)
            for path, imported_file in imported_by(name).items():
                self._checksums[f"{path}, which {name} imports"] = _text_checksum(imported_file)

    def add_models(self, scenario: Scenario) -> None:
        """Record the code of any channel models that the user wrote for the scenario."""
        self.add_code(getattr(scenario, field) for field in MODEL_FIELDS)

    def add_policy(self, text: str, scenario: Scenario) -> None:
        """Record a policy's folder, file of powers or code. A built-in rule adds nothing."""
        source = locate(text)
        folder = source.trained_folder(scenario)
        if folder:
            self._checksums[stored_name(text, scenario)] = load_policy(folder).checksum
        elif source.kind == "powers":
            self._checksums[text] = _binary_checksum(source.path)
        elif source.kind == "code":
            self.add_code([text])

        if source.kind == "folder":
            self.paths.add(source.typed_path)

    def add_training(self, settings: Mapping[str, Any], scenario: Scenario) -> None:
        """Record the inputs named in `TrainingSettings`: the reward, `others` and the mix."""
        self.add_code([settings["reward"]])
        if settings["role"] != "all":
            self.add_policy(settings["others"], scenario)
        for entry in settings.get("mix", ()):
            self.add_models(mixed_scenario(entry, scenario))
            if names_a_file(entry):
                self.paths.add(entry)
                scenario_file = moved_files.get(entry, Path(entry))
                self._checksums[entry] = _text_checksum(scenario_file)

    @property
    def checksums(self) -> dict[str, str]:
        """Each input's checksum by name, in sorted order, to be stored with the run."""
        return dict(sorted(self._checksums.items()))

    def check_unchanged(self, stored: Mapping[str, str], run: object, fix: str) -> list[str]:
        """Raise if a user's input has changed. Return the names of changed built-in inputs.

        Args:
            stored: The checksums that were stored with the run.
            run: The run's name in messages.
            fix: The last sentence of the error message, which tells the user what to do.
        """
        changed_built_ins = []
        unchecked_names = []
        for name, checksum in self.checksums.items():
            is_built_in = name == RELEASE_KEY or locate(name).kind == "shipped"
            if name not in stored:
                if not is_built_in:
                    unchecked_names.append(name)
            elif stored[name] != checksum:
                if not is_built_in:
                    raise InputError(f"Something has changed since {run}: {name}. {fix}")
                changed_built_ins.append(name)

        if unchecked_names:
            listed = "; ".join(unchecked_names)
            warn(f"{run} has no checksum of these, so they are assumed to be unchanged: {listed}.")
        return changed_built_ins


def stored_name(text: str, scenario: Scenario) -> str:
    """Return the name under which a method is stored: `agent@preset` for a shipped agent."""
    return shipped.full_name(text, scenario) if locate(text).kind == "shipped" else text


def _is_importable_name(name: Any) -> bool:
    # The name of a closure or a lambda has a part such as "<locals>", and cannot be imported.
    return isinstance(name, str) and is_reference(name) and "<" not in name


def _binary_checksum(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _text_checksum(file: Path) -> str:
    """Return a text file's SHA-256, which is the same for Windows and Unix line ends."""
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
