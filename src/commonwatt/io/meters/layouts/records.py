"""Layouts that are not tables. Each is laid out flat, a row an interval, and then read as one.

Australia's NEM12 has a record for each channel, and under it one for each day. Switzerland's
SDAT E66 has blocks of numbered observations. Green Button is an Atom feed whose entries are
joined by links.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa

from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import TypedTable
from commonwatt.io.files.delimited import DelimitedTable
from commonwatt.io.files.markup import text_at, whole_number
from commonwatt.io.files.notes import NoDataError
from commonwatt.io.meters.layouts.layout import Column, Evidence, Layout, Page
from commonwatt.io.meters.series.channel import Kind

_LATEST_SECOND = 7 * 10**9


class Record(NamedTuple):
    start: int
    """Seconds since 1970, in UTC."""
    end: int
    meter: str
    channel: str
    unit: str
    value: str
    quality: str
    zone: str = ""
    line: int = 0


def flat_layout(
    name: str, title: str, evidence: Evidence, kinds: dict[str, Kind | None], measured: str
) -> Layout:
    """Declare how the channels and quality marks of flat records are to be read."""
    return Layout(
        name=name,
        title=title,
        evidence=evidence,
        zone=lambda page: page.cells(page.column("zone"))[0],
        day="start",
        end_day="end",
        values="value",
        kind=Column("channel"),
        kinds=kinds,
        unit=Column("unit"),
        meter=[Column("meter")],
        register=Column("channel"),
        quality=Column("quality"),
        measured=measured,
        decimal=".",
    )


def flat_page(name: str, stem: str, records: Iterable[Record]) -> Page:
    columns = dict(zip(Record._fields, zip(*_in_range(records, name), strict=True), strict=False))
    if not columns:
        raise NoDataError(f"{name}: it holds no interval readings. Export a period that has some.")
    lines = np.array(columns.pop("line"))
    table = pa.table(
        {
            title: pa.array(cells, pa.timestamp("s", "UTC") if title in ("start", "end") else None)
            for title, cells in columns.items()
        }
    )
    return Page(
        TypedTable(name, table, lines if lines.any() else None), 0, table.column_names, stem
    )


def scaled(number: str, power_of_ten: int) -> str:
    is_plain = re.fullmatch(r"[+-]?\d+(\.\d+)?", number)
    return f"{number}e{power_of_ten}" if is_plain and power_of_ten else number


def _in_range(records: Iterable[Record], name: str) -> Iterator[Record]:
    for record in records:
        if not 0 < record.start < record.end < _LATEST_SECOND:
            raise InputError(
                f"{name}: a reading of {record.meter!r} has an impossible time or length. "
                "Download the file again."
            )
        yield record


NEM12 = flat_layout(
    "au-nem12",
    "NEM12 (Australia)",
    "published example",
    kinds={"^e": "import", "^b": "export", "": None},
    measured="a.*",
)
_ZONE = "Australia/Brisbane"  # the market's clock is UTC+10 all year


def is_nem12(grid: DelimitedTable) -> bool:
    kinds = [row[0] for row in grid.top if row and row[0].isdigit()]
    return kinds[:3] == ["100", "200", "300"] or kinds[:2] == ["200", "300"]


def nem12_records(grid: DelimitedTable) -> Iterator[Record]:
    day: list[Record] = []
    meter, suffix, unit, minutes = "", "", "", 0
    for line, row in grid.records():
        kind, *cells = [cell.strip() for cell in row] or [""]
        try:
            if kind == "200":
                meter, suffix, unit, minutes = cells[0], cells[3], cells[6], int(cells[7])
            elif kind == "300":
                yield from _with_values(day)
                count, step = 1440 // minutes, 60 * minutes
                start = int(datetime.strptime(f"{cells[0]}+1000", "%Y%m%d%z").timestamp())
                quality = cells[count + 1]
                if not quality[0].isalpha() or 1440 % minutes:
                    raise ValueError
                day = [
                    Record(at, at + step, meter, suffix, unit, value, quality, _ZONE, line)
                    for at, value in zip(
                        range(start, start + 86_400, step), cells[1:], strict=False
                    )
                ]
            elif kind == "400":
                for position in range(int(cells[0]) - 1, int(cells[1])):
                    day[position] = day[position]._replace(quality=cells[2])
        except (ValueError, IndexError, ZeroDivisionError):
            raise InputError(
                f"{grid.name}, line {line}: this NEM12 record {kind} is incomplete, or does not "
                "fit the interval length of its record 200. Download the file again."
            ) from None
    yield from _with_values(day)


def _with_values(day: list[Record]) -> Iterator[Record]:
    """The zeros under the flag N stand for no data."""
    return (each._replace(value="") if each.quality.startswith("N") else each for each in day)


# The total is split into a grid part and a community part, so adding all three would double it.
_TOTAL, _COMMUNITY = "8716867000030", "2404050010123"
SDAT = flat_layout(
    "ch-sdat-e66",
    "SDAT E66 (Switzerland)",
    "parsers and notes",
    kinds={
        f"consumption {_TOTAL}": "import",
        f"production {_TOTAL}": "export",
        f"consumption {_COMMUNITY}": "allocated",
        f"production {_COMMUNITY}": "allocated_sales",
        "": None,
    },
    measured="",
)
_SECONDS = {"MIN": 60, "HUR": 3600}


def is_sdat(root: Element) -> bool:
    return root.tag.startswith("ValidatedMeteredData")


def sdat_records(root: Element, name: str) -> Iterator[Record]:
    for block in root.iter("MeteringData"):
        side = "Production" if block.find("ProductionMeteringPoint") is not None else "Consumption"
        meter = text_at(block, f"{side}MeteringPoint/VSENationalID")
        channel = f"{side} {text_at(block, 'Product/ID')}"
        try:
            begins = datetime.fromisoformat(text_at(block, "Interval/StartDateTime"))
            step = _SECONDS[text_at(block, "Resolution/Unit")]
        except (ValueError, KeyError):
            raise InputError(
                f"{name}: the block of {meter!r} has no readable start or resolution. "
                "Ask for the file again."
            ) from None
        step *= whole_number(block, "Resolution/Resolution", name)
        first = int(begins.replace(tzinfo=begins.tzinfo or UTC).timestamp())
        unit = text_at(block, "Product/MeasureUnit")
        for each in block.iter("Observation"):
            start = first + step * (whole_number(each, "Position/Sequence", name) - 1)
            value, quality = text_at(each, "Volume"), text_at(each, "Condition")
            yield Record(start, start + step, meter, channel, unit, value, quality, "Europe/Zurich")


GREEN_BUTTON = flat_layout(
    "green-button",
    "Green Button (North America)",
    "published example",
    kinds={"^1$": "import", "^19$": "export", "": None},
    measured="0|14|17|18|19",
)
_UNITS = {"72": "Wh", "38": "W"}
_PER_INTERVAL = ("", "0", "4", "12")
# By hours behind UTC, and whether there is summer time.
_ZONES = {
    (4, True): "America/Halifax",
    (5, True): "America/New_York",
    (6, True): "America/Chicago",
    (7, True): "America/Denver",
    (8, True): "America/Los_Angeles",
    (9, True): "America/Anchorage",
    (7, False): "America/Phoenix",
    (10, False): "Pacific/Honolulu",
}


def is_green_button(root: Element) -> bool:
    return root.find(".//IntervalBlock") is not None


def green_button_records(root: Element, name: str) -> Iterator[Record]:
    entries, zone = root.findall(".//entry"), _zone(root, name)
    points = [each for each in entries if each.find("content/UsagePoint") is not None]
    readings = [each for each in entries if each.find("content/MeterReading") is not None]
    types = [each for each in entries if each.find("content/ReadingType") is not None]
    for entry in entries:
        if entry.find("content/IntervalBlock") is None:
            continue
        context = _parent(entry, readings)
        related = [] if context is None else _links(context, "related")
        linked = [each for each in types if set(_links(each, "self")) & set(related)] or types
        if len(linked) != 1:
            raise InputError(
                f"{name}: an IntervalBlock is linked to no single ReadingType, so its unit and "
                "direction are unknown. Download the file again."
            )
        facts = linked[0].findall("content/ReadingType")[0]
        unit = _UNITS.get(text_at(facts, "uom"))
        if unit is None or text_at(facts, "accumulationBehaviour") not in _PER_INTERVAL:
            continue
        point = _parent(entry, points) if len(points) > 1 else None
        meter = (
            "" if point is None else f"usage point {_links(point, 'self')[0].rpartition('/')[2]}"
        )
        flow = text_at(facts, "flowDirection") or "1"
        power = whole_number(facts, "powerOfTenMultiplier", name, default=0)
        for each in entry.iter("IntervalReading"):
            start = whole_number(each, "timePeriod/start", name)
            end = start + whole_number(each, "timePeriod/duration", name)
            value, quality = text_at(each, "value"), text_at(each, "ReadingQuality/quality")
            yield Record(start, end, meter, flow, unit, scaled(value, power), quality, zone)


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "") for link in entry.findall("link") if link.get("rel") == relation]


def _parent(entry: Element, candidates: list[Element]) -> Element | None:
    """A resource's address begins with that of the one it belongs to."""
    own = [*_links(entry, "self"), *_links(entry, "up")]
    for candidate in candidates:
        stems = tuple(f"{address}/" for address in _links(candidate, "self"))
        if any(each.startswith(stems) or each in _links(candidate, "related") for each in own):
            return candidate
    return None


def _zone(root: Element, name: str) -> str:
    local = root.find(".//LocalTimeParameters")
    if local is None:
        return "UTC"
    behind, rest = divmod(-whole_number(local, "tzOffset", name, default=0), 3600)
    has_summer = whole_number(local, "dstOffset", name, default=0) != 0
    return "UTC" if rest else _ZONES.get((behind, has_summer), "UTC")
