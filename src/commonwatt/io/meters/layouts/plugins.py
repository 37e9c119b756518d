"""Layouts that other packages install. Each is a function from a file to a table of readings."""

import inspect
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import entry_points

import pandas as pd

from commonwatt.core.errors import InputError, listing, located
from commonwatt.core.plugins import underlying, unloadable
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import Source
from commonwatt.io.meters.layouts.layout import Layout, Page
from commonwatt.io.meters.layouts.records import Record, flat_layout, flat_page
from commonwatt.io.meters.series.channel import Kind

ENTRY_POINT_GROUP = "commonwatt.layouts"

_Reader = Callable[[str, bytes], pd.DataFrame | None]
_REQUIRED = ("start", "end", "direction", "value", "unit")
_DIRECTIONS: tuple[Kind, ...] = ("import", "export", "generation", "use", "net", "allocated")


@cache
def installed() -> dict[str, _Reader | InputError]:
    found: dict[str, _Reader | InputError] = {}
    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name):
        try:
            found[entry.name] = entry.load()
        except Exception as error:
            found[entry.name] = unloadable("layout", entry, error)
    return found


def recognise_installed(source: Source, notes: Notes) -> tuple[Layout, Page] | None:
    """A function that fails must not keep other people's files from being read."""
    for name, read in installed().items():
        if isinstance(read, InputError):
            notes.add("", str(read), warning=True)
            continue
        try:
            with located(source.name):
                table = read(source.name, source.data)
        except InputError:
            raise
        except Exception as error:
            sentence = f"the installed layout {name!r} failed on it ({error!r}), and is not used."
            notes.add(source.name, sentence, warning=True)
            continue
        if table is not None:
            title = (inspect.getdoc(underlying(read)) or name).partition("\n")[0].rstrip(".")
            records = list(_records(table, f"{source.name}: the installed layout {name!r}"))
            is_price = all(each.channel == "price" for each in records)
            kinds = {f"^{each}$": each for each in _DIRECTIONS}
            layout = flat_layout(name, title, "parsers and notes", "price" if is_price else kinds)
            return layout, flat_page(source.name, source.stem, records)
    return None


def _records(table: object, location: str) -> Iterator[Record]:
    if not isinstance(table, pd.DataFrame) or not all(each in table for each in _REQUIRED):
        raise InputError(f"{location} must return None, or a DataFrame with {listing(_REQUIRED)}.")
    times = [table[each] for each in ("start", "end")]
    if not all(isinstance(each.dtype, pd.DatetimeTZDtype) and each.notna().all() for each in times):
        raise InputError(f"{location} must give each start and end as a time with a zone.")
    zone = zone if "/" in (zone := str(times[0].dt.tz)) else "UTC"
    for row in table.to_dict("records"):
        yield Record(
            int(row["start"].timestamp()),
            int(row["end"].timestamp()),
            str(row.get("meter", "")),
            str(row["direction"]),
            str(row["unit"]),
            "" if pd.isna(row["value"]) else str(row["value"]),
            "estimated" if row.get("estimated") else "",
            zone,
        )
