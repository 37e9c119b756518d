"""Settling a design for a period, and the settlements that are kept."""

import shutil
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

import commonwatt as cw
from commonwatt.billing.manifest import MANIFEST
from commonwatt.billing.periods import period_in_words
from commonwatt.markets.catalogue import choose, named
from commonwatt.web.community import tasks
from commonwatt.web.community.page import CommunityPage
from commonwatt.web.fields import FormField, choice
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import (
    TableColumn,
    box,
    button,
    card,
    empty,
    icon_button,
    notes,
    table,
    text,
)
from commonwatt.web.widgets.files import when
from commonwatt.web.widgets.forms import Form
from commonwatt.web.workspace import Project, numbered, read_record

_BILLERS = {"community": "The community", "retailer": "The retailer"}
_LINKED_NAME = """
    <q-td :props="props"><a :href="props.row.link" target="_blank">{{ props.value }}</a></q-td>"""


class StatementsPage(CommunityPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, project, "statements")
        self._compared: dict[str, Any] = {}
        self.when_done[tasks.settle] = lambda _: self._show()
        self.load(self._fill)

    async def _fill(self) -> None:
        overview = await self.overview()
        path = self.project.folder / tasks.RESULTS / tasks.COMPARED
        record = await self.in_turn(read_record, path) or {}
        self._compared = record.get("settings", {})
        designs = dict.fromkeys((*record.get("designs", ()), *cw.catalogue()))
        fields = [
            choice("design", "Design", designs.keys(), required=True),
            FormField("first", "First day", "date"),
            FormField("last", "Last day", "date"),
            choice(
                "fees_billed_by", "The local fee is collected by", _BILLERS, default="community"
            ),
        ]
        first, last = self._days = overview.days
        values = {"first": first, "last": last} | self.project.recalled().get("settling", {})
        hint = "Each member gets a statement to the cent, and the treasurer a workbook."
        hint += " The other settings are as in the last comparison." if record else ""
        with card("Settle a period", hint), box("actions"):
            with box("grow"):
                self._form = Form(fields, values, self.acting(self._set))
            button("Settle", self.acting(self._settle), "receipt_long", "primary")
        self._settled = box("stack")
        await self._show()

    async def _set(self, key: str, value: Any) -> None:
        await self.remember(settling=self.project.recalled().get("settling", {}) | {key: value})

    async def _settle(self) -> None:
        settings = self._form.given()
        design, own = settings.pop("design"), dict(self._compared)
        own.pop("seeds", None)
        for key, edge in zip(("first", "last"), self._days, strict=True):
            if settings.get(key) == edge:  # a first day that begins late is then no surprise
                del settings[key]
        for_all = {key: own.pop(key, None) for key in ("congestion", "bids", "deviations")}
        taken = choose(design, **for_all).settings.keys() - named(design)[1].keys()
        own |= {key: value for key, value in for_all.items() if value and key in taken}
        await self.start("The settlement", self.folder, tasks.settle, design, own | settings)

    async def _show(self, chosen: Path | None = None) -> None:
        folders = numbered(self.project.folder / tasks.SETTLEMENTS)[::-1]
        if not folders:
            with self._settled.clear(), card():
                advice = "Choose a design and a period above. Every settlement is kept here."
                empty("No statements yet", advice, "receipt_long")
            return
        chosen = chosen or folders[0]
        manifests = {each: await self.in_turn(read_record, each / MANIFEST) for each in folders}
        members = await self.in_turn(tasks.stored_table, chosen / "settlement.csv", ["member"])
        with self._settled.clear():
            self._show_one(chosen, manifests[chosen] or {}, members)
            with card("Kept settlements"), box("entries"):
                for folder, manifest in manifests.items():
                    with box("entry"):
                        text(_title(folder, manifest), "grow name")
                        text(f"Made {when(folder)}", "hint")
                        show = button(
                            "Show", partial(self.acting(self._show), folder), look="quiet"
                        )
                        show.set_enabled(folder != chosen)
                        remove = partial(self.acting(self._delete), folder)
                        icon_button(f"Delete settlement {folder.name}", remove, "delete_outline")

    def _show_one(self, folder: Path, manifest: dict[str, Any], members: pd.DataFrame) -> None:
        money, within = manifest.get("currency", ""), f"{tasks.SETTLEMENTS}/{folder.name}"
        columns = (
            TableColumn("member", "Statement of"),
            TableColumn("local_bought_kwh", "Bought locally", "kWh", 3),
            TableColumn("local_sold_kwh", "Sold locally", "kWh", 3),
            TableColumn("due", "Owes the community", money, 2),
            TableColumn("retailer_bill", "Retailer's bill", money, 2),
            TableColumn("saving", "Saving", money, 2),
        )
        with card():
            with box("title"):
                text(_title(folder, manifest), tag="h2")
                with box("actions"):
                    url = f"{self.project.url}/download/{within}"
                    button("Download workbook", f"{url}/settlement.xlsx", "download")
                    button("Download statements", url, "download", "primary")
            rows: list[Any] = members.to_dict("records")
            shown = table(columns, rows, "What each member owes")
            for row, file in zip(shown.rows, members["statement"], strict=True):
                row["link"] = f"{self.project.url}/view/{within}/{quote(file)}"
            shown.add_slot("body-cell-member", _LINKED_NAME)
            text(
                "A minus is owed to the member. Only what is owed to or by the community includes "
                "VAT. The retailer's bill is an estimate, and the retailer sends it.",
                "hint",
            )
            notes(manifest.get("notes", ()))

    async def _delete(self, folder: Path) -> None:
        consequence = "Its statements and books are removed from the workspace for good."
        if await self.confirmed(f"Delete settlement {folder.name}?", consequence, "Delete"):
            await self.in_turn(shutil.rmtree, folder)
            await self._show()


def _title(folder: Path, manifest: dict[str, Any] | None) -> str:
    if not (settings := (manifest or {}).get("settings")):
        return f"Settlement {folder.name}"
    period = period_in_words(pd.Timestamp(settings["start"]), pd.Timestamp(settings["end"]))
    return f"Settlement {folder.name}: {settings['mechanism']}, {period}"
