"""The pay-as-clear market of assume-framework, on the same books as ours."""

import contextlib
import tempfile
import time
from datetime import datetime, timedelta

import numpy as np
from dateutil import rrule
from workload import Workload

PEER_SAMPLE = 1_000
_START, _STEP = datetime(2025, 1, 1), timedelta(minutes=15)


class PayAsClear:
    def __init__(self) -> None:
        # Importing it opens a log file in the working folder.
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            from assume.common.market_objects import MarketConfig, MarketProduct
            from assume.markets.clearing_algorithms.simple import PayAsClearRole

        hours = rrule.rrule(rrule.HOURLY, dtstart=_START, until=_START + timedelta(days=365))
        config = MarketConfig(opening_hours=hours, market_products=[MarketProduct(_STEP, 1)])
        self._market = PayAsClearRole(config)

    def clear(
        self, workload: Workload, intervals: np.ndarray, placed: np.ndarray | None = None
    ) -> tuple[float, np.ndarray]:
        """Give the seconds spent in its `clear` alone, and each interval's traded kWh.

        `placed` has limit prices by interval and member, in place of the tariffs.
        """
        seconds, volumes = 0.0, []
        for interval in intervals.tolist():
            start, end = _START + interval * _STEP, _START + (interval + 1) * _STEP
            surplus = workload.generation[interval] - workload.load[interval]
            tariffs = np.where(surplus > 0, workload.sell, workload.buy)
            limits = tariffs if placed is None else placed[interval]
            product = {"start_time": start, "end_time": end, "only_hours": None}
            orders = [
                {**product, "volume": kwh, "price": limit, "bid_id": str(member)}
                for member, (kwh, limit) in enumerate(
                    zip(surplus.tolist(), limits.tolist(), strict=True)
                )
                if kwh
            ]
            began = time.perf_counter()
            _, _, results, _ = self._market.clear(orders, [(start, end, None)])
            seconds += time.perf_counter() - began
            volumes.append(results[0]["supply_volume"])
        return seconds, np.array(volumes)
