"""A frozen pydantic model whose errors read as one sentence that names the field."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from d2d_env.errors import FieldError, suggest


class ValidatedModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    noun: ClassVar[str] = "field"

    def __init__(self, /, **fields: Any) -> None:
        self._fill({}, fields)

    def replace(self, /, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        changed = object.__new__(type(self))
        changed._fill(dict(self), changes)
        return changed

    @classmethod
    def _merge(cls, kept: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
        """For fields whose meaning depends on others."""
        return kept | given

    @classmethod
    def _unknown(cls, name: str) -> str:
        return f"Unknown {cls.noun} {name!r}. {suggest(name, cls.model_fields)}"

    def _fill(self, kept: dict[str, Any], given: dict[str, Any]) -> None:
        for name, value in given.items():
            if name not in type(self).model_fields:
                raise FieldError(self._unknown(name), name)
            # pydantic would read true as 1.
            kind = type(self).model_fields[name].annotation
            if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
                raise FieldError(f"Bad {self.noun} {name} = {value}: it is no switch.", name)
        try:
            super().__init__(**self._merge(kept, given))
        except ValidationError as error:
            raise self._explain(error, given) from None

    @classmethod
    def _explain(cls, error: ValidationError, fields: Mapping[str, Any]) -> FieldError:
        errors = error.errors()
        # A field that was copied from a bad one is bad too, but only the given one can be mended.
        first = next((e for e in errors if e["loc"] and e["loc"][0] in fields), errors[0])
        cause = first.get("ctx", {}).get("error")
        if isinstance(cause, FieldError):
            return cause
        name = str(first["loc"][0])
        reason = str(cause or first["msg"]).rstrip(".")
        reason = reason[0].lower() + reason[1:] + ("" if reason.endswith("?") else ".")
        return FieldError(f"Bad {cls.noun} {name} = {fields.get(name)!r:.80}: {reason}", name)


def described(default: Any, description: str, **limits: Any) -> Any:
    return Field(default=default, description=description, **limits)


def any_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value
