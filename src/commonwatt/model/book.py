"""What a mechanism is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.model.partnerships import Partnerships


@dataclass(frozen=True, eq=False, kw_only=True)
class Book:
    """The orders of a block of consecutive intervals. `clear` hands it to a mechanism.

    Arrays have a row for each interval and a column for each member, unless stated
    otherwise. Do not write to them.

    Attributes
    ----------
    demand, supply : numpy.ndarray
        The kWh that each member wants to buy locally, and offers locally. A member can have
        both in one interval.
    bid : numpy.ndarray
        The most that a local kWh is worth to a buyer: the buy price less the local fee.
    ask : numpy.ndarray
        The least that a seller accepts for a kWh: the sell price.
    local_fee : numpy.ndarray
        What a buyer pays on each local kWh to someone outside the community.
    members : tuple of str
        The members' names, in the order of the columns.
    traits : mapping of str to numpy.ndarray
        The columns of `Community.members`, each with one value for each member.
    clock : numpy.ndarray
        The start of each interval on the community's wall clock, as datetime64.
    starts : numpy.ndarray
        The same in UTC, so that no two are equal. Without a time zone, it equals `clock`.
    first_interval : int
        The position of the first row in the whole period.
    interval_hours : float
        The length of an interval, in hours.
    seed : int
        The seed given to `clear`. Derive random draws only from this seed, a member's name
        and an interval's start.
    share : numpy.ndarray or None
        The members' column `share`. It is zero where a member has none or does not belong.
    share_by_interval : numpy.ndarray or None
        The same from the community's table of `shares`.
    pair_shares : mapping or None
        If that table is by pair: the shares by interval, under the positions (seller, buyer).
    allocated : numpy.ndarray or None
        The kWh that the grid operator allocated to each buyer. NaN where the operator has
        not settled yet.
    allocated_sales : numpy.ndarray or None
        The kWh that the operator credited to each seller.
    own_bid, own_ask : numpy.ndarray or None
        The members' own limit prices per kWh, or else `bid` and `ask`. None if no member
        has set any.
    partnerships : object or None
        Two arrays by member and member. `cost` is what a kWh traded with the column's
        member costs the row's member. `capacity_kw` is the most that the two may trade.
        None if no member has partners or preferences.
    may_buy : numpy.ndarray or None
        True where a member belongs and buys locally. None if that is everyone.
    threads : int
        How many threads the mechanism may start for this Book.

    Examples
    --------
    This mechanism keeps its Book so that we can look at it. A real one must keep no state.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> books = []
    >>> def keep(book):
    ...     books.append(book)
    ...     return cw.find_corridor(book).trade_at(0.20)
    >>> outcome = cw.clear(community, keep)
    >>> book = books[0]
    >>> book.members, book.supply.tolist()
    (('bakery', 'school'), [[0.0, 2.0], [0.0, 5.0]])
    """

    demand: FloatArray
    supply: FloatArray
    bid: FloatArray
    ask: FloatArray
    local_fee: FloatArray
    members: tuple[str, ...]
    traits: Mapping[str, NDArray[Any]]
    clock: NDArray[np.datetime64]
    starts: NDArray[np.datetime64]
    first_interval: int
    interval_hours: float
    seed: int
    share: FloatArray | None = None
    share_by_interval: FloatArray | None = None
    pair_shares: Mapping[tuple[int, int], FloatArray] | None = None
    allocated: FloatArray | None = None
    allocated_sales: FloatArray | None = None
    own_bid: FloatArray | None = None
    own_ask: FloatArray | None = None
    partnerships: Partnerships | None = None
    may_buy: BoolArray | None = None
    threads: int = 1

    def time(self, row: int) -> str:
        """Give an interval's start on the wall clock, as text for a message.

        Parameters
        ----------
        row : int
            The interval's position in this Book.

        Returns
        -------
        str
            The date and the time, to the minute.

        Examples
        --------
        This continues the example of `Book`.

        >>> book.time(1)
        '2025-06-01 13:00'
        """
        return str(self.clock[row].astype("datetime64[m]")).replace("T", " ")
