"""The forms for the agent or the link that is chosen on the canvas."""

import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, Protocol

from nicegui import ui

import commonwatt as cw
from commonwatt.web.fields import FormField, choice
from commonwatt.web.market import editing
from commonwatt.web.market.scene import partners_of, role_of
from commonwatt.web.widgets.basics import box, button, icon_button, text
from commonwatt.web.widgets.forms import Form

_KINDS = {"peer": "The fee between peers", "community": "The fee within a community"}


class Editor(Protocol):
    chosen: list[str]

    def acting(self, work: Callable[..., Any]) -> Callable[..., Awaitable[str | None]]: ...

    async def change(self, edit: Callable[..., Any], *given: Any) -> None: ...

    async def choose(self, names: Sequence[str]) -> None: ...

    async def link(self, names: Sequence[str]) -> None: ...

    async def remove(self, names: Sequence[str]) -> None: ...


def finder(label: str, names: Sequence[str], found: Callable[[str], Any]) -> None:
    made = ui.select(list(names), label=label, with_input=True).props(
        "outlined dense options-dense"
    )
    made.on_value_change(lambda event: event.value and found(event.value))


def _per_kwh(market: cw.Market) -> str:
    return f"{market.currency or ''}/kWh"


class AgentForm:
    def __init__(self, editor: Editor, market: cw.Market, name: str) -> None:
        self._editor, self._name = editor, name
        agent, act = editing.find_agent(market, name), editor.acting
        with box("title"):
            text(role_of(agent).capitalize(), tag="h2")
            button("Remove", act(lambda: editor.remove([self._name])), "delete_outline", "quiet")
        fields = [
            FormField("name", "Name", "text", required=True),
            FormField("community", "Community", "text"),
        ]
        values = {"name": name, "community": agent.community}
        about = Form(
            fields[:1] if agent.manager else fields,
            values,
            act(self._set),
            "single" if agent.manager else "pairs",
        )
        self._assets = [self._asset(market, *each) for each in enumerate(agent.assets)]
        self.forms = [about, *self._assets]
        if not agent.manager:
            text(
                "Use is negative. Running p kW costs a p²/2 + b p: b is the first kWh's price.",
                "hint",
            )
            with box("actions"):
                button("Add an asset", act(self._add_asset), "add")
        linked = [market.agents[at].name for at in partners_of(market, name)]
        known = {name, *linked}
        others = [each.name for each in market.agents if each.name not in known]
        text(f"Links and preferences ({len(linked):,})", tag="h3")
        if linked:
            finder(
                "Edit its link with", linked, act(lambda other: editor.choose([self._name, other]))
            )
        if others:
            finder("Link it with", others, act(lambda other: editor.link([self._name, other])))

    def _asset(self, market: cw.Market, number: int, asset: cw.Asset) -> Form:
        fields = [
            FormField("name", "Asset's name", "text"),
            FormField("min_kw", "Least power", unit="kW", required=True),
            FormField("max_kw", "Most power", unit="kW", required=True),
            FormField("b", "Price b", unit=_per_kwh(market), default=0),
            FormField("a", "Slope a", unit="per kW", default=0),
        ]
        with box("asset").props(f'role=group aria-label="Asset {number + 1}"'):
            with box("title"):
                text(f"Asset {number + 1}", tag="h3")
                remove = partial(self._editor.acting(self._remove_asset), number)
                icon_button(f"Remove asset {number + 1}", remove, "close").props("size=sm")
            save = self._editor.acting(lambda *_: self._save_assets())
            return Form(fields, asdict(asset), save, "pairs lead-field")

    def _typed_assets(self) -> list[cw.Asset]:
        """All are read anew, as one bound may have been refused until the other followed."""
        return [cw.Asset(**form.given()) for form in self._assets]

    async def _save_assets(self) -> None:
        await self._set("assets", self._typed_assets())
        for form in self._assets:
            form.forget_refusals()

    async def _set(self, key: str, value: Any) -> None:
        await self._editor.change(self._changed, key, value)

    def _changed(self, market: cw.Market, key: str, value: Any) -> cw.Market:
        changed = editing.with_agent(market, self._name, {key: value})
        if key == "name":  # within the edit's turn, so that the next edit finds the new name
            if self._editor.chosen == [self._name]:
                self._editor.chosen = [value]
            self._name = value
        return changed

    async def _add_asset(self) -> None:
        await self._set("assets", [*self._typed_assets(), cw.Asset(min_kw=0, max_kw=0)])
        await self._editor.choose([self._name])

    async def _remove_asset(self, number: int) -> None:
        del self._assets[number]
        try:
            await self._save_assets()
        finally:
            await self._editor.choose([self._name])


def link_form(editor: Editor, market: cw.Market, ends: Sequence[str]) -> Form:
    async def set_term(key: str, value: Any) -> None:
        await editor.change(editing.with_terms, *ends, {key: value})

    (link,) = market.links[editing.touching(market.links, *ends)].to_dict("records")
    values = {str(key): cell for key, cell in link.items() if cell not in (0, math.inf)}
    fields = [
        *(
            FormField(f"{end}_cost", f"Cost to {link[end]}", unit=_per_kwh(market), default=0)
            for end in ("first", "second")
        ),
        FormField("capacity_kw", "Capacity", unit="kW", default="no limit"),
    ]
    if sum(editing.find_agent(market, name).manager for name in ends) == 1:
        fields.append(choice("kind", "Both ends pay", _KINDS, required=True))
    with box("title"):
        text("Link", tag="h2")
        button("Remove", editor.acting(lambda: editor.remove(ends)), "delete_outline", "quiet")
    text(f"{link['first']} and {link['second']}", "name")
    form = Form(fields, values, editor.acting(set_term), "single")
    text(
        "An agent prefers the partners that cost it least. The cost is on each kWh, either way.",
        "hint",
    )
    return form
