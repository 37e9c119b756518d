"""What a mechanism is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.model.partnerships import Partnerships


@dataclass(frozen=True, eq=False, kw_only=True)
class Book:
    """The orders of a block of consecutive intervals.

    The first five arrays are read-only, with a row an interval and a column a member.
    """

    demand: FloatArray
    """kWh that each member wants to buy locally."""
    supply: FloatArray
    """kWh that each member offers locally."""
    bid: FloatArray
    """The most that a local kWh is worth to a buyer: its buy price less the local fee."""
    ask: FloatArray
    """The least that a seller takes for a kWh: its sell price."""
    local_fee: FloatArray
    """What a buyer pays on each local kWh to someone outside the community."""
    members: tuple[str, ...]
    """The names of the columns."""
    traits: Mapping[str, NDArray[Any]]
    """The columns of the members table, such as `zone` and `share`, with a value a member."""
    clock: NDArray[np.datetime64]
    """Each interval's start on the community's wall clock."""
    starts: NDArray[np.datetime64]
    """The same in UTC, so that no two are equal. Without a time zone, it is `clock`."""
    first_interval: int
    """The position of the first row in the whole period."""
    interval_hours: float
    seed: int
    """With a member's name and an interval's start, all that a random draw may depend on."""
    share: FloatArray | None = None
    """The members' `share`, in the shape of `demand`: zero for who has none or does not belong."""
    share_by_interval: FloatArray | None = None
    """The same from the community's table of `shares`."""
    allocated: FloatArray | None = None
    """kWh that the grid operator allocated to each buyer. NaN where it has not settled yet."""
    allocated_sales: FloatArray | None = None
    """kWh that it credited to each seller."""
    own_bid: FloatArray | None = None
    """The limit prices that members have set themselves; `bid` for those that have not."""
    own_ask: FloatArray | None = None
    partnerships: Partnerships | None = None
    """Who may trade with whom, how much and how gladly. None if no member has said."""
    may_buy: BoolArray | None = None
    """In the shape of `demand`, who belongs and buys locally. None if that is everyone."""
    threads: int = 1
    """How many a rule may start for this Book."""

    def time(self, row: int) -> str:
        """Give an interval's start on the wall clock, for a message."""
        return str(self.clock[row].astype("datetime64[m]")).replace("T", " ")
