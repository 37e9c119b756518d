"""A mechanism's typed options, read from its function's signature."""

import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from commonwatt.model.errors import InputError

_LENIENT_TYPES = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Option:
    """One keyword parameter of a rule."""

    name: str
    annotation: Any
    default: Any

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @cached_property
    def _adapter(self) -> TypeAdapter[Any]:
        # Inside a tuple, as pydantic refuses a config beside a model or a dataclass.
        return TypeAdapter(tuple[self.annotation], config=_LENIENT_TYPES)  # type: ignore[name-defined]

    def checked(self, value: Any, mechanism: str) -> Any:
        """Convert a value, which may be text from the command line, to the option's type."""
        if self.annotation is Any and isinstance(value, str) and not isinstance(self.default, str):
            return _literal(value)
        try:
            return self._adapter.validate_python((value,))[0]
        except ValidationError as error:
            raise InputError(
                f"mechanism {mechanism!r}: option {self.name} is {value!r}. "
                f"{error.errors()[0]['msg']}."
            ) from None

    def schema(self) -> dict[str, Any]:
        """Describe the option as a JSON Schema, for listings and forms."""
        try:
            described = dict(self._adapter.json_schema()["prefixItems"][0])
        except (TypeError, RuntimeError):  # an array or a table has no schema
            described = {}
        if isinstance(self.default, str | int | float | None):
            described["default"] = self.default
        return described


def options_of(rule: Callable[..., Any], skip: int) -> dict[str, Option]:
    """List the named parameters that follow the first `skip`."""
    try:
        signature = inspect.signature(rule, eval_str=True)
    except NameError:  # annotations that only a type checker can resolve
        signature = inspect.signature(rule)
    options = {}
    for parameter in list(signature.parameters.values())[skip:]:
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            annotation = parameter.annotation
            if annotation is parameter.empty or isinstance(annotation, str):
                annotation = Any
            options[parameter.name] = Option(parameter.name, annotation, parameter.default)
    return options


def _literal(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text
