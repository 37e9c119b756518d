import math

from hypothesis import example, given
from hypothesis import strategies as st

from commonwatt.core.kernels import HIGHEST, LOWEST, from_sortable, sortable

floats = st.floats(allow_nan=False)


@given(floats, floats)
@example(-0.2, -0.1)
def test_sortable_keeps_the_order_and_can_be_undone(one, other):
    assert from_sortable(sortable(one)) == one
    if one != other:
        assert (sortable(one) < sortable(other)) == (one < other)


def test_the_bounds_are_the_infinities():
    assert (sortable(-math.inf), sortable(math.inf)) == (LOWEST, HIGHEST)
