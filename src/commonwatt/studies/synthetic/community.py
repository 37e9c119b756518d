"""`generate_community`: a synthetic community in memory, or as a folder for the commands."""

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
    """Derive a community of any size from measured homes, by scaling, shifting and noise.

    Args:
        seed: The same seed and settings give the same community.
        folder: Also write it there, as community.toml and Parquet files.
        replace: Whether files of those names may be replaced.
        **settings: Such as `members`, `prosumer_share`, `pv_kwp`, `battery_share`, `zones` and
            `interval_minutes`. `members` is a count, or a table with each member's `yearly_kwh`
            and `pv_kwp`. `source` is a community to take the homes from.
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
    community = Community(
        *tables,
        buy_price=members["buy"],
        sell_price=members["sell"],
        local_fee=pd.Series(recipe.local_fee, members.index),
        members=synthesis.traits,
        name=recipe.name,
        currency=synthesis.currency,
        lines=synthesis.lines,
        grid_zone=synthesis.zones[0] if synthesis.lines else None,
        notes=synthesis.notes,
    )
    return changed(community, synthetic=True)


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
    yield from toml.section("tariff", buy=buy, sell=sell, local_fee=recipe.local_fee)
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
