"""Which fixed price to agree on. Each member's saving is a straight line in that price."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.analysis.indicators import gini_index
from commonwatt.analysis.outcome import Outcome
from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray
from commonwatt.core.facade import data_of
from commonwatt.markets.catalogue import BUILT_IN

_DECIMALS = 4


@dataclass(frozen=True)
class PriceResponse:
    """How the members' savings under `fixed` follow its price."""

    price: float
    savings: FloatArray
    net_sold: FloatArray

    @classmethod
    def of(cls, outcome: Outcome) -> Self | None:
        """None unless the outcome has trade at one fixed price for both sides."""
        data = data_of(outcome)
        prices = data.run.series["price"]
        prices = prices[~np.isnan(prices)]
        is_fixed = outcome.mechanism is BUILT_IN["fixed"] and outcome.options["buyer_price"] is None
        if not is_fixed or not len(prices) or np.ptp(prices) > 1e-9:
            return None
        return cls(
            float(prices[0]), data.savings, data.run.accounts.sold - data.run.accounts.bought
        )

    def savings_at(self, price: float) -> FloatArray:
        return self.savings + self.net_sold * (price - self.price)

    @property
    def without_losers(self) -> tuple[float, float] | None:
        """The lowest and highest price at which nobody pays more than alone, rounded inward."""
        sells, buys = self.net_sold > ENERGY_TOLERANCE_KWH, self.net_sold < -ENERGY_TOLERANCE_KWH
        if not (sells.any() and buys.any()) or (self.savings[~(sells | buys)] < -1e-9).any():
            return None
        break_even = self.price - self.savings / np.where(sells | buys, self.net_sold, 1.0)
        steps = np.round(break_even * 10**_DECIMALS, 5)
        low, high = np.ceil(steps[sells].max()), np.floor(steps[buys].min())
        return (float(low / 10**_DECIMALS), float(high / 10**_DECIMALS)) if low <= high else None

    @property
    def proposed(self) -> float:
        """A round price near this one, at which nobody loses if there is any."""
        if not (bounds := self.without_losers):
            return self._rounded(self.price)
        low, high = bounds
        return self._rounded(self.price if low < self.price < high else (low + high) / 2)

    @property
    def for_producers(self) -> float:
        """Halfway from the proposed price to the highest that the buyers can bear."""
        bounds = self.without_losers
        return self._rounded((self.proposed + bounds[1]) / 2) if bounds else self.proposed

    @property
    def most_even(self) -> float:
        if not (bounds := self.without_losers) or self.savings.sum() <= 0:
            return self.proposed
        prices = np.linspace(*bounds, 101)[1:-1]
        return self._rounded(min(prices, key=lambda each: gini_index(self.savings_at(each))))

    def _rounded(self, price: float) -> float:
        """Keep two digits, as in 0.18, or as many more as it takes to stay clear of a loss."""
        low, high = self.without_losers or (-np.inf, np.inf)
        roundings = (float(f"{price:.{digits}g}") for digits in (2, 3, 4))
        return next((each for each in roundings if low < each < high), round(float(price), 5))
