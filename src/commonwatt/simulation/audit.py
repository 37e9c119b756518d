"""The checks that every outcome passes, whoever wrote its mechanism."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from numbers import Real
from typing import Any, NoReturn, TypeVar, cast

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.errors import AuditError
from commonwatt.core.kernels import kernel, packed
from commonwatt.core.time_axis import show_time
from commonwatt.markets.mechanism import Design
from commonwatt.model.allocation import Allocation, Table
from commonwatt.model.book import Book
from commonwatt.model.community_data import CommunityData
from commonwatt.simulation.aggregation import MemberTotals, SideTotals, out_of_bounds

OWN_COLUMNS = ("supply_kwh", "demand_kwh", "stored_kwh", "traded_kwh", "price")
_TABLE_NAME = re.compile(r"[a-z0-9_]{1,40}")
_NO_FAULT, _NOT_FINITE, _OUT_OF_BOUNDS, _ENERGY, _MONEY = range(5)
_Size = TypeVar("_Size", float, FloatArray)


def rounding_allowance(size: _Size) -> _Size:
    """Give the largest error that floating point explains in a sum of this size."""
    return 1e-7 + 1e-9 * size


_allowance = kernel(rounding_allowance)


def worse_off(savings: FloatArray, accounts: MemberTotals) -> BoolArray:
    """Mark the members whose bill is higher than it would be alone."""
    return savings < -rounding_allowance(accounts.turnover)


@dataclass(frozen=True, eq=False)
class Audit:
    """Holds one design to the rules of the market and to its own promises."""

    community: CommunityData
    design: Design

    def well_formed(self, book: Book, allocation: object) -> Allocation:
        """Check every array's shape before compiled code reads it, and make it floats."""
        if not isinstance(allocation, Allocation):
            self._fail(f"it returned a {type(allocation).__name__}, not an Allocation.")
        whole, by_interval = book.demand.shape, book.demand.shape[:1]
        shapes = dict.fromkeys(("bought", "sold", "cost", "revenue"), whole)
        for name in ("bid", "ask", "charges", "price", "margin"):
            if getattr(allocation, name) is not None:
                shapes[name] = by_interval if name in ("price", "margin") else whole
        if allocation.squared_uncertainty is not None:
            shapes["squared_uncertainty"] = (len(book.members),)
        arrays: dict[str, Any] = {
            name: self._shaped(getattr(allocation, name), shape, name)
            for name, shape in shapes.items()
        }
        for name in set(allocation.series).intersection(OWN_COLUMNS):
            self._fail(f"its series {name!r} has the name of a standard column. Rename it.")
        for group in ("series", "flags"):
            arrays[group] = {
                name: self._shaped(values, by_interval, f"{group}[{name!r}]")
                for name, values in getattr(allocation, group).items()
            }
        if not np.all(arrays.get("squared_uncertainty", 0) >= 0):
            self._fail("its squared_uncertainty is negative or NaN.")
        self._check_tables(allocation.tables)
        for name in ("notes", "assumptions"):
            if isinstance(sentence := getattr(allocation, name), str):
                arrays[name] = (sentence,)
        return replace(allocation, **arrays)

    def check_block(
        self, book: Book, allocation: Allocation, buyers: SideTotals, sellers: SideTotals
    ) -> None:
        """Check bounds, energy and money in each interval."""
        margin = np.zeros(len(book.demand)) if allocation.margin is None else allocation.margin
        if allocation.charges is not None and not np.isfinite(allocation.charges).all():
            self._fail("some of its charges are NaN or infinite.")
        t, fault = _first_fault(buyers, sellers, packed(margin))
        if fault == _NOT_FINITE:
            self._fail_at(
                book,
                t,
                "some kWh or some money is NaN or infinite. A corridor's prices are NaN where "
                "nobody can trade, and so is a custom column that a member lacks.",
            )
        if fault == _OUT_OF_BOUNDS:
            for verb, kwh, orders in (
                ("bought", allocation.bought[t], book.demand[t]),
                ("sold", allocation.sold[t], book.supply[t]),
            ):
                for name, traded, order in zip(book.members, kwh, orders, strict=True):
                    if out_of_bounds(traded, order):
                        what = f"{verb} {traded:.9g} kWh, outside its order of 0 to {order:.9g}."
                        self._fail_at(book, t, f"member {name!r} {what}")
            self._fail_at(book, t, "a member traded more than its order.")
        if fault == _ENERGY:
            what = f"{buyers.kwh[t]:.9g} kWh were bought but {sellers.kwh[t]:.9g} kWh sold."
            self._fail_at(book, t, what)
        if fault == _MONEY:
            self._fail_at(
                book,
                t,
                f"buyers paid {buyers.money[t]:.9g}, but sellers got {sellers.money[t]:.9g} and "
                f"the declared margin is {margin[t]:.9g}.",
            )

    def check_promises(self, accounts: MemberTotals, margin: float) -> None:
        """Check what the catalogue promises of the whole period."""
        mechanism = self.design.mechanism
        if mechanism.balanced_budget and abs(margin) > rounding_allowance(accounts.turnover.sum()):
            self._fail(f"it promises a balanced budget, but the community keeps {margin:.9g}.")
        if self.design.nobody_worse_off and (losers := worse_off(accounts.saving, accounts)).any():
            i = int(losers.argmax())
            self._fail(
                f"it promises that nobody is worse off, but member {self.community.names[i]!r} "
                f"loses {-accounts.saving[i]:.9g}."
            )

    def _check_tables(self, tables: object) -> None:
        if not _is_nested(tables, depth=3):
            self._fail("its tables need the form {table: {row: {column: number}}}, with text keys.")
        for name, table in cast(Mapping[str, Table], tables).items():
            for taken in {"row", "role", "mechanism"}.intersection(chain(*table.values())):
                self._fail(f"its table {name!r} cannot have a column {taken!r}. Rename it.")
            if not _TABLE_NAME.fullmatch(name):  # it becomes a file's name
                self._fail(f"its table {name!r} needs a name of up to 40 of a-z, 0-9 and _.")

    def _shaped(self, values: Any, shape: tuple[int, ...], name: str) -> FloatArray:
        try:
            array = np.asarray(values, dtype=np.float64)
        except (TypeError, ValueError):
            self._fail(f"its {name} is not an array of numbers.")
        if array.shape != shape:
            self._fail(f"its {name} has the shape {array.shape}, where the Book needs {shape}.")
        return array

    def _fail_at(self, book: Book, row: int, fault: str) -> NoReturn:
        self._fail(f"at {show_time(self.community.times[book.first_interval + row])}, {fault}")

    def _fail(self, fault: str) -> NoReturn:
        raise AuditError(f"mechanism {self.design.label!r} failed the audit: {fault}")


def _is_nested(content: object, depth: int) -> bool:
    if not depth:
        return isinstance(content, Real)
    return isinstance(content, Mapping) and all(
        isinstance(key, str) and _is_nested(inner, depth - 1) for key, inner in content.items()
    )


@kernel
def _first_fault(buyers: SideTotals, sellers: SideTotals, margin: FloatArray) -> tuple[int, int]:
    """Give the first interval with a fault, and its kind."""
    for t in range(len(margin)):
        turnover = buyers.turnover[t] + sellers.turnover[t]
        if not abs(buyers.kwh[t] + sellers.kwh[t] + turnover + margin[t]) < np.inf:
            return t, _NOT_FINITE
        if buyers.out_of_bounds[t] or sellers.out_of_bounds[t]:
            return t, _OUT_OF_BOUNDS
        if abs(buyers.kwh[t] - sellers.kwh[t]) > _allowance(buyers.kwh[t]):
            return t, _ENERGY
        if abs(buyers.money[t] - sellers.money[t] - margin[t]) > _allowance(turnover):
            return t, _MONEY
    return 0, _NO_FAULT
