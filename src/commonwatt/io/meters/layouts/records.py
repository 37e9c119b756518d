"""Formats that are not tables. Each is laid out flat, a row an interval, and then read as one."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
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
    delivered: str = ""
    """When the operator issued it, as an ISO time."""


def flat_layout(
    name: str,
    title: str,
    evidence: Evidence,
    kinds: Mapping[str, Kind | None] | Kind,
    measured: str = "",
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
        delivered=Column("delivered"),
        decimal=".",
        is_flat=True,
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


def _in_range(records: Iterable[Record], name: str) -> Iterator[Record]:
    for record in records:
        if not 0 < record.start < record.end < _LATEST_SECOND:
            raise InputError(
                f"{name}: a reading of {record.meter!r} has an impossible time or length. "
                "Download the file again."
            )
        yield record


def iso_seconds(text: str) -> int:
    """A time without an offset is in UTC. Raises ValueError."""
    time = datetime.fromisoformat(text)
    return int(time.replace(tzinfo=time.tzinfo or UTC).timestamp())
