"""Forms and editable tables. What cannot be read stays in its field, with the reason under it."""

from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from nicegui import events, ui

from commonwatt.core.errors import InputError
from commonwatt.web.fields import FormField, shown
from commonwatt.web.widgets.basics import box, having, text
from commonwatt.web.widgets.page import AppPage
from commonwatt.web.workspace import as_list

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


_ROW_PIXELS, _HEADER_PIXELS, _MAX_SHOWN_ROWS = 36, 56, 14
_TAKEN_BACK = "taken back"
OnEdit = Callable[[int, str, Any], Awaitable[None]]


class EditableTable:
    """`on_edit` gets the row, the field's key and its value. A refused value is taken back.

    An empty cell shows its field's default, faintly.
    """

    def __init__(
        self, page: AppPage, label: str, fields: Sequence[FormField], on_edit: OnEdit
    ) -> None:
        self._fields, self._on_edit = {field.key: field for field in fields}, on_edit
        options = {
            "columnDefs": [_column(field, at == 0) for at, field in enumerate(fields)],
            "rowData": [],
            ":getRowId": "({ data }) => data.id",
            "rowHeight": _ROW_PIXELS,
            "headerHeight": _HEADER_PIXELS,
            # Arrows move within the table, and Tab leaves it unless a cell is being edited.
            ":tabToNextCell": "(move) => (move.editing && move.nextCellPosition) || false",
            ":tabToNextHeader": "() => false",
            "singleClickEdit": True,
            "stopEditingWhenCellsLoseFocus": True,
            "enterNavigatesVerticallyAfterEdit": True,
            "suppressMovableColumns": True,
            "rowSelection": {"mode": "singleRow"},
            "selectionColumnDef": {"pinned": "left", "width": 44},
        }
        self._grid = having(ui.aggrid(options), role="group", aria_label=label)

        async def changed(event: events.GenericEventArguments) -> None:
            if event.args.get("source") != _TAKEN_BACK:  # as an act, it would clear the message
                await page.acting(self._edited)(event.args)

        self._grid.on("cellValueChanged", changed)

    def show(self, rows: Sequence[Mapping[str, Any]]) -> None:
        self._grid.options["rowData"] = [
            {"id": str(at)} | {key: shown(row[key]) for key in self._fields if key in row}
            for at, row in enumerate(rows)
        ]
        height = _HEADER_PIXELS + _ROW_PIXELS * min(len(rows), _MAX_SHOWN_ROWS) + 20
        self._grid.style(f"height: {height}px").set_visibility(bool(rows))

    def search(self, words: str) -> None:
        self._grid.run_grid_method("setGridOption", "quickFilterText", words)

    def set_default(self, key: str, default: Any) -> None:
        for column in self._grid.options["columnDefs"]:
            if column["field"] == key and column["context"]["default"] != shown(default):
                column["context"]["default"] = shown(default)

    async def ticked(self) -> int:
        rows = await self._grid.run_grid_method("getSelectedRows", timeout=10)
        if not rows:
            raise InputError("No row is ticked. Tick one at the table's left edge first.")
        return int(rows[0]["id"])

    async def _edited(self, change: Mapping[str, Any]) -> None:
        row, key, typed = int(change["rowId"]), change["colId"], change.get("newValue") or ""
        field = self._fields[key]
        try:
            values = {words: value for value, words in field.choices.items()}
            await self._on_edit(row, key, field.parsed(values.get(typed, typed)))
        except InputError:
            old = change.get("oldValue")
            self._grid.run_row_method(str(row), "setDataValue", key, old, _TAKEN_BACK)
            raise
        with self._grid.props.suspend_updates():  # an update would redraw, and end an edit
            self._grid.options["rowData"][row][key] = typed


def _column(field: FormField, is_first: bool) -> dict[str, Any]:
    column = {
        "field": field.key,
        "headerName": field.label + (f" ({field.unit})" if field.unit else ""),
        "headerTooltip": field.hint,
        "editable": True,
        "sortable": False,
        "cellDataType": False,
        "wrapHeaderText": True,
        "flex": 1,
        "minWidth": 170 if is_first else 128,
        "pinned": "left" if is_first else None,
        "context": {"default": shown(field.default)},
        ":valueFormatter": "({ value, colDef }) => value || colDef.context.default",
        "cellClassRules": {":unset": "({ value }) => !value"},
    }
    if field.kind == "choice":
        values = ["", *field.choices.values()]
        column |= {"cellEditor": "agSelectCellEditor", "cellEditorParams": {"values": values}}
    return column | ({"type": "rightAligned"} if field.kind in ("number", "integer") else {})
