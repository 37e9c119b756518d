"""Tariffs, members, batteries, zones and lines, edited in place."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from nicegui import ui

from commonwatt.core.errors import InputError
from commonwatt.io.config.init import PLACEHOLDER
from commonwatt.io.toml import value_at
from commonwatt.model.price_schedule import is_schedule
from commonwatt.web.community.folder import PRICES, data_files, uses
from commonwatt.web.community.page import CommunityPage
from commonwatt.web.fields import YES_OR_NO, FormField, choice, shown
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import box, button, callout, card, text
from commonwatt.web.widgets.forms import EditableTable, Form
from commonwatt.web.workspace import Project, as_list, table_at

_PRICES = {"buy": "Buy price", "sell": "Sell price", "local_fee": "Local fee"}
_MEANINGS = {
    "buy": "What a member pays its retailer.",
    "sell": "What it gets for feeding in.",
    "local_fee": "Paid by the buyer on each local kWh.",
}
_RATES = (*_PRICES, "vat")
_UNSET = {"local_fee": 0}
_FIXED = ""
_LINES = [
    FormField("from", "From zone", "text", required=True),
    FormField("to", "To zone", "text", required=True),
    FormField("limit_kw", "Limit", unit="kW", required=True),
]


def _member_fields(per_kwh: str, tariff: Mapping[str, Any]) -> list[FormField]:
    return [
        FormField("name", "Member", "text", required=True),
        *(
            FormField(k, words, unit=per_kwh, default=_price(tariff.get(k, _UNSET.get(k))))
            for k, words in _PRICES.items()
        ),
        FormField("battery_kwh", "Battery", unit="kWh", default=0),
        FormField("battery_kw", "Battery power", unit="kW", default="no limit"),
        FormField("battery_efficiency", "Round trip", unit="0 to 1", default=1),
        FormField("battery_wear_cost", "Battery wear", unit=per_kwh, default=0),
        FormField("zone", "Zone", "text"),
        choice("buys_locally", "Buys locally", YES_OR_NO, default=True),
        choice("sells_locally", "Sells locally", YES_OR_NO, default=True),
        FormField("joined", "Joined", "text", "date", hint="Like 2025-03-01."),
        FormField("left", "Left", "text", "date", hint="The first day outside, like 2025-10-01."),
        FormField("participation", "Takes part with", unit="0 to 1", default=1),
        FormField(
            "share", "Fixed share", unit="0 to 1", hint="Of the supply, under the key static."
        ),
        FormField("shift_share", "Flexible load", unit="0 to 1", default=0),
        choice("may_curtail", "May curtail PV", YES_OR_NO, default=False),
        FormField("vat", "VAT", unit="0 to 1", default=_price(tariff.get("vat"))),
    ]


def _is_by_time(setting: Any) -> bool:
    return isinstance(setting, list) or (is_schedule(setting) and "series" not in setting)


def _price(setting: Any) -> Any:
    if _is_by_time(setting):
        return "by date" if isinstance(setting, list) else "by time band"
    return f"follows {shown(setting.get('series'))}" if isinstance(setting, dict) else setting


def _show_by_time(container: ui.element, label: str, setting: Any) -> None:
    with container:
        text(f"{label}: {_price(setting)}")
        text("To change it, edit community.toml.", "hint")


class MembersPage(CommunityPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, project, "members")
        self._names: list[str] = []
        self._rows: list[dict[str, Any]] = []
        self.load(self._fill)

    async def _fill(self) -> None:
        self._names = list((await self.overview()).names)
        try:
            content = await self.in_turn(self.settings.content)
        except InputError:  # the page says so on top
            return
        per_kwh, tariff = f"{content.get('currency', 'EUR')}/kWh", table_at(content, ("tariff",))
        if PLACEHOLDER in as_list(content.get("notes")):
            with callout("The prices are placeholders. Set the real ones below.") as reminder:
                button("These prices are right", partial(self.acting(self._confirm), reminder))
        used = await self.in_turn(uses, self.folder, content)
        names = await self.in_turn(data_files, self.folder)
        series = [
            n
            for n in names
            if "." in n and n != "README.md" and (n not in used or used[n].role == PRICES)
        ]
        with (
            card(
                "The tariff",
                "Before VAT, and never in cents. It holds unless a member has its own.",
            ),
            box("columns prices"),
        ):
            for key in _PRICES:
                self._price_form(box("stack tight"), key, tariff.get(key), series, per_kwh)
            vat = [FormField("vat", "VAT", unit="0 to 1", default=0, hint="Added on statements.")]
            if _is_by_time(tariff.get("vat")):
                _show_by_time(box("stack tight"), "VAT", tariff["vat"])
            else:
                Form(vat, tariff, self.acting(self._set_tariff), "single")
        hint = (
            "Click a cell to edit it. An empty one takes its faint value. Each change is saved. "
            "More columns lie to the right. To run a shared battery, choose the dispatch "
            "community under Designs."
        )
        with card("Members", hint):
            with box("title"):
                search = ui.input("Find a member").props("outlined dense clearable debounce=150")
                with box("actions"):
                    button("Add a shared battery", self.acting(self._add_battery), "add")
                    button("Reset the ticked row", self.acting(self._reset), "restart_alt")
            self._members = EditableTable(
                self, "Members", _member_fields(per_kwh, tariff), self._set_member
            )
            search.on_value_change(lambda event: self._members.search(event.value or ""))
            self._state = text("", "hint").props("role=status")
        hint = "To study congestion, give every member a zone above, and join the zones as a tree."
        with card("Lines between zones", hint):
            self._lines = EditableTable(self, "Lines", _LINES, self._set_line)
            with box("title"):
                zone = FormField("grid_zone", "Zone of the grid connection", "text")
                Form([zone], table_at(content, ("network",)), self.acting(self._set_grid_zone))
                with box("actions"):
                    button("Add a line", self.acting(self._add_line), "add")
                    button(
                        "Remove the ticked line", self.acting(self._remove_line), "delete_outline"
                    )
        self.next_step("designs", "Choose designs")
        await self._show_tables()

    def _price_form(
        self, container: ui.element, key: str, setting: Any, series: list[str], per_kwh: str
    ) -> None:
        """A price is a number, or follows a file that is not used as anything else."""
        if _is_by_time(setting):
            _show_by_time(container, _PRICES[key], setting)
            return
        is_linked = isinstance(setting, dict)

        async def changed(part: str, value: Any) -> None:
            if part == "series":
                linked = {"series": value} if value else None
                await self._set_tariff(key, linked)
                self._price_form(container, key, linked, series, per_kwh)
            elif part == key:
                await self._set_tariff(key, value)
            else:
                await self._change(self.settings.set, {("tariff", key, part): value})

        with container.clear():
            values = dict(setting) if is_linked else {key: setting, "series": _FIXED}
            fields = [
                FormField(
                    key, _PRICES[key], unit=per_kwh, default=_UNSET.get(key), hint=_MEANINGS[key]
                )
            ]
            if is_linked:
                values["series"] = shown(values.get("series"))
                fields = [
                    FormField("factor", f"{_PRICES[key]}: times", default=1),
                    FormField("plus", f"{_PRICES[key]}: plus", unit=per_kwh, default=0),
                    FormField("column", f"{_PRICES[key]}: column", "text"),
                ]
            if series or is_linked:
                files = {_FIXED: "nothing: it is fixed"} | {name: name for name in series}
                fields.append(choice("series", f"{_PRICES[key]} follows", files, default=_FIXED))
            Form(fields, values, self.acting(changed), "pairs" if is_linked else "single")

    async def _show_tables(self) -> None:
        self._rows = await self.in_turn(self.settings.member_rows, self._names)
        self._members.show([row | {k: _price(row.get(k)) for k in _RATES} for row in self._rows])
        self._lines.show(await self.in_turn(self.settings.lines))

    async def _change(self, change: Any, *given: Any) -> None:
        await self.edit(change, *given)
        self._state.text = "Saved. Checking…"
        self.load(self._check)

    async def _check(self) -> None:
        overview = await self.overview()
        self._names = list(overview.names) or self._names
        self._state.text = (
            f"Saved, but: {overview.problem}" if overview.problem else "Saved and checked."
        )
        self._state.classes(replace="hint loss" if overview.problem else "hint")

    async def _confirm(self, reminder: ui.element) -> None:
        await self._change(self.settings.confirm_prices)
        reminder.delete()

    async def _set_tariff(self, key: str, value: Any) -> None:
        await self._change(self.settings.set, {("tariff", key): value})
        self._members.set_default(key, _UNSET.get(key) if value is None else _price(value))

    async def _set_member(self, row: int, key: str, value: Any) -> None:
        own = self._rows[row]
        if key == "name":
            old, names = own["name"], [each["name"] for each in self._rows]
            await self._change(self.settings.rename_member, old, value, names)
            self._names = [value if name == old else name for name in self._names]
        elif key in _RATES and _is_by_time(own.get(key)):
            raise InputError(f"This goes {_price(own[key])}. Change it in community.toml.")
        else:
            await self._change(lambda: self.settings.set_of_member(own["name"], key, value))
        own[key] = value

    async def _add_battery(self) -> None:
        await self._change(self.settings.add_battery, self._names)
        await self._show_tables()

    async def _reset(self) -> None:
        name = self._rows[await self._members.ticked()]["name"]
        consequence = "All that is set for it goes, its name too. A shared battery is removed."
        if await self.confirmed(f"Reset {name}?", consequence, "Reset"):
            await self.edit(self.settings.set, {("members", name): None})
            await self._check()
            await self._show_tables()

    async def _set_line(self, row: int, key: str, value: Any) -> None:
        await self._change(self.settings.set_of_line, row, key, value)

    async def _add_line(self) -> None:
        zones = [str(row["zone"]) for row in self._rows if value_at(row, ("zone",))]
        await self._change(self.settings.add_line, zones)
        await self._show_tables()

    async def _remove_line(self) -> None:
        await self._change(self.settings.remove_line, await self._lines.ticked())
        await self._show_tables()

    async def _set_grid_zone(self, key: str, value: Any) -> None:
        await self._change(self.settings.set, {("network", key): value})
