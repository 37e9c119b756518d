"""Fields as inputs. What cannot be read stays in its field, with the reason under it."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import partial
from typing import Any

from nicegui import events, ui

from commonwatt.core.errors import InputError
from commonwatt.web.fields import FormField, shown
from commonwatt.web.toml_files import as_list
from commonwatt.web.widgets.basics import box, having, text

_MAX_WITHOUT_SEARCH = 40
OnChange = Callable[[str, Any], Awaitable[str | None]]
"""It gives the reason if it refuses the value."""


class Form:
    """`on_change` gets a field's key and value once it is left, or Enter is pressed."""

    def __init__(
        self,
        fields: Iterable[FormField],
        values: Mapping[str, Any] | None = None,
        on_change: OnChange | None = None,
        classes: str = "",
    ) -> None:
        self._fields: dict[str, FormField] = {}
        self._inputs: dict[str, ui.input | ui.select] = {}
        self._refusals: dict[str, str] = {}
        self._values, self._on_change = values or {}, on_change
        self.add(fields, classes)

    def add(self, fields: Iterable[FormField], classes: str = "") -> None:
        with box(f"fields {classes}"):
            for field in fields:
                value = self._values.get(field.key)
                made = (self._select if field.kind == "choice" else self._input)(field, value)
                made.props("outlined dense stack-label hide-bottom-space no-error-icon")
                having(made, **{"hint": field.hint} if field.hint else {})
                self._fields[field.key], self._inputs[field.key] = field, made

    def add_folded(self, title: str, fields: Iterable[FormField], classes: str = "") -> None:
        """Put fields that are rarely needed under a title, open if any of them is set."""
        fields = list(fields)
        with box(tag="details") as folded:
            text(title, tag="summary")
            self.add(fields, classes)
        if any(self._values.get(field.key) is not None for field in fields):
            having(folded, open=True)

    def values(self) -> dict[str, Any]:
        return {key: self._read(key) for key in self._inputs}

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self.values().items() if value is not None}

    def require_saved(self) -> None:
        """Before work starts: a value that is on the screen but was refused must not pass."""
        self.values()
        for refusal in self._refusals.values():
            raise InputError(refusal)

    def forget_refusals(self) -> None:
        for key in self._refusals:
            having(self[key], error=False)
        self._refusals.clear()

    def __getitem__(self, key: str) -> ui.input | ui.select:
        return self._inputs[key]

    def _input(self, field: FormField, value: Any) -> ui.input:
        made = ui.input(field.label, value=shown(value), placeholder=shown(field.default))
        having(made, suffix=field.unit or None, autocomplete="off", spellcheck=False)
        if field.kind == "date":
            made.props("type=date")
        return made.on("change", partial(self._entered, field.key))

    def _select(self, field: FormField, value: Any) -> ui.select:
        choices, given = dict(field.choices), as_list(value)
        known = (str, int, float)
        choices |= {each: str(each) for each in given if isinstance(each, known)} | choices
        if field.default is None and not (field.required or field.many):
            choices = {None: "not set"} | choices
        chosen = given if field.many else given[0] if given else field.default
        is_long = len(choices) > _MAX_WITHOUT_SEARCH
        made = ui.select(
            choices, label=field.label, value=chosen, multiple=field.many, with_input=is_long
        )
        having(made, suffix=field.unit or None, options_dense=True, use_chips=field.many)
        return made.on_value_change(partial(self._changed, field.key))

    def _read(self, key: str) -> Any:
        field, made = self._fields[key], self._inputs[key]
        try:
            value = field.parsed(made.value)
        except InputError as error:
            having(made, error=True, error_message=str(error))
            raise
        if made.props.get("error") and key not in self._refusals:
            having(made, error=False)
        return None if field.kind == "choice" and value == field.default else value

    async def _entered(self, key: str, event: events.GenericEventArguments) -> None:
        if isinstance(event.args, str):  # a date's change can overtake its value
            self[key].set_value(event.args)
        await self._changed(key)

    async def _changed(self, key: str) -> None:
        self._refusals.pop(key, None)
        try:
            value = self._read(key)
        except InputError:
            return
        if self._on_change and (refusal := await self._on_change(key, value)):
            self._refusals[key] = refusal
            if not self[key].is_deleted:
                having(self[key], error=True, error_message="Not saved.")
