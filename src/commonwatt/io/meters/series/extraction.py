"""Which column of a table holds what, and from that its channels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from commonwatt.core.arrays import LARGEST, BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import Table
from commonwatt.io.files.mends import UnsettledError, leave_out, mend, role_mend
from commonwatt.io.files.notes import NoDataError
from commonwatt.io.meters.series.channel import Channel, Kind
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.loggers import on_one_step, with_outages
from commonwatt.io.meters.series.numbers import read_numbers
from commonwatt.io.meters.series.registers import from_register
from commonwatt.io.meters.series.roles import column_names
from commonwatt.io.meters.series.rows import without_non_data_rows
from commonwatt.io.meters.series.stamps import TimeColumns, read_stamps
from commonwatt.io.meters.series.strays import off_the_step, refuse_far_stamps
from commonwatt.io.meters.series.time_text import HOUR, NONE, Order
from commonwatt.io.meters.series.timeline import Timeline, Timing, find_timeline, nonexistent
from commonwatt.io.meters.series.units import Unit

_Meaning = TypeVar("_Meaning", covariant=True)
_NOISE_KWH = 0.0005
_STANDBY = 0.01
"""An inverter draws up to this part of its peak at night."""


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
    delivered: ByRow[int] | None = None
    aliases: tuple[str, ...] = ()
    is_negated: bool = False
    """Whether the file writes these values with the other sign."""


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
    refuse_far_stamps(table, stamps, mapping.timing.by_calendar)
    numbers = read_numbers(table, columns, context, mapping.usual_mark)
    if (blank := _blank_rows(numbers)).any() and (odd := off_the_step(stamps.wall, blank)).any():
        kept = np.flatnonzero(~odd)
        table, stamps = table.take(kept), stamps.take(kept)
        numbers = {column: values[kept] for column, values in numbers.items()}
        context.notes.add(table.name, "rows without a value between two intervals are left out.")
    _fill_idle_parts(numbers, mapping.quantities)
    all_rows, carried = np.arange(len(table)), {each.meter for each in mapping.quantities}

    @cache
    def meanings(fact: ByRow[Any]) -> tuple[list[Any], IntArray]:
        return _meanings(table, fact, is_carried=fact in carried)

    def flags(fact: ByRow[Any] | None) -> Any:
        return None if fact is None else np.array(meanings(fact)[0])[meanings(fact)[1]]

    @cache
    def groups(facts: tuple[ByRow[Any], ...]) -> list[tuple[dict[ByRow[Any], Any], IntArray]]:
        return list(_groups({fact: meanings(fact) for fact in facts}, all_rows))

    def lone_step() -> int:
        distances = np.diff(np.unique(stamps.wall))
        return int(distances.min()) if len(distances) else HOUR

    summer = flags(mapping.summer)
    timelines: dict[tuple[int, bool], Timeline] = {}
    channels = []
    for quantity in mapping.quantities:
        facts = (quantity.meter, quantity.kind, quantity.unit, quantity.register, quantity.wanted)
        estimated, delivered = flags(quantity.estimated), flags(quantity.delivered)
        timing = mapping.timing
        if quantity.cumulative:
            timing = replace(timing, mark="start", instants=True)
        for found, rows in groups(tuple(fact for fact in facts if isinstance(fact, ByRow))):
            meant: list[Any] = [found[fact] if isinstance(fact, ByRow) else fact for fact in facts]
            series = _Series(*meant, rows)  # type: ignore[call-arg]
            if series.kind is None or series.unit is None or not series.wanted:
                continue
            if isinstance(series.unit, _Unknown) and np.isnan(numbers[quantity.column][rows]).all():
                continue
            for unknown in (each for each in meant if isinstance(each, _Unknown)):
                raise InputError(f"{table.location(rows[0])}: {unknown.message}")
            key = (id(rows), quantity.cumulative)
            if timing.on_change:
                rows, key = (
                    rows[~np.isnan(numbers[quantity.column][rows])],
                    (-quantity.column, False),
                )
                if not len(rows):
                    continue
            if key not in timelines:
                own = stamps if rows is all_rows else stamps.take(rows)
                timelines[key] = find_timeline(
                    own,
                    timing,
                    None if summer is None else summer[rows],
                    lone_step,
                    partial(_place, table, rows),
                )
            line, values = timelines[key], numbers[quantity.column]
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
                column=quantity.column,
                aliases=quantity.aliases,
                delivered=None if delivered is None else delivered[picked],
            )
            if (
                is_uneven := timing.is_step_set
                and stamps.length is None
                and (line.seconds != timing.step).any()
            ):
                channel = (
                    channel if quantity.cumulative else with_outages(channel, timing.on_change)
                )
            channel = _converted(channel, quantity, table, rows, context)
            if quantity.cumulative:
                channel = from_register(
                    channel, context, partial(_place, table, rows), timing.on_change
                )
            elif is_uneven:
                channel = on_one_step(channel, timing.step or HOUR, context)
            channels.append(channel)
    return channels


def _place(table: Table, rows: IntArray, position: int) -> str:
    return table.location(rows[position])


def _blank_rows(numbers: dict[int, FloatArray]) -> BoolArray:
    first, *others = numbers.values()
    blank = np.isnan(first)
    for values in others:
        if not blank.any():
            break
        blank &= np.isnan(values)
    return blank


def _fill_idle_parts(numbers: dict[int, FloatArray], quantities: Sequence[Quantity]) -> None:
    """Some files fill in only the tariff that applies. The other's empty cell is no gap."""
    parts: dict[tuple[Any, Any], list[int]] = {}
    for each in quantities:
        if each.register and isinstance(each.register, str) and not each.cumulative:
            parts.setdefault((each.meter, each.kind), []).append(each.column)
    for columns in (own for own in parts.values() if len(own) > 1):
        blank = _blank_rows({column: numbers[column] for column in columns})
        for column in columns:
            numbers[column] = np.where(np.isnan(numbers[column]) & ~blank, 0.0, numbers[column])


def _meanings(table: Table, fact: ByRow[Any], is_carried: bool) -> tuple[list[Any], IntArray]:
    """Give the distinct things that a column means, and by row which of them.

    A meter `is_carried` down if it is written only in the first of its rows.
    """
    cells = table.distinct(fact.column)
    texts = cells.texts()
    if is_carried and "" in texts:
        is_blank = np.array([not text for text in texts])[cells.codes]
        if is_blank.mean() >= 0.5:
            above = np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(is_blank))))
            cells = cells._replace(codes=cells.codes[above])
    numbered: dict[Any, int] = {}
    codes = []
    for text in texts:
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
    values, unit = 0.0 - channel.values if quantity.is_negated else channel.values, channel.unit
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    is_signed = channel.kind in ("price", "net", "spare net") or context.settings.direction == "net"
    if lowest < 0 and not is_signed:
        values = _without_minus(replace(channel, values=values), -lowest, highest, context)
        lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    if highest > LARGEST or lowest < (-LARGEST if is_signed else 0):
        is_huge = np.abs(values) > LARGEST
        row = rows[(is_huge if is_huge.any() else values < 0).argmax()]
        raise _out_of_range(table, row, quantity.column, bool(is_huge.any()))
    if unit.measures == "power":
        values = values * (channel.seconds / HOUR)
    if unit.scale != 1:
        # Dividing by 1,000 keeps 41 Wh at exactly the 0.041 that a file in kWh has.
        values = values * unit.scale if unit.scale > 1 else values / round(1 / unit.scale)
    return replace(channel, values=values)


def _without_minus(
    channel: Channel, deepest: float, highest: float, context: ReadContext
) -> FloatArray:
    """Give the values as they are, unless their signs have a harmless cause."""
    kind = context.settings.direction or channel.kind
    is_noise = deepest * channel.unit.scale <= _NOISE_KWH and channel.kind != "share"
    if is_noise or (kind == "generation" and deepest <= _STANDBY * highest):
        context.notes.add(channel.source, "values just below zero are read as zero.")
        return np.maximum(channel.values, 0.0)
    if highest <= 0 and kind in ("export", "generation"):
        context.notes.add(channel.source, f"{kind} is written negative, and read as positive.")
        return np.abs(channel.values)
    return channel.values


def _out_of_range(table: Table, row: int, column: int, is_huge: bool) -> UnsettledError:
    place = f"{table.location(row)}: {table.cell(row, column)} in column {table.titles[column]!r}"
    name = column_names(table.titles)[column]
    other = leave_out("If the column holds no energy, leave it out with {}.", name)
    if is_huge:
        return UnsettledError(f"{place} is no real reading. Replace it.", other)
    return UnsettledError(
        f"{place} is negative.",
        mend("If the file has import as plus and export as minus, set {}.", "direction", "net"),
        role_mend("If export is plus and import minus, set {}.", [name], "net export"),
        other,
        otherwise="Otherwise correct the value.",
    )
