"""Reads a flat TOML, JSON or YAML file into a validated model, with errors that give the line."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import yaml

from d2d_env.errors import FieldError, InputError
from d2d_env.inputs.text import read_text
from d2d_env.inputs.validated import ValidatedModel
from d2d_env.inputs.versioned import check_version

Model = TypeVar("Model", bound=ValidatedModel)
# A file's keys and values. Unlike a dict, a list still shows a key that was set twice.
Entries = list[tuple[str, Any]]

VERSION = 1
_MAX_BYTES = 1_000_000
_KEY = re.compile(r"""(\w[\w -]{0,60})["']?\s*[:=]""")  # A name before ":" or "=", in any format.
_VALUES_HINT = 'Numbers take a decimal point, and a power with a unit takes quotes: "23 dBm".'
_JSON_HINT = (
    "JSON has no comments, no comma after the last field, and double quotes around each name and "
    'each value with a unit: "23 dBm".'
)


def read_fields(path: Path, model: type[Model]) -> Model:
    """Return an instance of `model` with the fields that a file sets."""
    if path.suffix.lower() not in _PARSERS:
        raise InputError(f"{path}: the file's name must end in {', '.join(_PARSERS)}.")
    text = read_text(path, _MAX_BYTES)
    entries = _parse(path, text)
    if not entries:
        raise InputError(f"{path} sets no fields. Write each {model.noun} at the top level.")

    try:
        fields = _as_fields(entries)
        _check_file_version(path, fields.pop("version", VERSION))
        return model(**fields)
    except FieldError as error:
        raise InputError(f"{_locate_field(error.field, path, text)}: {error}") from None


def field_name(text: str) -> str:
    """Convert a key to a field's name: "Cell radius-m" becomes "cell_radius_m"."""
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def _parse(path: Path, text: str) -> Entries | None:
    """Return the entries of a file's text, or None if its top level is not a mapping."""
    parser = _PARSERS[path.suffix.lower()]
    try:
        return parser(text)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        message = str(error).replace('in "<unicode string>", ', "at ")
        reason = " ".join(message.split())
        file_format = path.suffix.removeprefix(".").upper()
        hint = _JSON_HINT if file_format == "JSON" else _VALUES_HINT
        raise InputError(f"{path} is not valid {file_format}: {reason}. {hint}") from None


def _parse_toml(text: str) -> Entries | None:
    return list(tomllib.loads(text).items())


def _parse_json(text: str) -> Entries | None:
    # The hook keeps repeated keys, and wraps them in a dict to distinguish an object from an array.
    content = json.loads(text, object_pairs_hook=lambda entries: {"entries": entries})
    return content["entries"] if isinstance(content, dict) else None


def _parse_yaml(text: str) -> Entries | None:
    # Values stay as text for pydantic to parse. YAML 1.1 would read 1e-7 as a string and 010 as 8.
    root = yaml.compose(text.expandtabs(2), yaml.BaseLoader)
    if not isinstance(root, yaml.MappingNode):
        return None

    entries: Entries = []
    for key_node, value_node in root.value:
        is_list = isinstance(value_node, yaml.SequenceNode)
        item_nodes = value_node.value if is_list else [value_node]
        if not all(isinstance(node, yaml.ScalarNode) for node in [key_node, *item_nodes]):
            line = key_node.start_mark.line + 1
            raise ValueError(f"line {line} nests fields; put them at the top")
        value = [node.value for node in item_nodes] if is_list else value_node.value
        entries.append((key_node.value, value))
    return entries


_PARSERS = {".toml": _parse_toml, ".json": _parse_json, ".yaml": _parse_yaml, ".yml": _parse_yaml}


def _as_fields(entries: Entries) -> dict[str, Any]:
    """Return the values by field name, or raise if a field is repeated or nested."""
    fields: dict[str, Any] = {}
    for key, value in entries:
        name = field_name(key)
        if name in fields:
            raise FieldError(f"{name} is set twice. Keep one.", name)
        if isinstance(value, dict):
            raise FieldError(f"{name} nests fields. Put them at the top level.", name)
        fields[name] = value.strip() if isinstance(value, str) else value
    return fields


def _check_file_version(path: Path, written_version: Any) -> None:
    """Raise unless we can read this version, which may be written as 1, 1.0 or "1"."""
    text = str(written_version).removesuffix(".0")
    version = int(text) if text.isdecimal() else text
    check_version(path, version, VERSION)


def _locate_field(field: str | None, path: Path, text: str) -> str:
    """Return the file's path, and the number of the last line that sets the field, if any."""
    location = str(path)
    for number, line in enumerate(text.split("\n"), start=1):
        uncommented_text, _, _ = line.partition("#")
        keys = _KEY.findall(uncommented_text)
        if any(field_name(key) == field for key in keys):
            location = f"{path}, line {number}"
    return location
