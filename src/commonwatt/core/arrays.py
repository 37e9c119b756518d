"""Array types, and the smallest amount of energy that counts."""

from collections.abc import Sequence
from typing import SupportsFloat, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]

ENERGY_TOLERANCE_KWH = 1e-9
"""Less than this is rounding noise: it is not traded and never sets a price."""

REMAINDER_KWH = 0.999e-3
"""Less than a meter can show, so it sets no price. A whole Wh does, even as a float32."""

PRICE_DECIMALS = 12
"""Limit prices are rounded to this, so that 0.30 - 0.02 ties with 0.28."""

SHARE_TOLERANCE = 1e-4
"""Shares that were rounded one by one may add up to this much more than 1."""

LARGEST = 1e12
"""No meter or tariff comes near this, and sums of products of such values stay finite."""

CONFIDENCE = 0.95
"""Of every interval that is given for a mean."""

MAX_WILLINGNESS, MIN_SLOPE = 1e15, 1e-9
"""Bounds of a buyer's λ and θ, within which no sum of welfare overflows."""

_Scalar = TypeVar("_Scalar", bound=np.generic)


def as_float(number: SupportsFloat) -> float:
    """Give infinity for an integer that no float can hold, where `float` raises."""
    try:
        return float(number)
    except OverflowError:
        return np.inf if number > 0 else -np.inf  # type: ignore[operator]


def read_only(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """Give a view that refuses writes."""
    if not array.flags.writeable:
        return array
    view = array.view()
    view.setflags(write=False)
    return view


def order_by_name(names: Sequence[str]) -> IntArray:
    """Give the positions in sorted order, for work that the members' own order must not change."""
    return np.array(sorted(range(len(names)), key=names.__getitem__))
