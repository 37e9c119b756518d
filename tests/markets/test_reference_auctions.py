"""The auction books of other tools' tests. Each difference follows from a stated convention."""

import json

import numpy as np
import pytest
from builders import from_orders
from pairwise import traded_by_member
from pandas.testing import assert_frame_equal

import commonwatt as cw

# The other tool skips a trade between two orders of one trader, and does not share equal asks.
# Here are our kWh for each bid, worked out by hand.
DIFFERENCES = {"gsy-049": [40, 45, 50], "gsy-052": [20, 20, 20], "gsy-053": [50]}


@pytest.fixture(scope="module")
def vectors(reference):
    content = json.loads((reference / "order-books" / "vectors.json").read_text())

    def of(*mechanisms):
        return {each["id"]: each for each in content["vectors"] if each["mechanism"] in mechanisms}

    return of


def cleared(vector, name):
    return cw.clear(from_orders(vector["bids"], vector["asks"]), name, bids="tariff")


def agrees(vector):
    """In these books, paying as bid means the buyer's price."""
    trades, expected = (
        cleared(vector, "discriminatory-auction:weight=1").trades(),
        vector["expected"],
    )
    if "trades" in expected:
        offset = len(vector["bids"])
        theirs = [
            (f"order {b}", f"order {offset + a}", *rest) for b, a, *rest in expected["trades"]
        ]
        ours = trades[["buyer", "seller", "kwh", "price"]].itertuples(index=False, name=None)
        return sorted(ours) == sorted(theirs)
    same_price = "price" not in expected or (trades["price"] == expected["price"]).all()
    return same_price and trades["kwh"].tolist() == pytest.approx(expected["trade_kwh"])


def test_pay_as_bid_books_agree_but_for_the_listed_conventions(vectors):
    books = vectors("pay_as_bid")
    assert len(books) == 13
    assert {name for name, vector in books.items() if not agrees(vector)} == set(DIFFERENCES)


@pytest.mark.parametrize("name", DIFFERENCES)
def test_each_difference_is_what_our_convention_gives(vectors, name):
    vector = vectors("pay_as_bid")[name]
    bought = traded_by_member(cleared(vector, "discriminatory-auction"))[: len(vector["bids"])]
    assert bought.tolist() == pytest.approx(DIFFERENCES[name])


@pytest.mark.parametrize(("name", "side", "own"), [("gsy-052", "bids", 2), ("gsy-053", "asks", 1)])
def test_without_the_traders_own_order_the_volume_agrees(vectors, name, side, own):
    vector = vectors("pay_as_bid")[name]
    others = vector | {side: vector[side][:own] + vector[side][own + 1 :]}
    theirs = sum(trade[2] for trade in vector["expected"]["trades"])
    assert cleared(others, "discriminatory-auction").indicators["traded_kwh"] == theirs


@pytest.mark.slow
def test_the_uniform_auction_clears_the_pools_books_as_the_pool_does(vectors):
    books = vectors("pay_as_clear", "crossing_value")
    assert len(books) == 33
    for vector in books.values():
        pool = cw.clear(from_orders(vector["bids"], vector["asks"]), "pool")
        assert_frame_equal(cleared(vector, "uniform-auction").members, pool.members)


def test_huangs_auction_is_ours_without_the_two_marginal_orders(vectors):
    books = vectors("huang")
    assert len(books) == 2
    for vector in books.values():
        trades, expected = cleared(vector, "uniform-auction").trades(), vector["expected"]
        assert (trades["bid"].min(), trades["ask"].max()) == (
            expected["price_buy"],
            expected["price_sell"],
        )
        ours = traded_by_member(cleared(vector, "uniform-auction"))
        assert (ours >= np.concatenate([expected["bid_fills"], expected["ask_fills"]])).all()
