"""A frozen pydantic model whose errors read as one sentence that names the field."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from d2d_env.errors import FieldError, suggest


class ValidatedModel(BaseModel):
    """The base class of frozen models such as `Scenario`. Bad input raises a `FieldError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    noun: ClassVar[str] = "field"  # The word by which error messages refer to a field.

    def __init__(self, /, **fields: Any) -> None:
        self._set_fields(inherited={}, changes=fields)

    def replace(self, /, **changes: Any) -> Self:
        """Return a validated copy with some fields changed."""
        changed = object.__new__(type(self))
        changed._set_fields(inherited=dict(self), changes=changes)
        return changed

    def _set_fields(self, inherited: dict[str, Any], changes: dict[str, Any]) -> None:
        """Validate and set all fields. A value in `changes` overrides the value in `inherited`."""
        for name, value in changes.items():
            self._check_change(name, value)
        try:
            super().__init__(**self._merge(inherited, changes))
        except ValidationError as error:
            raise self._as_field_error(error, changes) from None

    @classmethod
    def _check_change(cls, name: str, value: Any) -> None:
        """Raise for an unknown field, or for a boolean that pydantic would read as a number."""
        if name not in cls.model_fields:
            raise FieldError(cls._unknown_field_message(name), name)

        annotation = cls.model_fields[name].annotation
        takes_boolean = annotation is bool or bool in get_args(annotation)
        if isinstance(value, bool) and not takes_boolean:
            raise FieldError(f"Bad {cls.noun} {name} = {value}: it is no switch.", name)

    @classmethod
    def _unknown_field_message(cls, name: str) -> str:
        """Return the error message for a name that is not one of the fields."""
        return f"Unknown {cls.noun} {name!r}. {suggest(name, cls.model_fields)}"

    @classmethod
    def _merge(cls, inherited: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
        """Return the values to validate. Override if one field's meaning depends on another."""
        return inherited | changes

    @classmethod
    def _as_field_error(cls, error: ValidationError, changes: Mapping[str, Any]) -> FieldError:
        """Return one of the problems that pydantic found, worded as a sentence."""
        problems = error.errors()
        # A bad value may have been copied to a second field. Report the field that the user set.
        user_problems = [each for each in problems if each["loc"] and each["loc"][0] in changes]
        problem = user_problems[0] if user_problems else problems[0]

        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, FieldError):
            return cause
        name = str(problem["loc"][0])
        reason = _as_end_of_sentence(str(cause or problem["msg"]))
        return FieldError(f"Bad {cls.noun} {name} = {changes.get(name)!r:.80}: {reason}", name)


def _as_end_of_sentence(message: str) -> str:
    """Return the message with a lower-case first letter, ending in a full stop or question mark."""
    message = message.rstrip(".")
    full_stop = "" if message.endswith("?") else "."
    return message[0].lower() + message[1:] + full_stop


def described(default: Any, description: str, **limits: Any) -> Any:
    """Declare a field with its default, its description and pydantic's limits, such as `ge`."""
    return Field(default=default, description=description, **limits)


def in_lower_case(value: Any) -> Any:
    """Return text stripped and in lower case, and any other value unchanged."""
    return value.strip().lower() if isinstance(value, str) else value
