"""A synthetic community's members and plants, and any part of their readings."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.core.time_axis import find_zone
from commonwatt.model.price_schedule import PriceSchedule
from commonwatt.studies.synthetic.community_recipe import CommunityRecipe
from commonwatt.studies.synthetic.member_table import NOTES
from commonwatt.studies.synthetic.shapes import (
    DAYS_A_YEAR,
    Shapes,
    SourceProfiles,
    origins,
    shipped_source,
    sun_clock,
)

_Draw = IntEnum(
    "_Draw", "SHAPE SIZE PROSUMER ROOF PV_SIZE BATTERY ZONE BUY SELL LOAD SUN WEATHER SITE"
)
_WATT_HOURS = 3
_PV_NOISE = 0.25
"""Of the load's noise. Neighbours share the sky, so their PV is not shifted either."""


@dataclass(frozen=True, eq=False)
class Synthesis:
    """A member's draws depend only on the seed and its position, so parts can be made apart."""

    recipe: CommunityRecipe

    @cached_property
    def source(self) -> SourceProfiles:
        return self.recipe.source or shipped_source()

    @property
    def timezone(self) -> str | None:
        return self.recipe.timezone or self.source.timezone

    @property
    def currency(self) -> str:
        return self.recipe.currency or self.source.currency

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        recipe, known_days = self.recipe, len(self.source.homes.days)
        start = pd.Timestamp(recipe.start or self.source.start)
        days = recipe.days or (known_days if known_days < DAYS_A_YEAR else None)
        end = start + (pd.DateOffset(days=days) if days else pd.DateOffset(years=1))
        zone = find_zone(self.timezone)
        first, last = (at.tz_localize(zone, True, "shift_forward") for at in (start, end))
        step = f"{recipe.interval_minutes}min"
        return pd.date_range(first, last, freq=step, inclusive="left", name="time", unit="us")

    @property
    def notes(self) -> list[str]:
        notes = [
            f"The readings are synthetic, and no basis for bills. They are derived from "
            f"{origins(self.source)}."
        ]
        days = len(self.source.homes.days)
        if days < DAYS_A_YEAR:
            notes.append(f"The source has only {days} days, whose use is taken as the year's mean.")
        notes += [f"Of the source: {note}" for note in self.source.notes]
        return [*notes, *getattr(self.recipe.members, "attrs", {}).get(NOTES, ())]

    @cached_property
    def members(self) -> pd.DataFrame:
        """A row a member: its `meter`, sizes, prices and those traits that are set.

        A price is NaN where the member follows the tariff's bands or dates.
        """
        table = pd.concat([self._homes(), *self._plants()])
        if table.index.has_duplicates:
            name = table.index[table.index.duplicated()][0]
            raise InputError(f"members: {name!r} is also the name of a plant. Rename the member.")
        recipe, count = self.recipe, len(table)
        for key, price, draw in zip(
            ("buy", "sell"), self.tariff, (_Draw.BUY, _Draw.SELL), strict=True
        ):
            price = np.nan if isinstance(price, PriceSchedule) else price
            drawn = (price * self._around_one(draw, count, recipe.price_spread)).round(4)
            own = pd.Series(drawn if recipe.price_spread else price, table.index)
            table[key] = table[key].fillna(own) if key in table else own
        if "zone" in table:  # the plants are at the far end
            table["zone"] = table["zone"].fillna(self.zones[-1])
        return table

    @property
    def tariff(self) -> tuple[float | PriceSchedule, float | PriceSchedule]:
        recipe, source = self.recipe, self.source
        return (
            source.buy if recipe.buy is None else recipe.buy,
            source.sell if recipe.sell is None else recipe.sell,
        )

    @cached_property
    def zones(self) -> list[str]:
        """Along the feeder, from the public grid outward."""
        given = self.recipe.members
        if isinstance(given, pd.DataFrame) and "zone" in given:
            return list(dict.fromkeys(given["zone"]))
        return _numbered("zone", self.recipe.zones)

    @property
    def lines(self) -> list[dict[str, Any]]:
        pairs = zip(self.zones, self.zones[1:], strict=False)
        return [{"from": near, "to": far, "limit_kw": self.recipe.line_kw} for near, far in pairs]

    @property
    def traits(self) -> pd.DataFrame:
        """The members table of the Community."""
        return self.members.filter(regex="^(battery_|zone$|buys_locally$)")

    def load(self, piece: slice) -> pd.DataFrame:
        """Give the kWh of some members, with a column a meter."""
        part, recipe = self.members.iloc[piece], self.recipe
        shapes, positions = self._home_shapes
        kwh = np.zeros((len(part), len(self.times)))
        for row, (home, days, yearly) in enumerate(
            part[["home", "shift", "yearly_kwh"]].to_numpy()
        ):
            if yearly > 0:
                taken = positions + int(days) * shapes.kwh.shape[2]
                draw = (_Draw.LOAD, piece.start + row)
                kwh[row] = self._derived(shapes, int(home), taken, yearly, draw, recipe.noise)
        return self._table(kwh, part)

    def generation(self, piece: slice) -> pd.DataFrame:
        """The same for those of them that generate."""
        part, recipe = self.members.iloc[piece], self.recipe
        sizes = (
            part.reindex(columns=["roof", "pv_kwp", "wind_kw", "biogas_kw"]).fillna(0).to_numpy()
        )
        making, hours = np.flatnonzero(sizes[:, 1:].any(axis=1)), recipe.interval_minutes / 60
        kwh = np.empty((len(making), len(self.times)))
        for row, at in enumerate(making):
            (roof, pv_kwp, wind_kw, biogas_kw), member = sizes[at], piece.start + int(at)
            if pv_kwp:
                (shapes, positions), yearly = self._roof_shapes, pv_kwp * recipe.pv_kwh_per_kwp
                draw, noise = (_Draw.SUN, member), _PV_NOISE * recipe.noise
                kwh[row] = self._derived(shapes, int(roof), positions, yearly, draw, noise)
            elif wind_kw:
                site = recipe.random(_Draw.SITE, len(self.members) - member).uniform(0.9, 1.1)
                kwh[row] = wind_yield(site * self._wind) * wind_kw * hours
            else:
                kwh[row] = biogas_kw * hours
        return self._table(kwh, part.iloc[making])

    def _derived(
        self,
        shapes: Shapes,
        shape: int,
        positions: IntArray,
        yearly_kwh: float,
        draw: tuple[int, int],
        noise: float,
    ) -> FloatArray:
        """Noise changes no total, and a whole year's is `yearly_kwh`."""
        kwh = shapes.kwh[shape].take(positions, mode="wrap")
        total = yearly_kwh * (1.0 if self._is_a_year else kwh.sum() / shapes.yearly_kwh[shape])
        kwh *= self.recipe.random(*draw).uniform(1 - noise, 1 + noise, len(kwh))
        return np.asarray(kwh * (total / (kwh.sum() or 1.0)))

    def _table(self, kwh: FloatArray, part: pd.DataFrame) -> pd.DataFrame:
        rounded = kwh.round(_WATT_HOURS, out=kwh)
        return pd.DataFrame(rounded.T, self.times, list(part["meter"]), copy=False)

    def _homes(self) -> pd.DataFrame:
        recipe, homes, given = self.recipe, self.source.homes, self.recipe.members
        is_table = isinstance(given, pd.DataFrame)
        count = len(given) if is_table else given
        # Dealt like cards, so that no home is used twice on the same days while others are left.
        shifts = min(2 * recipe.shift_days + 1, len(homes.days))
        deck = recipe.random(_Draw.SHAPE).permutation(len(homes.kwh) * shifts)
        home, shift = np.divmod(np.resize(deck, count), shifts)
        meters = _numbered("home", count)
        if is_table:
            table = given.assign(pv_kwp=given["pv_kwp"].fillna(0.0) if "pv_kwp" in given else 0.0)
        else:
            usual = recipe.yearly_kwh or self.source.yearly_kwh or homes.yearly_kwh[home]
            has_pv = self._chosen(_Draw.PROSUMER, np.ones(count, bool), recipe.prosumer_share)
            size, pv_size = (
                self._around_one(draw, count, recipe.size_spread)
                for draw in (_Draw.SIZE, _Draw.PV_SIZE)
            )
            sizes = {"yearly_kwh": usual * size, "pv_kwp": has_pv * recipe.pv_kwp * pv_size}
            table = pd.DataFrame(sizes, meters)
        roof = recipe.random(_Draw.ROOF).random(count) * len(self.source.roofs.kwh)
        table = table.assign(
            meter=meters, home=home, shift=shift - shifts // 2, roof=roof.astype(int)
        )
        return self._with_traits(table)

    def _with_traits(self, table: pd.DataFrame) -> pd.DataFrame:
        recipe, has_pv = self.recipe, table["pv_kwp"].to_numpy() > 0
        if "battery_kwh" not in table:
            owns = self._chosen(_Draw.BATTERY, has_pv, recipe.battery_share)
            table["battery_kwh"] = owns * recipe.battery_kwh
        table["battery_kwh"] = table["battery_kwh"].where(table["battery_kwh"] > 0)
        owners = table["battery_kwh"].where(table["battery_kwh"].isna(), 1.0)
        table["battery_efficiency"] = owners * recipe.battery_efficiency
        if recipe.battery_kw:
            table["battery_kw"] = owners * recipe.battery_kw
        if not recipe.prosumers_buy_locally:
            table["buys_locally"] = np.where(has_pv, False, None)  # type: ignore[call-overload]
        if recipe.zones > 1:
            order = recipe.random(_Draw.ZONE).permutation(len(table))
            table["zone"] = np.array(self.zones)[order % recipe.zones]
        return table

    def _plants(self) -> list[pd.DataFrame]:
        tables = []
        for kind in ("biogas", "wind"):
            if names := _numbered(kind, getattr(self.recipe, f"{kind}_plants")):
                size = {f"{kind}_kw": getattr(self.recipe, f"{kind}_kw")}
                tables.append(pd.DataFrame({"meter": names, "yearly_kwh": 0.0, **size}, names))
        return tables

    def _chosen(self, draw: int, among: BoolArray, share: float) -> BoolArray:
        """Mark that share of them, to the nearest member. A larger share adds to the same ones."""
        order = np.argsort(self.recipe.random(draw).random(len(among)))
        chosen = np.zeros(len(among), bool)
        chosen[order[among[order]][: int(share * among.sum() + 0.5)]] = True
        return chosen

    def _around_one(self, draw: int, count: int, spread: float) -> FloatArray:
        return self.recipe.random(draw).uniform(1 - spread, 1 + spread, count)

    @cached_property
    def _is_a_year(self) -> bool:
        days = len(self.times) * self.recipe.interval_minutes / 1440
        return round(days) in (DAYS_A_YEAR, DAYS_A_YEAR + 1)

    @cached_property
    def _home_shapes(self) -> tuple[Shapes, IntArray]:
        shapes = self.source.homes.at_step(self.recipe.interval_minutes)
        return shapes, shapes.positions(self.times.tz_localize(None))

    @cached_property
    def _roof_shapes(self) -> tuple[Shapes, IntArray]:
        shapes = self.source.roofs.at_step(self.recipe.interval_minutes)
        # In summer the sun's clock starts an hour before the first day, when it is dark anyway.
        clock = sun_clock(self.times)
        first = self.times[0].tz_localize(None)
        return shapes, shapes.positions(clock.where(clock >= first, first))

    @cached_property
    def _wind(self) -> FloatArray:
        hours = np.arange(len(self.times)) * self.recipe.interval_minutes / 60
        return wind_speeds(hours, self.recipe.random(_Draw.WEATHER))


def _numbered(word: str, count: int) -> list[str]:
    return [f"{word}-{number:0{len(str(count))}}" for number in range(1, count + 1)]


MEAN_SPEED = 6.5
"""m/s at the hub."""
CUT_IN, RATED, CUT_OUT = 3.0, 12.0, 25.0

_KEPT_EACH_HOUR = 0.96
"""So the weather changes over about a day."""


def wind_speeds(hours: FloatArray, random: np.random.Generator) -> FloatArray:
    """Give Rayleigh speeds, from two normal components that drift from hour to hour."""
    gusts = random.normal(size=(int(hours[-1]) + 2, 2)).view(complex).ravel()
    gusts[1:] *= np.sqrt(1 - _KEPT_EACH_HOUR**2)
    drifting = accumulate(gusts.tolist(), lambda wind, gust: _KEPT_EACH_HOUR * wind + gust)
    speeds = np.abs(list(drifting)) * MEAN_SPEED / np.sqrt(np.pi / 2)
    return np.asarray(np.interp(hours, np.arange(len(speeds)), speeds))


def wind_yield(speeds: FloatArray) -> FloatArray:
    """Give the part of its rated power that a turbine makes, which rises with the speed cubed."""
    rising = (speeds**3 - CUT_IN**3) / (RATED**3 - CUT_IN**3)
    return np.where(speeds < CUT_OUT, rising.clip(0, 1), 0.0)
