"""Australia's NEM12: a record for each channel, and under it one for each day."""

import re
from collections.abc import Iterator
from datetime import datetime

from commonwatt.core.errors import InputError
from commonwatt.io.files.delimited import DelimitedTable
from commonwatt.io.files.notes import NoDataError
from commonwatt.io.meters.layouts.records import Record, flat_layout

NEM12 = flat_layout(
    "au-nem12",
    "NEM12 (Australia)",
    "published example",
    kinds={"^e": "import", "^b": "export", "": None},
    measured="a.*",
)
_ZONE = "Australia/Brisbane"  # the market's clock is UTC+10 all year


def is_nem12(grid: DelimitedTable) -> bool:
    if grid.top[0][:2] == ["100", "NEM13"]:
        raise NoDataError(
            f"{grid.name}: NEM13 has meter readings, and no intervals. Ask for NEM12."
        )
    kinds = [row[0] for row in grid.top if row and row[0].isdigit()]
    return kinds[:3] == ["100", "200", "300"] or kinds[:2] == ["200", "300"]


def nem12_records(grid: DelimitedTable) -> Iterator[Record]:
    day: list[Record] = []
    meter, suffix, unit, minutes = "", "", "", 0
    sent = ""
    for line, row in grid.records():
        kind, *cells = [cell.strip() for cell in row] or [""]
        try:
            if kind == "100":
                sent = _issued("".join(cells[1:2]))
            elif kind == "200":
                meter, suffix, unit, minutes = cells[0], cells[3], cells[6], int(cells[7])
            elif kind == "300":
                yield from _with_values(day)
                count, step = 1440 // minutes, 60 * minutes
                start = int(datetime.strptime(f"{cells[0]}+1000", "%Y%m%d%z").timestamp())
                quality = cells[count + 1]
                if not quality[0].isalpha() or 1440 % minutes:
                    raise ValueError
                issued = _issued("".join(cells[count + 4 : count + 5])) or sent
                day = [
                    Record(at, at + step, meter, suffix, unit, value, quality, _ZONE, line, issued)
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


def _issued(stamp: str) -> str:
    found = re.fullmatch(r"(\d{8})(\d{4}(?:\d\d)?)", stamp)
    return f"{found[1]}T{found[2]}" if found else ""
