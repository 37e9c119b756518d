"""Which column of a table holds what, and from that its channels, cumulative registers included."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from commonwatt.core.arrays import LARGEST, BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import Table
from commonwatt.io.files.notes import NoDataError, setting
from commonwatt.io.meters.series.channel import Channel, Kind, even_step
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.numbers import read_numbers
from commonwatt.io.meters.series.rows import without_non_data_rows
from commonwatt.io.meters.series.stamps import TimeColumns, read_stamps
from commonwatt.io.meters.series.time_text import HOUR, NONE, Order
from commonwatt.io.meters.series.timeline import Timeline, Timing, find_timeline, nonexistent
from commonwatt.io.meters.series.units import Unit

_Meaning = TypeVar("_Meaning", covariant=True)


@dataclass(frozen=True)
class ByRow(Generic[_Meaning]):
    """A fact that each row has in a column. `read` raises ValueError for what it does not know."""

    column: int
    read: Callable[[str], _Meaning]


Fact: TypeAlias = _Meaning | ByRow[_Meaning]


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """A column of numbers. Rows whose kind or unit is None are not wanted."""

    column: int
    meter: Fact[str]
    """Empty if the file does not say."""
    kind: Fact[Kind | None]
    unit: Fact[Unit | None]
    register: Fact[str] = ""
    wanted: Fact[bool] = True
    estimated: ByRow[bool] | None = None
    label: str = ""
    cumulative: bool = False


@dataclass(frozen=True, kw_only=True)
class ColumnMapping:
    time: TimeColumns
    timing: Timing
    quantities: Sequence[Quantity]
    summer: ByRow[bool] | None = None
    """A column that tells summer time from winter time."""
    usual_order: Order | None = None
    usual_mark: str | None = None
    """The decimal mark, where the numbers leave it open."""

    def columns(self) -> set[int]:
        """List all that are used."""
        facts = [self.summer, *(fact for each in self.quantities for fact in vars(each).values())]
        return {
            *(column for column in self.time if column is not None),
            *(quantity.column for quantity in self.quantities),
            *(fact.column for fact in facts if isinstance(fact, ByRow)),
        }


_STAMPED = {
    "start": "each interval's start",
    "end": "each interval's end",
    "within": "a time within each interval",
    "reading": "the time of each cumulative reading",
}


@dataclass(frozen=True)
class _Unknown:
    """A label that cannot be read, which matters only in rows that are wanted."""

    message: str


class _Series(NamedTuple):
    """The rows of one column that belong together."""

    meter: str
    kind: Kind | None
    unit: Unit | None
    register: str
    wanted: bool
    rows: IntArray


def extract(table: Table, mapping: ColumnMapping, context: ReadContext) -> list[Channel]:
    """Give a channel for each column, meter and kind. Rows that come twice are still in them."""
    columns = list(dict.fromkeys(quantity.column for quantity in mapping.quantities))
    stamps = read_stamps(table, mapping.time, context, mapping.usual_order)
    if (timeless := stamps.wall < NONE // 2).any():
        table = without_non_data_rows(table, timeless, mapping.time, columns, context)
        stamps = stamps.take(np.flatnonzero(~timeless))
    if not len(table):
        raise NoDataError(f"{table.name}: there are no rows under the header. Export it again.")
    numbers = read_numbers(table, columns, context, mapping.usual_mark)
    all_rows = np.arange(len(table))

    @cache
    def meanings(fact: ByRow[Any]) -> tuple[list[Any], IntArray]:
        return _meanings(table, fact)

    def flags(fact: ByRow[bool] | None) -> BoolArray | None:
        return None if fact is None else np.array(meanings(fact)[0], bool)[meanings(fact)[1]]

    @cache
    def groups(facts: tuple[ByRow[Any], ...]) -> list[tuple[dict[ByRow[Any], Any], IntArray]]:
        return list(_groups({fact: meanings(fact) for fact in facts}, all_rows))

    def lone_step() -> int:
        distances = np.diff(np.unique(stamps.wall))
        return int(distances.min()) if len(distances) else HOUR

    summer = flags(mapping.summer)
    timelines: dict[int, Timeline] = {}
    channels = []
    for quantity in mapping.quantities:
        facts = (quantity.meter, quantity.kind, quantity.unit, quantity.register, quantity.wanted)
        estimated = flags(quantity.estimated)
        for found, rows in groups(tuple(fact for fact in facts if isinstance(fact, ByRow))):
            meant: list[Any] = [found[fact] if isinstance(fact, ByRow) else fact for fact in facts]
            series = _Series(*meant, rows)  # type: ignore[call-arg]
            if series.kind is None or series.unit is None or not series.wanted:
                continue
            for unknown in (each for each in meant if isinstance(each, _Unknown)):
                raise InputError(f"{table.location(rows[0])}: {unknown.message}")
            if id(rows) not in timelines:
                timelines[id(rows)] = find_timeline(
                    stamps if rows is all_rows else stamps.take(rows),
                    mapping.timing,
                    None if summer is None else summer[rows],
                    lone_step,
                    lambda row, rows=rows: table.location(rows[row]),  # type: ignore[misc]
                )
            line, values = timelines[id(rows)], numbers[quantity.column]
            for row in rows[line.skipped]:
                if np.nan_to_num(values[row]):
                    raise nonexistent(table.location(row), stamps.wall[row], mapping.timing)
            if line.order is not None:
                rows = rows[line.order]
            picked: Any = slice(None) if rows is all_rows else rows
            channel = Channel(
                source=table.name,
                meter=series.meter,
                kind=series.kind,
                starts=line.starts,
                seconds=line.seconds,
                values=_unpadded(values[picked], line),
                zone=line.zone,
                unit=series.unit,
                stamped=_STAMPED["reading" if quantity.cumulative else line.mark],
                step=line.step,
                estimated=None if estimated is None else estimated[picked],
                register=series.register,
                label=quantity.label,
            )
            channels.append(_converted(channel, quantity, table, rows, context))
    return channels


def _meanings(table: Table, fact: ByRow[Any]) -> tuple[list[Any], IntArray]:
    """Give the distinct things that a column means, and by row which of them."""
    cells = table.distinct(fact.column)
    numbered: dict[Any, int] = {}
    codes = []
    for text in cells.texts():
        try:
            meaning = fact.read(text)
        except ValueError as error:
            meaning = _Unknown(str(error))
        codes.append(numbered.setdefault(meaning, len(numbered)))
    return list(numbered), np.array(codes, dtype=np.intp)[cells.codes]


def _groups(
    facts: dict[ByRow[Any], tuple[list[Any], IntArray]], all_rows: IntArray
) -> Iterator[tuple[dict[ByRow[Any], Any], IntArray]]:
    varying = [(len(meanings), codes) for meanings, codes in facts.values() if len(meanings) > 1]
    parts = [all_rows]
    if varying:
        sizes, codes = zip(*varying, strict=True)
        keys = np.ravel_multi_index(codes, sizes)
        # NumPy sorts small integers by radix, in linear time.
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    for rows in parts:
        yield {fact: meanings[codes[rows[0]]] for fact, (meanings, codes) in facts.items()}, rows


def _unpadded(values: FloatArray, line: Timeline) -> FloatArray:
    if not len(line.yielding):
        return values
    values = values.copy()
    for position in line.yielding:
        others = values[line.yielding[line.starts[line.yielding] == line.starts[position]]]
        if values[position] == 0 and np.nan_to_num(others).any():
            values[position] = np.nan
    return values


def _converted(
    channel: Channel, quantity: Quantity, table: Table, rows: IntArray, context: ReadContext
) -> Channel:
    """Check each value's range, and bring it to kWh or to a price per kWh."""
    values, unit = channel.values, channel.unit
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    is_signed = channel.kind == "price" or context.settings.direction == "net"
    if lowest < 0 and highest <= 0 and channel.kind in ("export", "generation") and not is_signed:
        context.notes.add(table.name, f"{channel.kind} is written negative, and read as positive.")
        values, lowest, highest = np.abs(values), -highest, -lowest
    if highest > LARGEST or lowest < (-LARGEST if is_signed else 0):
        is_huge = np.abs(values) > LARGEST
        row = rows[(is_huge if is_huge.any() else values < 0).argmax()]
        hint = (
            "is no real reading. Replace it."
            if is_huge.any()
            else "is negative. Correct it, or if the file has import as plus and export as minus, "
            f"set {setting('direction', 'net')}."
        )
        raise InputError(
            f"{table.location(row)}: {table.cell(row, quantity.column)} in column "
            f"{table.titles[quantity.column]!r} {hint}"
        )
    if unit.measures == "power":
        values = values * (channel.seconds / HOUR)
    if unit.scale != 1:
        # Dividing by 1,000 keeps 41 Wh at exactly the 0.041 that a file in kWh has.
        values = values * unit.scale if unit.scale > 1 else values / round(1 / unit.scale)
    channel = replace(channel, values=values)
    if quantity.cumulative:
        return from_register(channel, context, lambda position: table.location(rows[position]))
    return channel


_LONG_RUN, _SHORT_RUN, _TIMES_ITS_RISE = 24, 3, 50
_SETTING = setting("cumulative", "true", "false")


def from_register(
    channel: Channel, context: ReadContext, location: Callable[[int], str]
) -> Channel:
    """Give the rise from each reading to the next. Its stamps are instants, read as starts."""
    rows = np.flatnonzero(~np.isnan(channel.values))
    if len(rows) < 2:
        return replace(channel, values=np.full(len(channel.values), np.nan))
    known = channel.take(rows)
    # Rounding drops the noise of subtracting large floats.
    rises, distances = np.round(np.diff(known.values), 7), np.diff(known.starts)
    if (wrong := (rises < 0) | ((distances == 0) & (rises != 0))).any():
        at = int(wrong.argmax())
        raise InputError(
            f"{location(rows[at + 1])}: the cumulative reading goes from {known.values[at]:.10g} "
            f"to {known.values[at + 1]:.10g} kWh. If the meter was exchanged, split the file "
            f"there. If these are kWh per interval, set {setting('cumulative', 'false')}."
        )
    spans_gap = distances > known.seconds[:-1]
    if context.spreads_gaps and spans_gap.any():
        context.notes.add(
            channel.source, "a register's rise across a gap is spread evenly over it."
        )
    kept = np.flatnonzero(distances > 0)
    if not len(kept):
        return replace(channel, values=np.full(len(channel.values), np.nan)).take(slice(0, 1))
    seconds = distances if context.spreads_gaps else np.minimum(distances, known.seconds[:-1])
    values = rises if context.spreads_gaps else np.where(spans_gap, np.nan, rises)
    estimated = spans_gap if known.estimated is None else spans_gap | known.estimated[1:]
    rising = replace(
        known, starts=known.starts[:-1], seconds=seconds, values=values, estimated=estimated
    ).take(kept)
    return replace(rising, step=even_step(rising.starts, rising.seconds))


def refuse_unmarked_registers(channels: Sequence[Channel], context: ReadContext) -> None:
    """Energy per interval falls now and then. What never does is probably a register."""
    verdicts = [_counts_up(channel.values) for channel in channels]
    rising = [each for each, verdict in zip(channels, verdicts, strict=True) if verdict]
    if not rising:
        return
    whose = f" of {rising[0].meter!r}" if rising[0].meter else ""
    warning = f"the values{whose} never fall, as with cumulative meter readings. Set {_SETTING}."
    if False not in verdicts:
        raise InputError(f"{rising[0].source}: {warning}")
    context.notes.add(rising[0].source, warning, warning=True)


def _counts_up(values: FloatArray) -> bool | None:
    """None if there is too little to tell."""
    if (np.diff(values[:200]) < 0).any():
        return False
    known = values[~np.isnan(values)]
    rises = np.diff(known)
    if (rises < 0).any():
        return False
    count = int((rises > 0).sum())
    stands_high = count >= _SHORT_RUN and known[0] > _TIMES_ITS_RISE * rises.max()
    return True if stands_high or (count >= _LONG_RUN // 2 and len(known) >= _LONG_RUN) else None
