"""Synthetic wind, and what a turbine makes of it."""

from itertools import accumulate

import numpy as np

from commonwatt.model.arrays import FloatArray

MEAN_SPEED = 6.5
"""m/s at the hub."""
CUT_IN, RATED, CUT_OUT = 3.0, 12.0, 25.0

_KEPT_EACH_HOUR = 0.96
"""So the weather changes over about a day."""


def wind_speeds(hours: FloatArray, random: np.random.Generator) -> FloatArray:
    """Give Rayleigh speeds, from two normal components that drift from hour to hour."""
    gusts = random.normal(size=(int(hours[-1]) + 2, 2)).view(complex).ravel()
    gusts[1:] *= np.sqrt(1 - _KEPT_EACH_HOUR**2)
    drifting = accumulate(gusts.tolist(), lambda wind, gust: _KEPT_EACH_HOUR * wind + gust)
    speeds = np.abs(list(drifting)) * MEAN_SPEED / np.sqrt(np.pi / 2)
    return np.asarray(np.interp(hours, np.arange(len(speeds)), speeds))


def wind_yield(speeds: FloatArray) -> FloatArray:
    """Give the part of its rated power that a turbine makes, which rises with the speed cubed."""
    rising = (speeds**3 - CUT_IN**3) / (RATED**3 - CUT_IN**3)
    return np.where(speeds < CUT_OUT, rising.clip(0, 1), 0.0)
