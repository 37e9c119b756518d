"""What members expect of a day, from the days before it alone."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.time_axis import TimeAxis
from commonwatt.dispatch.schedule import Flows


def with_forecasts(blocks: Iterable[Flows], axis: TimeAxis, days: int) -> Iterator[Flows]:
    """Add the mean of demand less supply at the same time of day, over the last `days` days.

    The blocks must come in time order. A time of day that has not been seen yet is expected as 0.
    """
    step = axis.step.to_numpy()
    slots = int(-(-np.timedelta64(1, "D") // step))
    past: deque[tuple[FloatArray, BoolArray]] = deque(maxlen=days)
    today = None
    for flows in blocks:
        clock, net = axis.clock[flows.span], flows.demand - flows.supply
        dates = clock.astype("datetime64[D]")
        slot, forecast = ((clock - dates) // step).astype(np.intp), np.empty_like(net)
        midnights = np.flatnonzero(dates[1:] != dates[:-1]) + 1
        for start, stop in pairwise([0, *midnights, len(dates)]):
            if dates[start] != today:
                today, metered = dates[start], np.zeros((slots, net.shape[1]))
                seen = np.zeros(slots, dtype=bool)
                expected = _mean(past, metered.shape)
                past.append((metered, seen))  # filled as the day goes by
            own = slot[start:stop]
            forecast[start:stop] = expected[own]
            metered[own], seen[own] = net[start:stop], True
        yield replace(flows, forecast=forecast)


def _mean(days: Iterable[tuple[FloatArray, BoolArray]], shape: tuple[int, ...]) -> FloatArray:
    total, count = np.zeros(shape), np.zeros(shape[0])
    for metered, seen in days:
        total += metered
        count += seen
    return total / np.maximum(count, 1)[:, np.newaxis]
