"""`Dependencies`: all that a run reads, beside its own options and its gains or positions.

Whatever resumes, repeats or ships a run takes its list from here.

It covers a user's policies (folders, powers and code, with `others`), channel models
and rewards that are named as module:function, the user's own modules that any of that code imports,
and the scenario files of a `mix`. It does not cover data files that such code opens, modules that
it imports by a computed name, or installed libraries. Where a stored run lacks a checksum, a
warning names what is assumed to be unchanged.
"""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import load_policy
from d2d_baselines.policies.trained.training_distribution import mixed_scenario, names_a_file
from d2d_baselines.scoring.source import locate
from d2d_baselines.versions import release
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.inputs.plugins import file_of, imported_by, is_reference, moved_files
from d2d_env.scenario.unused import MODEL_FIELDS

OURSELVES = "d2d-env"


class Dependencies:
    """Each `add_` method notes some inputs with their checksums, and how to send them."""

    def __init__(self) -> None:
        self.code: set[str] = set()  # As `module:name` or `file.py:name`.
        self.paths: set[str] = set()  # Files and policies' folders, as the user typed them.
        self._checksums = {OURSELVES: release()}

    def add_code(self, names: Iterable[Any]) -> None:
        """Those that name a user's function. One given as an object cannot be checked."""
        for name in names:
            if isinstance(name, str) and is_reference(name) and "<" not in name:
                self.code.add(name)
                if file := file_of(name):
                    self._checksums[name] = _of_text(file)
                for path, file in imported_by(name).items():
                    self._checksums[f"{path}, which {name} imports"] = _of_text(file)

    def add_models(self, scenario: Scenario) -> None:
        """The scenario's own channel models."""
        self.add_code(getattr(scenario, field) for field in MODEL_FIELDS)

    def add_policy(self, text: str, scenario: Scenario) -> None:
        """A folder, a shipped agent, powers or code. A built-in rule adds nothing."""
        source = locate(text)
        if folder := source.trained_folder(scenario):
            self._checksums[stored_name(text, scenario)] = load_policy(folder).checksum
        elif source.kind == "powers":
            self._checksums[text] = _of_bytes(source.path)
        elif source.kind == "code":
            self.add_code([text])
        if source.kind == "folder":
            self.paths.add(source.typed_path)

    def add_training(self, settings: Mapping[str, Any], scenario: Scenario) -> None:
        """What the `TrainingSettings` name: a reward, the fixed role's policy, and a mix."""
        self.add_code([settings["reward"]])
        if settings["role"] != "all":
            self.add_policy(settings["others"], scenario)
        for entry in settings.get("mix", ()):
            self.add_models(mixed_scenario(entry, scenario))
            if names_a_file(entry):
                self.paths.add(entry)
                self._checksums[entry] = _of_text(moved_files.get(entry, Path(entry)))

    @property
    def checksums(self) -> dict[str, str]:
        """To store with the run."""
        return dict(sorted(self._checksums.items()))

    def check_unchanged(self, stored: Mapping[str, str], run: object, fix: str) -> list[str]:
        """Refuse a change to the user's files since `stored`. Returns what has changed of ours."""
        ours, unchecked = [], []
        for name, checksum in self.checksums.items():
            is_ours = name == OURSELVES or locate(name).kind == "shipped"
            if name not in stored:
                if not is_ours:
                    unchecked.append(name)
            elif stored[name] != checksum and is_ours:
                ours.append(name)
            elif stored[name] != checksum:
                raise InputError(f"Something has changed since {run}: {name}. {fix}")
        if unchecked:
            listed = "; ".join(unchecked)
            warn(f"{run} has no checksum of these, so they are assumed to be unchanged: {listed}.")
        return ours


def stored_name(text: str, scenario: Scenario) -> str:
    """A method's, which for a shipped agent names its preset too."""
    return shipped.full_name(text, scenario) if locate(text).kind == "shipped" else text


def _of_bytes(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _of_text(file: Path) -> str:
    """Whatever its line ends."""
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
