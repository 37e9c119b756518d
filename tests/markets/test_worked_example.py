"""Four members and four hours, worked out by hand."""

import numpy as np
import pytest
from builders import worked_example

import commonwatt as cw

BILLS_AND_PRICES = {
    "none": ([-0.2200, 1.9200, 1.5600, 0.1000], [np.nan] * 3),
    "mmr": ([-0.6045, 1.4400, 1.2180, -0.2273], [0.1700, 0.1700, 0.1700]),
    "sdr": ([-0.2813, 1.1888, 0.9311, -0.0125], [0.1106, 0.0800, 0.0800]),
    "sdr-linear": ([-0.3640, 1.2384, 1.0056, -0.0538], [0.1520, 0.0800, 0.0800]),
    "sdr-compensated": ([-0.6592, 1.4728, 1.2672, -0.2546], [0.1973, 0.1700, 0.1700]),
    "pool": ([-0.6700, 1.3950, 1.2750, -0.2600], [0.2600, 0.0650, 0.1700]),
}


@pytest.mark.parametrize("name", BILLS_AND_PRICES)
def test_bills_and_prices_to_the_digit(name):
    bills, prices = BILLS_AND_PRICES[name]
    outcome = cw.clear(worked_example(), name)
    assert outcome.members["bill"].round(4).tolist() == bills
    assert outcome.members["baseline_bill"].round(4).tolist() == BILLS_AND_PRICES["none"][0]
    np.testing.assert_array_equal(outcome.intervals["price"].round(4), [*prices, np.nan])


def test_every_column_of_the_pool():
    outcome = cw.clear(worked_example(), "pool")
    expected = {
        "local_bought_kwh": [0, 4, 3, 0],
        "local_sold_kwh": [3, 0, 0, 4],
        "grid_import_kwh": [1, 2, 3, 1],
        "grid_export_kwh": [3.5, 0, 0, 0],
        "local_cost": [0, 0.755, 0.495, 0],
        "local_revenue": [0.69, 0, 0, 0.56],
        "fees": [0, 0, 0, 0],
        "bill": [-0.67, 1.395, 1.275, -0.26],
        "baseline_bill": [-0.22, 1.92, 1.56, 0.10],
        "saving": [0.45, 0.525, 0.285, 0.36],
    }
    assert list(outcome.members) == list(expected)
    np.testing.assert_allclose(outcome.members.T, list(expected.values()), atol=1e-12)
    assert list(outcome.intervals) == ["supply_kwh", "demand_kwh", "traded_kwh", "price"]
    assert outcome.intervals.iloc[:, :3].to_numpy().T.tolist() == [
        [3, 5.5, 2, 0],
        [5, 2, 2, 5],
        [3, 2, 2, 0],
    ]
