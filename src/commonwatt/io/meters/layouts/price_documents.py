"""Day-ahead prices that come as no table: ENTSO-E's API document, and OMIE's daily report."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

from commonwatt.core.errors import InputError
from commonwatt.io.files.delimited import DelimitedTable
from commonwatt.io.files.markup import text_at, whole_number
from commonwatt.io.meters.layouts.records import Record, flat_layout, iso_seconds
from commonwatt.io.meters.series.time_text import DAY, HOUR
from commonwatt.io.meters.series.words import fold

ENTSO_E = flat_layout("entso-e-api", "ENTSO-E day-ahead prices, API", "parsers and notes", "price")
OMIE = flat_layout("omie", "OMIE daily prices (Spain and Portugal)", "genuine file", "price")
_BY_ROW = "MARGINALPDBC"
_MADRID = "Europe/Madrid"
_LONGEST_PERIOD = 400 * DAY


def is_entso_e(root: Element) -> bool:
    return root.tag == "Publication_MarketDocument" and root.find(".//price.amount") is not None


def entso_e_records(root: Element, name: str) -> Iterator[Record]:
    issued = text_at(root, "createdDateTime")
    for series in root.iter("TimeSeries"):
        # Where there are two auctions, the first is the coupled market.
        if text_at(series, "classificationSequence_AttributeInstanceComponent.position") > "1":
            continue
        area = text_at(series, "in_Domain.mRID") or "price"
        unit = f"{text_at(series, 'currency_Unit.name') or 'EUR'}/MWh"
        repeats = text_at(series, "curveType") == "A03"  # a price holds until the next point
        for period in series.iter("Period"):
            prices = {
                whole_number(point, "position", name): text_at(point, "price.amount")
                for point in period.iter("Point")
            }
            price, starts = "", _starts(period, name)
            for position, start in enumerate(starts, start=1):
                price = prices.get(position, price if repeats else "")
                yield Record(
                    start, start + starts.step, area, "", unit, price, "", "UTC", 0, issued
                )


def _starts(period: Element, name: str) -> range:
    minutes = re.fullmatch(r"PT(15|30|60)M", text_at(period, "resolution"))
    try:
        first, end = (iso_seconds(text_at(period, f"timeInterval/{at}")) for at in ("start", "end"))
    except ValueError:
        minutes = None
    if minutes is None or end - first > _LONGEST_PERIOD:
        raise InputError(
            f"{name}: a <Period> has no readable times or resolution. Download it again."
        )
    return range(first, end, 60 * int(minutes[1]))


def is_omie(grid: DelimitedTable) -> bool:
    first = grid.top[0][0]
    return first == _BY_ROW or (first.startswith("OMIE") and any(map(_omie_area, grid.top)))


def omie_records(grid: DelimitedTable) -> Iterator[Record]:
    return _omie_by_row(grid) if grid.top[0][0] == _BY_ROW else _omie_by_column(grid)


def _omie_by_row(grid: DelimitedTable) -> Iterator[Record]:
    """Each row has a year, month, day and period, and the prices of Portugal and Spain."""
    rows = [(line, row) for line, row in grid.records() if row and row[0].strip().isdigit()]
    periods = Counter(tuple(row[:3]) for _, row in rows)
    for line, row in rows:
        try:
            year, month, day, period = map(int, row[:4])
            midnight = datetime(year, month, day, tzinfo=ZoneInfo(_MADRID))
            prices = {"Spain": row[5], "Portugal": row[4]}
        except (ValueError, IndexError):
            raise InputError(
                f"{grid.name}, line {line}: this row is incomplete. Download the file again."
            ) from None
        step = HOUR if periods[tuple(row[:3])] <= 25 else HOUR // 4
        start = int(midnight.timestamp()) + (period - 1) * step
        for area, price in prices.items():
            yield Record(start, start + step, area, "", "EUR/MWh", price, "", _MADRID, line)


def _omie_by_column(grid: DelimitedTable) -> Iterator[Record]:
    """The hours or quarters of one day run across, and each country has a row."""
    try:
        day = datetime.strptime(grid.top[0][3], "%d/%m/%Y").replace(tzinfo=ZoneInfo(_MADRID))
    except (ValueError, IndexError):
        raise InputError(
            f"{grid.name}, {grid.noun} 1: its fourth cell is no day. Download the file again."
        ) from None
    for line, row in enumerate(grid.top, start=1):
        if area := _omie_area(row):
            cells = row[1 : max(at for at, cell in enumerate(row) if cell) + 1]
            step = HOUR if len(cells) <= 25 else HOUR // 4
            unit = "cent/kWh" if "cent" in fold(row[0]) else "EUR/MWh"
            for number, cell in enumerate(cells):
                start, price = (
                    int(day.timestamp()) + number * step,
                    cell.replace(".", "").replace(",", "."),
                )
                yield Record(start, start + step, area, "", unit, price, "", _MADRID, line)


def _omie_area(row: list[str]) -> str | None:
    if not (label := fold(row[0])).startswith("precio marginal"):
        return None
    return "Portugal" if "portugu" in label else "Spain"
