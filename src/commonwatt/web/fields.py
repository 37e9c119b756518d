"""What a form asks for, and how what is typed becomes a value."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from pydantic import BaseModel

from commonwatt.core.errors import InputError

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?|inf)", re.I | re.A)
_WHOLE = re.compile(r"[+-]?\d{1,18}", re.A)
_STEPS = re.compile(r"(\S+) to (\S+) step (\S+)")
_SEPARATOR = re.compile(r"\s*;\s*|,\s+")
YES_OR_NO = {True: "yes", False: "no"}


@dataclass(frozen=True)
class FormField:
    """An empty field stands for its default, and gives None."""

    key: str
    label: str
    kind: Literal["number", "integer", "text", "date", "choice"] = "number"
    unit: str = ""
    default: Any = None
    hint: str = ""
    choices: Mapping[Any, str] = field(default_factory=dict)
    many: bool = False
    """Whether it takes several values, as a study does."""
    required: bool = False

    def parsed(self, typed: Any) -> Any:
        text = str("" if typed is None else typed).strip()
        if not text or typed == []:
            if self.required:
                hint = "Choose one" if self.kind == "choice" else "Fill it in"
                raise InputError(f"{self.label} is empty. {hint}.")
            return None
        if self.kind == "choice":
            return typed
        if not self.many:
            return self._one(text)
        if self.kind != "text" and (steps := _STEPS.fullmatch(text)):
            return dict(zip(("from", "to", "step"), map(self._one, steps.groups()), strict=True))
        values = [self._one(each) for each in _SEPARATOR.split(text) if each]
        return values if len(values) != 1 else values[0]

    def _one(self, text: str) -> Any:
        if self.kind in ("text", "date"):
            return text
        plain = text.replace("\N{MINUS SIGN}", "-")
        if _WHOLE.fullmatch(plain):
            return int(plain)
        if self.kind == "number" and _NUMBER.fullmatch(plain):
            return float(plain)
        wanted = "a whole number" if self.kind == "integer" else "a number with a point, like 0.25"
        several = " Put a semicolon between several." if self.many else ""
        raise InputError(f"{self.label} is {text!r}. Give {wanted}.{several}")


def shown(value: Any) -> str:
    """Write a value so that a field reads it back."""
    if isinstance(value, list):
        return "; ".join(map(shown, value))
    if isinstance(value, dict) and value.keys() == {"from", "to", "step"}:
        return "{from} to {to} step {step}".format_map(value)
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else YES_OR_NO[value] if isinstance(value, bool) else str(value)


def choice(key: str, label: str, values: Any, **more: Any) -> FormField:
    choices = values if isinstance(values, Mapping) else {each: str(each) for each in values}
    return FormField(key, label, "choice", choices=choices, **more)


def from_schema(key: str, schema: Mapping[str, Any]) -> FormField:
    """Make the field for a typed option of the catalogue."""
    typed = next((each for each in schema.get("anyOf", ()) if each.get("type") != "null"), schema)
    typed = typed.get("oneOf", [typed])[0]  # of a number or a schedule, a form takes the number
    label, hint = key.replace("_", " ").capitalize(), schema.get("description", "")
    if "minimum" in typed and typed.get("maximum", 1e9) <= 100:
        hint += f" From {typed['minimum']:g} to {typed['maximum']:g}."
    about = {"default": schema.get("default"), "hint": hint}
    if "enum" in typed or typed.get("type") == "boolean":
        return choice(key, label, typed.get("enum", YES_OR_NO), **about)
    kind: Any = typed["type"] if typed.get("type") in ("number", "integer") else "text"
    return FormField(key, label, kind, **about)


def from_model(model: type[BaseModel], wording: Mapping[str, tuple[str, str]]) -> list[FormField]:
    """Make fields for a generator's settings, each with the given label and unit."""
    schemas = model.model_json_schema()["properties"]
    return [
        replace(from_schema(key, schemas[key]), label=label, unit=unit, hint="")
        for key, (label, unit) in wording.items()
    ]


def nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """Gather houses.count and houses.pv_kw under houses, and leave the empty ones out."""
    found: dict[str, Any] = {}
    for key, value in values.items():
        if value is not None:
            head, _, last = key.rpartition(".")
            (found.setdefault(head, {}) if head else found)[last] = value
    return found
