"""A wide Parquet file that is read a few columns at a time, by the steps for ordinary tables."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from commonwatt.core.errors import InputError
from commonwatt.core.time_axis import MAX_INTERVALS, find_zone
from commonwatt.io.files import limits
from commonwatt.io.files.cells import Table
from commonwatt.io.files.mends import setting
from commonwatt.io.files.parquet import typed_table, unreadable
from commonwatt.io.files.sources import Source
from commonwatt.io.meters.attribution import attributed, side_of
from commonwatt.io.meters.data_file import DataFile, Format
from commonwatt.io.meters.inferred.table import (
    SHAPES,
    check_energy,
    plan_ordinary,
    wanted_channels,
)
from commonwatt.io.meters.inferred.totals import says_total
from commonwatt.io.meters.series.channel import ENERGY, Channel
from commonwatt.io.meters.series.context import FileSettings, ReadContext, Role
from commonwatt.io.meters.series.extraction import ColumnMapping, Quantity

_SHAPE = "wide-table"
_OUTLINE_ROWS = 4
_MADE_UP_KWH = 0.001


class NotWideError(InputError):
    """Files that can be read only whole."""


def cells_in(path: Path) -> int | None:
    """Count from the footer. None if it is no Parquet file."""
    try:
        facts = pa.parquet.read_metadata(path)
    except (pa.ArrowException, OSError, UnicodeEncodeError):  # Arrow opens only UTF-8 paths
        return None
    return int(facts.num_rows * facts.num_columns)


@dataclass(frozen=True)
class _Outline:
    titles: list[str]
    """As the file has them."""
    names: Sequence[str]
    """As the plan knows them."""
    rows: int
    mapping: ColumnMapping
    file: DataFile
    """With made-up readings."""
    quantities: dict[str, list[Quantity]]
    """By meter."""


@dataclass(eq=False)
class WideParquet:
    """What a column holds is decided once, beside all the others, from the titles and stamps."""

    path: Path
    name: str
    settings: FileSettings
    role: Role
    zone: tzinfo | None
    spreads_gaps: bool
    _open: "pa.parquet.ParquetFile | None" = None
    _stamps: Table | None = None
    _first_column: int = 0

    @cached_property
    def outline(self) -> _Outline:
        with self._reading() as parquet:
            schema, rows = parquet.schema_arrow, parquet.metadata.num_rows
            limits.require_within(len(schema), limits.COLUMNS, "columns", self.name)
            others = [each.name for each in schema if not _is_number(each.type)]
            if not (others and 0 < rows <= MAX_INTERVALS) or len(set(schema.names)) < len(schema):
                raise self._not_wide()
            known = dict(zip(others, parquet.read(others).columns, strict=True))
        self.close()
        whole = pa.table([known.get(title, _made_up(rows)) for title in schema.names], schema.names)
        context, grid = self._new_reading(), typed_table(self.name, whole)
        shape, table, mapping = plan_ordinary(grid, context, side_of(context))
        is_timed_by_numbers = any(
            at is not None and schema.names[at] not in known for at in mapping.time
        )
        if shape != _SHAPE or mapping.timing.by_calendar or is_timed_by_numbers:
            raise self._not_wide()
        kinds = {each.kind for each in mapping.quantities}
        if kinds >= {"use", "generation", "export"}:  # only their values tell what to read
            raise self._not_wide()
        self._first_column = mapping.quantities[0].column
        # The label carries a column's position to its channels, whatever they are named.
        by_label = {str(each.column): each for each in mapping.quantities}
        labelled = [replace(each, label=label) for label, each in by_label.items()]
        head = table.take(np.arange(min(len(table), _OUTLINE_ROWS)))
        file = self._file(head, replace(mapping, quantities=labelled), context)
        quantities: dict[str, dict[str, Quantity]] = {}
        for channel in file.channels:
            if channel.kind not in ENERGY:
                raise self._not_wide()
            if says_total(channel.meter):
                raise InputError(
                    f"{self.name}: {channel.meter!r} looks like a total. Leave it out with "
                    f"{setting('ignore', [channel.meter])}, or rename it if it is a member."
                )
            quantities.setdefault(channel.meter, {})[channel.label] = by_label[channel.label]
        by_meter = {meter: list(own.values()) for meter, own in quantities.items()}
        return _Outline(schema.names, table.titles, len(table), mapping, file, by_meter)

    def period(self) -> Channel:
        """Give a channel with the file's intervals."""
        first = next(iter(self.outline.quantities.values()))[0]
        channel = self._with_values([first], [_made_up(self.outline.rows)]).channels[0]
        self.close()
        return channel

    def columns(self, meters: Sequence[str]) -> DataFile:
        quantities = [each for meter in meters for each in self.outline.quantities[meter]]
        with self._reading() as parquet:
            read = parquet.read([self.outline.titles[each.column] for each in quantities])
            values = [
                each.cast(pa.float64() if _is_number(each.type) else pa.string(), safe=False)
                for each in read.columns
            ]
        return self._with_values(quantities, values)

    def sha256(self) -> str:
        try:
            with self.path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise unreadable(self.name, error) from None

    def close(self) -> None:
        """Let go of the footer, which takes about a kilobyte for each column of each row group."""
        if self._open:
            self._open.close()
        self._open = self._stamps = None

    def _with_values(self, quantities: list[Quantity], values: list[pa.ChunkedArray]) -> DataFile:
        stamps = self._stamps = self._stamps or self._read_stamps()
        columns = list(stamps.columns)
        for quantity, column in zip(quantities, values, strict=True):
            columns[quantity.column] = column[len(column) - len(stamps) :]
        table, mapping = replace(stamps, columns=columns, _distinct={}), self.outline.mapping
        return self._file(table, replace(mapping, quantities=quantities), self._new_reading())

    def _read_stamps(self) -> Table:
        """Give all rows, but only the columns of times. They go when the file is closed."""
        outline = self.outline
        timed = sorted({at for at in outline.mapping.time if at is not None})
        with self._reading() as parquet:
            grid = typed_table(self.name, parquet.read([outline.titles[at] for at in timed]))
            table = grid.table(1 + parquet.metadata.num_rows - outline.rows, outline.names)
        columns = dict(zip(timed, table.columns, strict=True))
        return replace(table, columns=list(map(columns.get, range(len(outline.names)))))

    def _file(self, table: Table, mapping: ColumnMapping, context: ReadContext) -> DataFile:
        channels = wanted_channels(table, mapping, context)
        # One warning about the unit is enough, so later pieces are only checked.
        is_first = any(each.column == self._first_column for each in mapping.quantities)
        check_energy(channels, table, mapping, context if is_first else self._new_reading())
        file = DataFile(self.name, "", [Format(_SHAPE, SHAPES[_SHAPE])])
        file.channels = attributed(channels, context, side_of(context), metered=False)
        file.notes.extend(context.notes)
        return file

    def _new_reading(self) -> ReadContext:
        zone = find_zone(self.settings.timezone, f"{self.name}, timezone") or self.zone
        stem = Source(self.name, b"").stem
        return ReadContext(
            self.settings, self.role, zone, stem, self.spreads_gaps, self.path.resolve().parent.name
        )

    def _not_wide(self) -> NotWideError:
        return NotWideError(
            f"{self.name}: this is no table of time stamps and a column of readings a meter."
        )

    @contextmanager
    def _reading(self) -> Iterator["pa.parquet.ParquetFile"]:
        try:
            self._open = self._open or pa.parquet.ParquetFile(self.path, pre_buffer=False)
            yield self._open
        except (pa.ArrowException, OSError) as error:
            raise unreadable(self.name, error) from None


@lru_cache(maxsize=1)
def _made_up(rows: int) -> pa.ChunkedArray:
    return pa.chunked_array([np.full(rows, _MADE_UP_KWH)])


def _is_number(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)
    )
