"""Reading a flat TOML, JSON or YAML file into a validated model, with errors that give the line."""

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
Pairs = list[tuple[str, Any]]
VERSION = 1
_MAX_BYTES = 1_000_000
_KEY = re.compile(r"""(\w[\w -]{0,60})["']?\s*[:=]""")
_VALUES_HINT = 'Numbers take a decimal point, and a power with a unit takes quotes: "23 dBm".'
_JSON_HINT = (
    "JSON has no comments, no comma after the last field, and double quotes around each name and "
    'each value with a unit: "23 dBm".'
)


def field_name(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def _parse_toml(text: str) -> Pairs | None:
    return list(tomllib.loads(text).items())


def _parse_json(text: str) -> Pairs | None:
    content = json.loads(text, object_pairs_hook=lambda pairs: {"pairs": pairs})
    return content["pairs"] if isinstance(content, dict) else None


def _parse_yaml(text: str) -> Pairs | None:
    """Values stay text for the model to read: YAML 1.1 takes 1e-7 for a word and 010 for 8."""
    root = yaml.compose(text.expandtabs(2), yaml.BaseLoader)
    if not isinstance(root, yaml.MappingNode):
        return None
    pairs = []
    for key, value in root.value:
        is_list = isinstance(value, yaml.SequenceNode)
        items = value.value if is_list else [value]
        if not all(isinstance(node, yaml.ScalarNode) for node in [key, *items]):
            raise ValueError(f"line {key.start_mark.line + 1} nests fields; put them at the top")
        pairs.append((key.value, [item.value for item in items] if is_list else value.value))
    return pairs


_PARSERS = {".toml": _parse_toml, ".json": _parse_json, ".yaml": _parse_yaml, ".yml": _parse_yaml}


def _place(path: Path, text: str, field: str | None) -> str:
    """The file, and the last line that sets the field."""
    lines = [
        number
        for number, line in enumerate(text.split("\n"), start=1)
        if any(field_name(key) == field for key in _KEY.findall(line.split("#")[0]))
    ]
    return f"{path}, line {lines[-1]}" if lines else str(path)


def read_fields(path: Path, model: type[Model]) -> Model:
    parse = _PARSERS.get(path.suffix.lower())
    if parse is None:
        raise InputError(f"{path}: the file's name must end in {', '.join(_PARSERS)}.")
    text = read_text(path, _MAX_BYTES)
    try:
        pairs = parse(text)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        reason = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        kind = path.suffix[1:].upper()
        hint = _JSON_HINT if kind == "JSON" else _VALUES_HINT
        raise InputError(f"{path} is not valid {kind}: {reason}. {hint}") from None
    if not pairs:
        raise InputError(f"{path} sets no fields. Write each {model.noun} at the top level.")
    fields: dict[str, Any] = {}
    try:
        for key, value in pairs:
            name = field_name(key)
            if name in fields:
                raise FieldError(f"{name} is set twice. Keep one.", name)
            if isinstance(value, dict):
                raise FieldError(f"{name} nests fields. Put them at the top level.", name)
            fields[name] = value.strip() if isinstance(value, str) else value
        version = str(fields.pop("version", VERSION)).removesuffix(".0")
        check_version(path, int(version) if version.isdecimal() else version, VERSION)
        return model(**fields)
    except FieldError as error:
        raise InputError(f"{_place(path, text, error.field)}: {error}") from None
