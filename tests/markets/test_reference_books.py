"""The order books of five other tools' tests. Each difference follows from a stated convention."""

import json

import numpy as np
import plain
import pytest
from builders import from_orders

import commonwatt as cw

# Our (price, kWh), worked out by hand, where the other tool's convention gives another result.
DIFFERENCES = {
    # A crossed corridor: it takes the crossing price; we apply the rule to the accepted orders.
    "rec-004": ((35 + 10) / 2, 1100),
    # It always drops the orders that a pool rejects; we do only where the corridor is crossed.
    "rec-028": ((40 + 20) / 2, 1000),
    "rec-029": (35 * 10 / (25 * 1000 / 1100 + 10), 1000),
    # Its walk stops at an ask above the bid and takes the last ask; our partly filled bid prices.
    "rec-033": (25, 2750),
    "rec-034": (25, 2750),
    "rec-035": (25, 2750),
    # Where the curves overlap vertically, these take one end of the range; we take the middle.
    "rec-038": ((10 + 20) / 2, 1500),
    "rec-040": ((10 + 20) / 2, 1500),
    "gsye-057": ((4 + 5) / 2, 3),
    "simply-064": ((2 + 2.5) / 2, 1),
    "simply-067": ((3 + 4) / 2, 2),
    "assume-077": ((100 + 3000) / 2, 500),
    # It drops a bid that can only be filled in part; we fill it.
    "gsy-046": (2, 25),
    "gsy-047": (1.5, 120),
}
RULES, POOLS = ("mmr", "sdr", "sdrc"), ("crossing_value", "pay_as_clear")


@pytest.fixture(scope="module")
def vectors(reference):
    content = json.loads((reference / "order-books" / "vectors.json").read_text())
    return {each["id"]: each for each in content["vectors"] if each["mechanism"] in RULES + POOLS}


def ours(vector, bids=None, asks=None):
    params = vector["params"]
    if vector["mechanism"] in POOLS:
        choice = "pool"
    elif vector["mechanism"] == "mmr":
        choice = ("imr", {"weight": params["divider"]})
    elif vector["mechanism"] == "sdrc":
        choice = ("sdr-compensated", {"compensation": params["compensation"]})
    else:
        choice = "sdr"
    community = from_orders(bids or vector["bids"], asks or vector["asks"])
    interval = cw.clear(community, choice).intervals.iloc[0]
    return interval["price"], interval["traded_kwh"]


def agrees(vector, price, kwh):
    expected = vector["expected"]
    if "trade_kwh" in expected:
        expected = expected | {"volume": sum(expected["trade_kwh"])}
    tolerance = vector.get("abs_tol", 1e-9)
    return all(
        abs(value - expected[key]) <= tolerance
        for key, value in (("price", price), ("volume", kwh))
        if key in expected
    )


def test_all_rule_and_pool_books_are_covered(vectors):
    assert len(vectors) == 63
    assert set(DIFFERENCES) <= set(vectors)


def test_two_sided_books_agree_but_for_the_listed_conventions(vectors):
    two_sided = {name: each for name, each in vectors.items() if each["bids"] and each["asks"]}
    differing = {name for name, each in two_sided.items() if not agrees(each, *ours(each))}
    assert differing == set(DIFFERENCES)


@pytest.mark.parametrize("name", DIFFERENCES)
def test_each_difference_is_what_our_convention_gives(vectors, name):
    assert ours(vectors[name]) == pytest.approx(DIFFERENCES[name])


@pytest.mark.parametrize("name", ["rec-028", "rec-029"])
def test_pruned_books_agree_once_pruned(vectors, name):
    vector = vectors[name]
    _, bought, sold = plain.pool(vector["bids"], vector["asks"])
    pruned = plain.accepted(vector["bids"], bought), plain.accepted(vector["asks"], sold)
    assert agrees(vector, *ours(vector, *pruned))


def test_a_book_with_an_empty_side_has_no_price_where_others_invent_one(vectors):
    one_sided = [each for each in vectors.values() if not (each["bids"] and each["asks"])]
    assert len(one_sided) == 13
    for vector in one_sided:
        price, kwh = ours(vector)
        assert np.isnan(price)
        assert kwh == 0
