import numpy as np
import pandas as pd
import pytest
from builders import block_size, table

import commonwatt as cw

NAN = np.nan
LOAD = table([[1, 2, 0], [NAN, 2, 0], [NAN, 2, 0], [4, NAN, 0]])
PV = table([[3, 1]] * 4, "ca")


def community(gaps, load=LOAD, **settings):
    return cw.Community(
        load, PV, buy_price=0.3, sell_price=0.1, netting=False, gaps=gaps, **settings
    )


def test_gaps_are_refused_by_default_and_reported_by_member():
    with pytest.raises(cw.InputError) as error:
        cw.Community(LOAD, buy_price=0.3, sell_price=0.1)
    assert "'a' 2 intervals (first at 2025-06-01 01:00), 'b' 1 interval" in str(error.value)
    assert 'gaps = "zero", "interpolate" or "exclude"' in str(error.value)


@pytest.mark.parametrize(
    ("rule", "a", "b"),
    [
        ("zero", [1, 0, 0, 4], [2, 2, 2, 0]),
        ("interpolate", [1, 2, 3, 4], [2, 2, 2, 2]),
        ("exclude", [1, 0, 0, 4], [2, 2, 2, 0]),
    ],
)
def test_each_rule(rule, a, b):
    found = community(rule)
    assert found.demand[:, :2].T.tolist() == [a, b]
    assert found.data_quality["missing_intervals"].to_dict() == {"a": 2, "b": 1, "c": 0}
    assert any("'a' 2 intervals" in note for note in found.notes)


@pytest.mark.parametrize("size", [1, 4])
def test_an_excluded_member_does_not_sell_either(size):
    with block_size(size):
        sold = {
            rule: cw.clear(community(rule), "mmr").detail()["local_sold_kwh"][:, "a"].tolist()
            for rule in ("zero", "exclude")
        }
    assert sold == {"zero": [0.75, 0.5, 0.5, 1], "exclude": [0.75, 0, 0, 1]}


def test_a_missing_row_is_a_gap_of_every_member():
    found = community(
        "interpolate", table([[1, 1, 0], [2, 2, 0], [9, 9, 0], [6, 2, 0]]).iloc[[0, 1, 3]]
    )
    assert found.demand[2].tolist() == [4, 2, 0]


def test_nothing_is_made_up_far_beyond_the_last_reading():
    with pytest.raises(cw.InputError, match="nothing to interpolate between"):
        cw.Community(table([[1]] + [[NAN]] * 25), buy_price=0.3, sell_price=0, gaps="interpolate")


def test_an_unknown_rule():
    with pytest.raises(cw.InputError, match="Did you mean 'interpolate'"):
        community("interpolated")


def test_estimates_are_kept_and_counted_in_any_period():
    found = community("zero", estimated=table([[1], [0], [0], [1]], "b") > 0)
    assert found.demand[0, 1] == 2
    assert found.data_quality.loc["b"].tolist() == [1, 2]
    assert found.between(end="2025-06-01 02:00").data_quality.to_numpy().tolist() == [
        [1, 0],
        [0, 1],
        [0, 0],
    ]


def test_two_halves_add_up_to_the_whole():
    members = pd.DataFrame({"joined": ["2025-06-01 01:00"]}, ["b"])
    whole = community("exclude", members=members, local_fee=table([[0], [0.01], [0.02], [0]])["a"])
    halves = whole.between(end="2025-06-01 02:00"), whole.between("2025-06-01 02:00")
    pd.testing.assert_frame_equal(
        sum(cw.clear(half, "sdr").members for half in halves), cw.clear(whole, "sdr").members
    )


def test_24_mwh_in_a_quarter_hour_is_implausible_but_a_factory_is_not():
    load = table([[0.1, 300]] * 7 + [[24_000, 400]], freq="15min")
    with pytest.warns(cw.InputWarning, match="'a' has 24,000 kWh at 2025-06-01 01:45") as caught:
        found = cw.Community(load, buy_price=0.3, sell_price=0.1)
    assert len(caught) == 1
    assert found.demand[-1, 0] == 24_000
