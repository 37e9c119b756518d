"""The typed options of a mechanism or a dispatch, read from a signature."""

import inspect
import json
import re
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from commonwatt.core.arrays import LARGEST
from commonwatt.core.errors import InputError, brief, invalid

Price = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
"""Per kWh, of a size at which no bill overflows."""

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

    def checked(self, value: Any, owner: str, kind: str = "option") -> Any:
        """Convert a value, which may be text from the command line, to the option's type."""
        if self.annotation is Any and isinstance(value, str) and not isinstance(self.default, str):
            return _literal(value)
        try:
            return self._adapter.validate_python((value,))[0]
        except ValidationError as error:
            fault = {**error.errors()[0], "input": value}
            if isinstance(own := error.errors()[0].get("ctx", {}).get("error"), InputError):
                raise InputError(f"{owner}: {kind} {self.name}{own}") from None
            raise InputError(invalid(f"{owner}: {kind} {self.name}", fault)) from None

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
            default = parameter.default
            if isinstance(default, FieldInfo):  # written as `weight: float = Field(0.5, le=1)`
                checks = (*default.metadata, Field(description=default.description))
                annotation = Annotated[annotation, *checks]
                required = default.is_required()
                default = (
                    parameter.empty if required else default.get_default(call_default_factory=True)
                )
            options[parameter.name] = Option(parameter.name, annotation, default)
    return options


def written_options(whole: str, kind: str) -> tuple[str, list[tuple[str, str]]]:
    """Split `name:key=value,...` into the name and the pairs."""
    name, _, written = whole.partition(":")
    pairs = []
    for part in _outer_parts(written) if written.strip() else []:
        key, equals, value = (piece.strip() for piece in part.partition("="))
        if not (key and equals and value):
            raise InputError(
                f"{kind} {whole!r}: cannot read {part.strip()!r}. Write options as "
                "NAME:key=value,key=value, with a point for decimals."
            )
        pairs.append((key, value))
    return name.strip(), pairs


def _outer_parts(written: str) -> list[str]:
    """Split at commas, except within a value that is a table or a list."""
    parts, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"(?:\\.|[^"\\])*"|.""", written, re.S):
        if depth:
            depth += (token in ("{", "[")) - (token in ("}", "]"))
            parts[-1] += token
        else:
            depth = token in ("{", "[") and parts[-1].rstrip().endswith("=")
            first, *others = token.split(",")
            parts[-1:] = [parts[-1] + first, *others]
    return parts


def inline_value(text: str) -> Any:
    """Read a table or a list that is written as in TOML."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise InputError(
            f" is {brief(text)}, which cannot be read. Write it as in community.toml, with text in "
            "single quotes, and put double quotes around the whole design."
        ) from None


def once_each(pairs: Iterable[tuple[str, Any]], owner: str) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for key, value in pairs:
        if key in given:
            raise InputError(f"{owner}: option {key} is set twice. Keep one.")
        given[key] = value
    return given


def _literal(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text
