"""`generate_community`: a synthetic community in memory, or as a folder for the commands."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from commonwatt.core.errors import InputError, without_warnings
from commonwatt.core.facade import changed, data_of
from commonwatt.io import toml
from commonwatt.io.atomic import Content, write_files
from commonwatt.io.config.schema import FORMAT
from commonwatt.io.files import limits
from commonwatt.io.tables import parquet_bytes
from commonwatt.model import stored
from commonwatt.model.community import Community
from commonwatt.model.community_data import CommunityData
from commonwatt.model.price_schedule import PriceSchedule
from commonwatt.model.stacking import stacked
from commonwatt.studies.synthetic.community_recipe import CommunityRecipe, with_inputs
from commonwatt.studies.synthetic.synthesis import Synthesis


def generate_community(
    *,
    seed: int = 0,
    folder: str | PathLike[str] | None = None,
    replace: bool = False,
    **settings: Any,
) -> Community:
    """Make a synthetic community of any size from measured homes.

    Each home is a measured one that is scaled, moved by whole days and given noise. The
    built-in homes are Californian, so give a `source` for another climate. See
    docs/generating.md.

    Parameters
    ----------
    seed : int, default 0
        The same seed and settings give the same community.
    folder : str or path, optional
        Also write the community there, as community.toml and Parquet files.
    replace : bool, default False
        Whether files in `folder` may be replaced.
    **settings
        Those listed below.

    Returns
    -------
    Community
        A community that is marked as `synthetic`.

    Other Parameters
    ----------------
    members : int, pandas.DataFrame or path, default 20
        The number of homes. Or a table with the columns `member` and `yearly_kwh`, and
        optionally `pv_kwp`, `battery_kwh`, `buy`, `sell` and `zone`.
    source : Community or path, optional
        A community to take the homes from. It then also gives the defaults for
        `yearly_kwh`, the period, `timezone`, `buy`, `sell` and `currency`.
    yearly_kwh : float, default 4000
        A home's mean consumption in a year.
    size_spread : float, default 0.3
        Each home's consumption and PV size lie within this fraction of the mean.
    shift_days : int, default 14
        The most days by which a home's load is moved, either way.
    noise : float, default 0.2
        Each reading of load varies by up to this fraction, and PV by a quarter of it.
    prosumer_share : float, default 0.5
        The fraction of homes with PV.
    prosumers_buy_locally : bool, default True
        If False, homes with PV sell to neighbours but do not buy from them.
    pv_kwp : float, default 5
        The mean size of a PV system.
    pv_kwh_per_kwp : float, default 1000
        The yearly yield of PV.
    battery_share : float, default 0
        The fraction of homes with PV that also have a battery.
    battery_kwh : float, default 10
        Each battery's capacity. Batteries start empty.
    battery_kw : float, optional
        Each battery's power. By default, there is no limit.
    battery_efficiency : float, default 0.9
        Each battery's round-trip efficiency.
    wind_plants : int, default 0
        The number of wind turbines, which are further members.
    wind_kw : float, default 100
        Each turbine's rated power.
    biogas_plants : int, default 0
        The number of plants that run steadily, which are further members.
    biogas_kw : float, default 20
        Each such plant's power.
    zones : int, default 1
        The number of zones along one feeder. The public grid connects in the first zone,
        and the plants are in the last.
    line_kw : float, default inf
        The limit of each line between zones. It needs `zones`.
    interval_minutes : {5, 10, 15, 20, 30, 60}, default 60
        The length of an interval.
    start : str or date, default "2025-01-01"
        The first day.
    days : int, optional
        The length of the period, up to ten years. By default, one year.
    timezone : str, optional
        An IANA name. By default, times have no zone.
    buy : float, dict or list, default 0.30
        The price per kWh from the grid. This and the next two may have time bands and dates.
    sell : float, dict or list, default 0.08
        The price per kWh fed into the grid.
    local_fee : float, dict or list, default 0
        The fee on each local kWh.
    price_spread : float, default 0
        Each member's prices lie within this fraction of `buy` and `sell`.
    currency : str, default "EUR"
        The unit of all money.
    name : str, default "Synthetic community"
        The title of reports.

    Raises
    ------
    InputError
        If a setting is unknown or out of range, or a file in `folder` is in the way.

    Examples
    --------
    >>> import commonwatt as cw
    >>> community = cw.generate_community(members=4, prosumer_share=0.25, days=2)
    >>> community
    <Community 'Synthetic community': 4 members, 48 intervals of 60 min>
    >>> int(community.is_prosumer.sum())
    1
    """
    synthesis = synthesis_of({"seed": seed, **settings})
    community = community_from(synthesis)
    if folder is not None:
        write_community(synthesis, Path(folder), replace)
    return community


def synthesis_of(settings: dict[str, Any]) -> Synthesis:
    return Synthesis(CommunityRecipe.of(with_inputs(settings, Path()), "generate community"))


def community_from(synthesis: Synthesis) -> Community:
    members, recipe, pieces = synthesis.members, synthesis.recipe, _pieces(synthesis)

    def readings(piece: slice) -> list[Any]:
        part = members.iloc[piece]
        names = dict(zip(part["meter"], part.index, strict=True))
        tables = synthesis.load(piece), synthesis.generation(piece)
        return [table.rename(columns=names) for table in tables]

    def alone(piece: slice) -> CommunityData:
        with without_warnings():
            return data_of(Community(*readings(piece), buy_price=0.0, sell_price=0.0))

    if is_large(synthesis):
        stored.require_room(2 * len(members) * len(synthesis.times), "generate community")
    tables = (
        [stacked(map(alone, pieces), synthesis.times)] if is_large(synthesis) else readings(*pieces)
    )
    buy, sell = synthesis.tariff
    community = Community(
        *tables,
        buy_price=_own_or(buy, members["buy"]),
        sell_price=_own_or(sell, members["sell"]),
        local_fee=dict.fromkeys(members.index, recipe.local_fee),
        members=synthesis.traits,
        name=recipe.name,
        currency=synthesis.currency,
        lines=synthesis.lines,
        grid_zone=synthesis.zones[0] if synthesis.lines else None,
        notes=synthesis.notes,
    )
    return changed(community, synthetic=True)


def _own_or(tariff: float | PriceSchedule, own: pd.Series[float]) -> dict[Any, Any]:
    return {name: tariff if pd.isna(price) else price for name, price in own.items()}


def is_large(synthesis: Synthesis) -> bool:
    return len(synthesis.members) * len(synthesis.times) > stored.MAX_CELLS_IN_MEMORY


def write_community(
    synthesis: Synthesis,
    folder: Path,
    replace: bool,
    progress: Callable[[str, float], None] = lambda doing, done: None,
) -> list[Path]:
    """A large community gets a pair of files for every few members, made one after the other."""
    pieces, members = _pieces(synthesis), synthesis.members
    makes = members.filter(["pv_kwp", "wind_kw", "biogas_kw"]).fillna(0).any(axis=1)

    def packed(make: Callable[[slice], pd.DataFrame], piece: slice) -> Iterator[bytes]:
        progress("Writing", piece.start / len(members))
        table = pa.Table.from_pandas(make(piece), nthreads=1)
        yield parquet_bytes(table, "synthetic", "true", write_statistics=False)

    tables: dict[str, Content] = {}
    for number, piece in enumerate(pieces, start=1):
        ending = f"/part-{number:04}.parquet" if is_large(synthesis) else ".parquet"
        tables[f"load{ending}"] = packed(synthesis.load, piece)
        if makes.iloc[piece].any():
            tables[f"generation{ending}"] = packed(synthesis.generation, piece)
    text = "\n".join([*_settings(synthesis, tables), ""])
    if len(text.encode(errors="replace")) > limits.SETTINGS_BYTES:
        raise InputError(
            "generate community: so many members with settings of their own are too much for one "
            "community.toml. Give fewer, or leave out batteries, zones and price_spread."
        )
    return write_files(folder, {"community.toml": [text], **tables}, replace=replace)


def _pieces(synthesis: Synthesis) -> list[slice]:
    count = len(synthesis.members)
    return (
        stored.member_pieces(count, len(synthesis.times))
        if is_large(synthesis)
        else [slice(0, count)]
    )


def _settings(synthesis: Synthesis, files: Iterable[str]) -> Iterator[str]:
    recipe, (buy, sell) = synthesis.recipe, synthesis.tariff
    given = recipe.model_dump(include=recipe.model_fields_set - {"members", "source"} | {"seed"})
    yield f"# Generated with {', '.join(toml.pairs(**given))}."
    yield from toml.pairs(format=FORMAT, name=recipe.name, timezone=synthesis.timezone)
    yield from toml.pairs(currency=synthesis.currency, synthetic=True, notes=synthesis.notes)
    data = {}
    for side in ("load", "generation"):
        names = [name for name in files if name.startswith(side)]
        data[side] = names[0] if len(names) == 1 else names or None
    yield from toml.section("data", **data, unit="kWh", stamps="start", cumulative=False)
    tariff = recipe.model_dump(include={"buy", "sell", "local_fee"}, exclude_none=True)
    yield from toml.section("tariff", **{"buy": buy, "sell": sell} | tariff)
    if synthesis.lines:
        yield from toml.section("network", grid_zone=synthesis.zones[0], lines=synthesis.lines)
    members = synthesis.members
    own = synthesis.traits.assign(
        buy=members["buy"].where(members["buy"] != buy),
        sell=members["sell"].where(members["sell"] != sell),
        meters=members["meter"].where(members["meter"] != members.index),
    )
    for name, cells in own.dropna(how="all").to_dict("index").items():
        filled = {str(key): cell for key, cell in cells.items() if not pd.isna(cell)}
        yield from toml.section(f"members.{toml.value(name)}", **filled)
