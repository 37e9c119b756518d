"""How far each order can be moved from the market's result, and at what price."""

from typing import NamedTuple

import numpy as np

from commonwatt.mechanisms.matching.lots import BUY, SELL, Lots
from commonwatt.model.allocation import Allocation
from commonwatt.model.arrays import DUST_KWH, FloatArray
from commonwatt.model.book import Book


class Offers(NamedTuple):
    """An entry for each order of some Lots. Up is to trade more locally, on either side."""

    traded: FloatArray
    up_kwh: FloatArray
    down_kwh: FloatArray
    up_price: FloatArray
    down_price: FloatArray
    worth: FloatArray
    """What a local kWh takes off the community's grid bill: a bid, or minus an ask, at tariff."""

    def cost_of(self, traded: FloatArray) -> FloatArray:
        """Give what each order asks for being moved to that quantity."""
        moved = traded - self.traded
        return np.where(moved > 0, moved * self.up_price, -moved * self.down_price)

    def for_central_dispatch(self) -> "Offers":
        """Price the moves by eq. 9: the grid bill, plus the down price of every kWh not traded."""
        value = self.worth + self.down_price
        return self._replace(up_price=-value, down_price=value)


def flexibility_offers(book: Book, placed: Book, result: Allocation, lots: Lots) -> Offers:
    """Regener et al. (2022), section 3.2.2: a keen order is dear to turn down, and cheap to raise.

    Unless the member has prices of its own, they are its limit's distances from the two ends of
    the interval's range of limits and tariffs.
    """
    nth = np.repeat(np.arange(len(lots.rows)), np.diff(lots.first_order))
    at, member = (lots.rows[nth], lots.order_member), lots.order_member
    buys = lots.side[lots.order_lot] == BUY

    def of_side(by_side: dict[int, FloatArray]) -> FloatArray:
        return np.where(buys, by_side[BUY][at], by_side[SELL][at])

    traded = np.minimum(of_side({BUY: result.bought, SELL: result.sold}), lots.order_kwh)
    limit = of_side({BUY: placed.bid, SELL: placed.ask})
    tariff = of_side({BUY: book.bid, SELL: book.ask})
    starts = lots.first_order[:-1]
    below_top = np.maximum.reduceat(np.maximum(limit, tariff), starts)[nth] - limit
    above_bottom = limit - np.minimum.reduceat(np.minimum(limit, tariff), starts)[nth]

    def price(column: str, derived: FloatArray) -> FloatArray:
        own = book.traits[column][member]
        return np.where(np.isnan(own), derived, own)

    def bounded(column: str, kwh: FloatArray) -> FloatArray:
        kwh = np.minimum(kwh, book.traits[column][member] * book.interval_hours)
        return np.where(kwh < DUST_KWH, 0.0, kwh)

    return Offers(
        traded=traded,
        up_kwh=bounded("flex_up_kw", lots.order_kwh - traded),
        down_kwh=bounded("flex_down_kw", traded),
        up_price=price("flex_up_price", np.where(buys, below_top, above_bottom)),
        down_price=price("flex_down_price", np.where(buys, above_bottom, below_top)),
        worth=np.where(buys, tariff, -tariff),
    )
