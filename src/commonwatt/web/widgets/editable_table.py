"""A table that is edited in place, by mouse, touch or keyboard."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

from nicegui import events, ui

from commonwatt.core.errors import InputError
from commonwatt.web.fields import FormField, shown
from commonwatt.web.widgets.basics import having
from commonwatt.web.widgets.page import AppPage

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
