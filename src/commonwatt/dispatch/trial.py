"""What a dispatch may ask of the design that it plans for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from commonwatt.dispatch.plans import Plan
from commonwatt.model.arrays import FloatArray


class Quotes(NamedTuple):
    """What a kWh costs and fetches, locally and from the grid together (Mello's eq. 20).

    Arrays have a row an interval and a column a member of the fleet.
    """

    buy: FloatArray
    sell: FloatArray

    def during(self, span: slice) -> tuple[FloatArray, FloatArray]:
        return self.buy[span], self.sell[span]

    def money(self, plan: Plan) -> FloatArray:
        """Give what each would pay in each interval, if its plan left the prices as they are."""
        whole = slice(0, len(self.buy))
        net = plan.fleet.net(whole) + plan.moved(whole)
        return np.asarray(net * np.where(net > 0, self.buy, self.sell))


@dataclass(frozen=True, eq=False)
class Trial:
    """A plan, cleared under the design."""

    plan: Plan
    bills: FloatArray
    """Of every member."""
    margin: float
    quotes: Callable[[], Quotes]

    @property
    def cost(self) -> float:
        """All bills and all discomfort, less what the community keeps."""
        return float(self.bills.sum() + self.plan.discomfort.sum() - self.margin)


TryPlan = Callable[[Plan], Trial]
