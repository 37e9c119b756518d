"""What was read from a community's files, its gaps, and how the files are to be read."""

import math
from functools import partial
from pathlib import Path
from typing import Any, get_args

from nicegui import ui

from commonwatt.core.errors import InputError, counted
from commonwatt.io.meters.series.context import TableSettings
from commonwatt.model.gaps import GapRule
from commonwatt.web.community import reading
from commonwatt.web.community.folder import PRICES, SETTINGS, Use, data_files, move_in, uses
from commonwatt.web.community.page import CommunityPage
from commonwatt.web.fields import FormField, choice, from_model
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import (
    PlotlyChart,
    TableColumn,
    box,
    callout,
    card,
    empty,
    figures,
    icon_button,
    notes,
    table,
    text,
)
from commonwatt.web.widgets.files import DropZone
from commonwatt.web.widgets.forms import Form
from commonwatt.web.workspace import Project, table_at

_FILES_A_PAGE, _MAX_IMPLAUSIBLE = 12, 5
_CREDITS = ("LICENSE", "README.md")
_ROLES = {
    "unused": "Not used",
    "meters": "Meter readings",
    "load": "Load",
    "generation": "Generation",
    "shares": "Shares",
    "allocated": "Allocation",
}
_GAP_RULES = ("Refuse them", "Count as zero", "Interpolate", "Leave the member out")
_OF_THE_COMMUNITY = [
    FormField("name", "Name", "text", required=True),
    FormField("currency", "Currency", "text", default="EUR"),
    FormField("timezone", "Time zone", "text", hint="Like Europe/Vienna."),
    choice("gaps", "Gaps", dict(zip(get_args(GapRule), _GAP_RULES, strict=True)), default="refuse"),
]
_OF_TABLES = from_model(
    TableSettings,
    {
        "unit": ("Unit", ""),
        "stamps": ("Stamps mark", ""),
        "dates": ("Dates", ""),
        "decimal": ("Decimal mark", ""),
        "cumulative": ("Cumulative", ""),
        "encoding": ("Encoding", ""),
    },
)
_MEMBERS = (
    TableColumn("member", "Member"),
    TableColumn("import_kwh", "Needed", "kWh", 1),
    TableColumn("export_kwh", "To spare", "kWh", 1),
    TableColumn("intervals", "Read", "intervals", 0),
    TableColumn("missing_intervals", "Missing", "intervals", 0),
    TableColumn("estimated_intervals", "Estimated", "intervals", 0),
)
_GAPS = (
    TableColumn("member", "Member"),
    TableColumn("from", "From"),
    TableColumn("until", "Until"),
    TableColumn("size", "Missing", "intervals", 0),
)


class DataPage(CommunityPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, project, "data")
        self._first_file = 0
        with self.main:
            self._warnings, self._read = box("stack tight"), box("stack")
            with self._read, card():
                empty("Reading the files", "What they hold will appear here.", "hourglass_empty")
            with box("beside"):
                with card("Files"):
                    self._files = box("stack tight")
                    hint = "More meters, further months, or prices. No file is ever replaced."
                    DropZone(self, "Drop more files, or choose them", hint, self._add).style(
                        "flex: none"
                    )
                with card("How they are read"):
                    self._forms = box("stack tight")
            self._details = box("stack")
            self.next_step("members", "Members and tariffs")
        self.load(self._fill)

    async def _fill(self) -> None:
        try:
            content = await self.in_turn(self.settings.content)
        except InputError:  # the overview says so
            content = {}
        values = table_at(content, ("data",)) | {"name": self.project.name} | content
        with self._forms:
            form = Form(_OF_THE_COMMUNITY, values, self.acting(self._set), "single")
            text("Only where a table leaves it open", tag="h3")
            form.add(_OF_TABLES, "pairs")
        if isinstance(name := content.get("name"), str) and name != self.project.name:
            await self.remember(name=name)
        await self._refresh()

    async def _set(self, key: str, value: Any) -> None:
        location = (key,) if key in ("name", "currency", "timezone") else ("data", key)
        await self.edit(self.settings.set, {location: value})
        if key == "name":
            await self.remember(name=value)
        await self._refresh()

    async def _add(self, dropped: Path) -> None:
        self.services.jobs.require_none(self.project)
        names = await self.in_turn(move_in, dropped, self.folder)
        if not names:
            self.say("These files are here already, so nothing was added.", "warning")
            return
        names = [name for name in names if name != SETTINGS]
        await self.start("Reading the files", self.folder, reading.adopt, names, self.project.name)
        self.load(self._refresh)

    async def _use(self, name: str, _: str, role: str) -> None:
        await self.edit(self.settings.use_files, {name: None if role == "unused" else role})
        await self._refresh()

    async def _remove(self, name: str) -> None:
        if await self.confirmed(f"Remove {name}?", "It is deleted from the workspace.", "Remove"):
            await self.edit(self.settings.remove_file, name)
            await self._refresh()

    async def _refresh(self) -> None:
        overview = await self.overview()
        with self._read.clear():
            if overview.chart:
                hint = f"{overview.period}. Energy is counted beyond what each home covers itself."
                with card("What was read", hint):
                    figures(overview.facts)
                    PlotlyChart(overview.chart, "Energy needed and to spare on each day")
        with self._warnings.clear():
            if overview.gaps and not overview.problem:
                callout("Readings are missing. Check the gaps below, and the rule for them.")
            for warning in overview.warnings[:_MAX_IMPLAUSIBLE]:
                callout(warning)
        with self._details.clear():
            _show_details(overview)
        await self._list_files()

    async def _list_files(self) -> None:
        names, used = await self.in_turn(self._files_and_uses)
        unused = [name for name in names if name not in used]
        names = [*unused, *(name for name in names if name in used)]
        first = self._first_file = self._first_file if self._first_file < len(names) else 0
        with self._files.clear():
            if unused:
                callout(
                    f"Not used: {counted(len(unused), 'file')}. Check that no member is missing."
                )
            with box("entries"):
                shown = {
                    n: self._entry(n, used.get(n)) for n in names[first : first + _FILES_A_PAGE]
                }
            if (pages := math.ceil(len(names) / _FILES_A_PAGE)) > 1:
                turner = ui.pagination(
                    1, pages, value=first // _FILES_A_PAGE + 1, direction_links=True
                )
                turner.props("max-pages=9").on_value_change(
                    lambda e: self.acting(self._turn)(e.value)
                )
        try:
            described = await self.ask("Checking", self.folder, reading.describe_files, list(shown))
        except InputError:  # community.toml cannot be parsed, as the page says on top
            return
        for name, (is_readable, words) in described.items():
            if not shown[name].is_deleted:
                shown[name].classes("" if is_readable else "loss").set_text(words)

    async def _turn(self, page: int) -> None:
        self._first_file = (page - 1) * _FILES_A_PAGE
        await self._list_files()

    def _files_and_uses(self) -> tuple[list[str], dict[str, Use]]:
        try:
            used = uses(self.folder, self.settings.content())
        except InputError:
            used = {}
        return [name for name in data_files(self.folder) if name not in _CREDITS], used

    def _entry(self, name: str, use: Use | None) -> Any:
        with box("entry"):
            with box("grow"):
                text(name, "name")
                description = text("", "hint")
            if use and use.role == PRICES:
                text("Prices of a tariff", "hint")
            elif use and use.written != name:
                text(f"{_ROLES[use.role]}, as part of {use.written}", "hint")
            else:
                field = choice("role", "Use as", _ROLES, required=True)
                role = {"role": use.role if use else "unused"}
                Form([field], role, self.acting(partial(self._use, name)), "single")
            icon_button(
                f"Remove {name}", partial(self.acting(self._remove), name), "delete_outline"
            )
        return description


def _show_details(overview: reading.Overview) -> None:
    if overview.gaps:
        cut = (
            f" These are the first {reading.MAX_GAPS}."
            if len(overview.gaps) == reading.MAX_GAPS
            else ""
        )
        with card("Gaps", f"Stretches in which a member has no reading.{cut}"):
            table(_GAPS, overview.gaps, "Gaps", 10)
    if overview.members:
        with card("By member"):
            table(_MEMBERS, overview.members, "Readings by member")
    if rest := [*overview.warnings[_MAX_IMPLAUSIBLE:], *overview.notes]:
        with card("Notes"):
            notes(rest[:100])
