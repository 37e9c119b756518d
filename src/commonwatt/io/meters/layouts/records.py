"""Layouts that are not tables. Each is laid out flat, a row an interval, and then read as one."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import TypedTable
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
