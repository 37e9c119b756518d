"""A comparison by day and by member, with any interval's price explained."""

import asyncio
from datetime import date, timedelta
from functools import partial
from typing import Any

from nicegui import ui

from commonwatt.core.formats import number
from commonwatt.reports.comparison.day_charts import marked
from commonwatt.web.community import tasks
from commonwatt.web.community.page import CommunityPage
from commonwatt.web.fields import FormField, choice
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import (
    PlotlyChart,
    TableColumn,
    box,
    button,
    callout,
    card,
    empty,
    figures,
    icon_button,
    table,
    text,
)
from commonwatt.web.widgets.forms import Form
from commonwatt.web.workspace import Project


class ExplorePage(CommunityPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, project, "explore")
        self._turn = asyncio.Lock()
        self._wanted: dict[str, Any] = {}
        self._day: tasks.Day | None = None
        self._charts: list[PlotlyChart] = []
        self.when_done[tasks.compare] = lambda _: self.go("explore")
        self.load(self._fill)

    async def _fill(self) -> None:
        if not (record := await self.compared()):
            return
        overview = await self.overview()
        if record.get("sources") != overview.sources:
            with callout(tasks.OUTDATED):
                button("Choose designs", f"{self.project.url}/designs")
            return
        self._currency, self._days = overview.currency, overview.days
        recalled = self.project.recalled().get("explored", {})
        design, member, day = (recalled.get(key) for key in ("design", "member", "day"))
        self._wanted = {
            "design": design if design in record["designs"] else record["designs"][0],
            "member": member if member in overview.names else None,
            "day": day if day and self._days[0] <= day <= self._days[1] else None,
        }
        members = {None: "Everyone"} | {name: name for name in overview.names}
        fields = [
            choice("design", "Design", record["designs"], required=True),
            choice("member", "Member", members),
            FormField("day", "Day", "date"),
        ]
        with box("beside"):
            with card("By day", "Click a day in the upper chart, and an interval in the lower."):
                with box("actions"):
                    with box("grow"):
                        self._form = Form(fields, self._wanted, self.acting(self._choose))
                    for words, days, icon in (
                        ("Previous day", -1, "left"),
                        ("Next day", 1, "right"),
                    ):
                        icon_button(
                            words, partial(self.acting(self._turn_day), days), f"chevron_{icon}"
                        )
                self._plots = box("stack tight clickable")
            with card("Why this price?"):
                self._interval = ui.select({}, label="Interval").props(
                    "outlined dense options-dense"
                )
                self._interval.on_value_change(lambda: self.acting(self._explain)())
                self._explanation = box("stack tight").props("aria-live=polite")
        self._of_member = box("stack")
        await self._show_day()
        await self._show_member()

    async def _choose(self, key: str, value: Any) -> None:
        self._wanted[key] = value
        await self._show_day()
        if key == "member":
            await self._show_member()
        await self.remember(explored=self._wanted)

    async def _turn_day(self, days: int) -> None:
        if self._day:
            first, last = self._days
            day = date.fromisoformat(min(max(self._wanted["day"] or self._day.date, first), last))
            await self._choose("day", min(max(str(day + timedelta(days)), first), last))

    async def _show_day(self) -> None:
        async with self._turn:
            wanted = [self._wanted[key] for key in ("design", "day", "member")]
            day: tasks.Day = await self.ask("Exploring", self.folder, tasks.day, *wanted)
            stays = self._day is not None and self._day.date == day.date
            if self._wanted["day"] == wanted[1]:  # or a later choice is waiting for its turn
                self._wanted["day"] = self._form["day"].value = day.date
            self._day = day
            self._draw(day)
        before = self._interval.value
        self._interval.set_options(
            dict(enumerate(day.clock)), value=before if stays else day.busiest
        )
        if self._interval.value == before:
            await self._explain()

    def _draw(self, day: tasks.Day) -> None:
        if self._charts:
            self._charts[0].show(day.days_chart)
            return
        with self._plots:
            days = PlotlyChart(day.days_chart, "Energy traded on each day")
            hours = PlotlyChart(day.chart, "The price and the energy in each interval of the day")
        choose = self.acting(self._choose)
        days.on("pick", lambda event: choose("day", str(event.args)[:10]))
        hours.on("pick", lambda event: self._interval.set_value(int(event.args)))
        self._charts = [days, hours]

    async def _explain(self) -> None:
        async with self._turn:
            day, at = self._day, self._interval.value
            if day is None or at is None or at >= len(day.times):
                return
            layout = day.chart["layout"] | {"shapes": [marked(at - 0.5, at + 0.5)]}
            self._charts[1].show(day.chart | {"layout": layout})
            wanted = self._wanted["design"], day.times[at], self._wanted["member"]
            found = await self.ask("Explaining", self.folder, tasks.explain, *wanted)
        price = f"{number(found.price, 4)} {self._currency}/kWh" if found.traded_kwh else "none"
        with self._explanation.clear():
            figures({"Price": price, "Traded": f"{number(found.traded_kwh, 3)} kWh"})
            with box("explanation"):
                for sentence in found.sentences:
                    text(sentence)

    async def _show_member(self) -> None:
        if (member := self._wanted["member"]) is None:
            with self._of_member.clear(), card("By member"):
                advice = "Choose one above, to see its day and its bill under every design."
                empty("No member is chosen", advice, "person_search")
            return
        async with self._turn:
            money = self._currency
            rows, savings = await self.ask("Reading", self.folder, tasks.one_member, member, money)
        columns = (
            TableColumn("mechanism", "Design"),
            TableColumn("saving", "Saving", money, 2),
            TableColumn("bill", "Bill", money, 2),
            TableColumn("local_bought_kwh", "Bought locally", "kWh", 1),
            TableColumn("local_sold_kwh", "Sold locally", "kWh", 1),
        )
        bill = f"{number(rows[0]['baseline_bill'])} {money}"
        alone = f"Over the whole period. Alone, its bill would be {bill}."
        with self._of_member.clear(), card(f"{member} under each design", alone), box("columns"):
            PlotlyChart(savings, f"The saving of {member} under each design")
            table(columns, rows, "The member's bill under each design", 40)
