"""From community.toml and the tables that it names to a Community."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from commonwatt.model.community import Community
from commonwatt.model.errors import InputError, listing, unknown
from commonwatt.model.tables import SOURCE, member_names, numbers_of, require_known
from commonwatt.model.tariffs import PriceInput
from commonwatt.model.time_axis import find_zone
from commonwatt.readers.community_schema import CommunityFile, LinkedPrice, read_settings
from commonwatt.readers.tables import read_table


def read_community(path: str | PathLike[str]) -> Community:
    """Read a community.toml, or the one in a folder. Its paths are relative to it."""
    path = Path(path)
    if path.is_dir():
        path /= "community.toml"
    notes: list[str] = []
    settings = read_settings(path, notes)
    find_zone(settings.timezone, f"{path}, timezone")
    data = settings.data
    load = read_table(path.parent / data.load, notes)
    generation = read_table(path.parent / data.generation, notes) if data.generation else None
    if settings.timezone is None and str(getattr(load.index, "tz", None)) == "UTC":
        notes.append("No timezone is set, so days and months are those of UTC.")

    names = member_names(load.columns, str(path.parent / data.load))
    require_known(settings.members, names, f"{path}, [members]")
    traits = [member.model_extra for member in settings.members.values()]
    members = pd.DataFrame(traits, index=list(settings.members), dtype=object)
    members.attrs = {SOURCE: str(path)}
    tariffs = _Tariffs(path, settings, names, notes)
    buy, sell, fee = tariffs.price("buy"), tariffs.price("sell"), tariffs.price("local_fee", 0.0)
    return Community(
        load,
        generation,
        buy_price=buy,
        sell_price=sell,
        local_fee=fee,
        members=members,
        name=settings.name,
        currency=settings.currency,
        timezone=settings.timezone,
        netting=data.netting,
        notes=[*settings.notes, *notes],
    )


class _Tariffs:
    """Turns price settings into numbers and series. Equal settings share one series."""

    def __init__(
        self, path: Path, settings: CommunityFile, names: tuple[str, ...], notes: list[str]
    ) -> None:
        self.path, self.settings, self.names, self.notes = path, settings, names, notes
        self._tables: dict[str, pd.DataFrame] = {}
        self._series: dict[tuple[LinkedPrice, str], pd.Series[Any]] = {}

    def price(self, key: str, default: float | None = None) -> PriceInput:
        """Give each member its own setting, or else the one in [tariff]."""
        prices: dict[str, float | pd.Series[Any]] = {}
        for name in self.names:
            own = getattr(self.settings.members.get(name), key, None)
            candidates = (own, getattr(self.settings.tariff, key), default)
            setting = next((found for found in candidates if found is not None), None)
            if setting is None:
                raise InputError(
                    f"{self.path}: member {name!r} has no {key} price. Set {key} under [tariff] "
                    "for everyone, or under that member."
                )
            prices[name] = (
                self._linked(setting, name) if isinstance(setting, LinkedPrice) else setting
            )
        return prices

    def _linked(self, link: LinkedPrice, member: str) -> "pd.Series[Any]":
        file = self.path.parent / link.series
        if link.series not in self._tables:
            self._tables[link.series] = read_table(file, self.notes).rename(columns=str)
        table = self._tables[link.series]
        column = _price_column(table.columns, link, member, file)
        if (link, column) not in self._series:
            values = numbers_of(table[[column]], str(file))[:, 0]
            series = pd.Series(values * link.factor + link.plus, index=table.index)
            series.attrs = {SOURCE: f"{file}, column {column!r}"}
            self._series[link, column] = series
        return self._series[link, column]


def _price_column(columns: pd.Index, link: LinkedPrice, member: str, file: Path) -> str:
    """Take the named column, else the only one, else the member's own."""
    if columns.has_duplicates:
        repeated = columns[columns.duplicated()][0]
        raise InputError(f"{file}: column {repeated!r} appears twice. Keep one.")
    if link.column is not None:
        if link.column not in columns:
            raise InputError(f"{file}: {unknown('column', link.column, columns)}")
        return link.column
    if len(columns) == 1:
        return str(columns[0])
    if member not in columns:
        raise InputError(
            f"{file}: none of the columns {listing(list(columns))} is named after member "
            f'{member!r}. Add one, or choose a column beside the series with column = "NAME".'
        )
    return member
