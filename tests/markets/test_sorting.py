import numpy as np
import pytest

from commonwatt.markets.auctions.sorting import sort_rows, table_for


@pytest.mark.parametrize("width", [1, 2, 256, 257, 513, 1024, 1025, 10_001])
@pytest.mark.parametrize("distinct", [3, 2**64])
def test_rows_sort_as_numpy_sorts_them(width, distinct):
    table = table_for(3, width)
    table[:] = np.random.default_rng(0).integers(distinct, size=table.shape, dtype=np.uint64)
    expected = np.sort(table, axis=1)
    sort_rows(table)
    assert table.shape[1] >= width
    assert (table == expected).all()
