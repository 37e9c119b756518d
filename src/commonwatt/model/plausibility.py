"""Readings that are too large to be true."""

import numpy as np

from commonwatt.model.arrays import FloatArray

# No home reaches the first, so only beyond it is a reading held against the member's usual ones.
_HOME_KW = 100.0
_ANY_MEMBER_KW = 20_000.0
_TIMES_THE_USUAL = 50.0


def may_be_implausible(peak_kwh: FloatArray, hours: float) -> list[int]:
    """Pick the members whose readings are worth a closer look."""
    return [int(member) for member in np.flatnonzero(peak_kwh > _HOME_KW * hours)]


def implausible_reading(kwh: FloatArray, hours: float) -> int | None:
    """Give the position of the largest reading, if it is far beyond the others or any member's."""
    used = kwh[kwh > 0]
    if not len(used) or used.max() <= _HOME_KW * hours:
        return None
    usual = np.quantile(used, 0.9, method="lower")
    limit = min(_ANY_MEMBER_KW * hours, _TIMES_THE_USUAL * usual)
    return int(np.nanargmax(kwh)) if used.max() > limit else None


def implausible_warning(whose: str, kwh: float, time: str, hours: float) -> str:
    return (
        f"{whose} has {kwh:,.6g} kWh at {time}, a mean of {kwh / hours:,.0f} kW, which is "
        "implausible. It is used as given: check the reading and its unit."
    )
