"""The six allocations of Regener et al. (2022), by hand and against plain versions."""

import numpy as np
import pandas as pd
import plain
import pytest
from builders import community_inputs, from_net, from_orders, table, worked_example
from hypothesis import given
from hypothesis import strategies as st
from pairwise import markets, traded_by_member
from pandas.testing import assert_frame_equal

import commonwatt as cw

AUCTIONS = [name for name, entry in cw.catalogue().items() if entry.family == "auction"]
CALL_AUCTIONS = [name for name in AUCTIONS if not name.startswith("continuous")]
every_auction = pytest.mark.parametrize("name", AUCTIONS)

BIDS, ASKS = [(2, 10), (1, 6), (1, 3)], [(1, 2), (2, 5), (2, 9)]


def pairs(outcome):
    """List (bid, ask, kWh, price), summed over the members that share a limit."""
    sums = outcome.trades().groupby(["bid", "ask", "price"], sort=False)["kwh"].sum()
    return [(bid, ask, round(kwh, 9), round(price, 9)) for (bid, ask, price), kwh in sums.items()]


def cleared(name, bids=BIDS, asks=ASKS, **options):
    return cw.clear(from_orders(bids, asks), name, bids="tariff", **options)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("discriminatory-auction", [(10, 2, 1, 6), (10, 5, 1, 7.5), (6, 5, 1, 5.5)]),
        ("discriminatory-auction:weight=1", [(10, 2, 1, 10), (10, 5, 1, 10), (6, 5, 1, 6)]),
        ("discriminatory-auction:weight=0", [(10, 2, 1, 2), (10, 5, 1, 5), (6, 5, 1, 5)]),
        ("correlated-auction", [(10, 9, 2, 9.5), (6, 5, 1, 5.5), (3, 2, 1, 2.5)]),
        # The same 4 kWh, but from the cheapest sellers: all at 2 and 5, and only 1 kWh at 9.
        ("max-volume", [(10, 9, 1, 9.5), (10, 5, 1, 7.5), (6, 5, 1, 5.5), (3, 2, 1, 2.5)]),
    ],
)
def test_a_book_by_hand(name, expected):
    assert pairs(cleared(name)) == expected


def test_the_uniform_price_is_the_middle_of_the_range_that_clears():
    interval = cleared("uniform-auction").intervals.iloc[0]
    assert (interval["traded_kwh"], interval["price"]) == (3, (5 + 6) / 2)


@pytest.mark.slow
@given(inputs=community_inputs())
def test_on_tariffs_the_uniform_auction_is_the_pool(inputs):
    community = cw.Community(**inputs)
    auction, pool = (cw.clear(community, name) for name in ("uniform-auction:bids=tariff", "pool"))
    assert_frame_equal(auction.members, pool.members, atol=1e-9)
    assert_frame_equal(auction.intervals, pool.intervals, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["discriminatory-auction", "correlated-auction"])
@given(market=markets(zones=[1]))
def test_call_auctions_against_exact_fractions(name, market):
    orders = list(zip(market.net, market.limit, strict=True))
    bids, asks = (
        [(sign * kwh, price) for kwh, price in orders if sign * kwh > 0] for sign in (1, -1)
    )
    expected = plain.call_auction(bids, asks, lowest_ask_first=name.startswith("discr"))
    found = pairs(cw.clear(market.community(), name, bids="own"))
    np.testing.assert_allclose(found, [[*map(float, t), float(t[0] + t[1]) / 2] for t in expected])


@pytest.mark.slow
@given(market=markets(zones=[1]))
def test_max_volume_against_the_program_by_pairs(market):
    community = market.community()
    outcome = cw.clear(community, "max-volume", bids="own")
    most = -market.solve(-0.5, 0)
    assert outcome.indicators["traded_kwh"] == pytest.approx(most, abs=1e-8)
    # A kWh counts for more than any gap in price, so welfare only decides among the largest.
    best = -market.solve(-5 - np.sign(market.net) * market.limit, 0)
    assert outcome.indicators["welfare"] == pytest.approx(best - 10 * most, abs=1e-7)
    alike = cw.clear(community, "correlated-auction", bids="own")
    assert alike.indicators["traded_kwh"] == pytest.approx(most, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("adjustment", [0, 0.5, 1])
@given(market=markets(zones=[1]), seed=st.integers(0, 99))
def test_continuous_trading_against_a_plain_order_book(adjustment, market, seed):
    name = f"continuous-open:adjustment={adjustment}" if adjustment else "continuous"
    net, limit = market.net, market.limit
    queue = [
        (f"m{i}", np.sign(net[i]), abs(net[i]), limit[i], limit[i]) for i in market.queue(seed)
    ]
    trades = cw.clear(market.community(), name, bids="own", seed=seed).trades()
    expected = plain.continuous(queue, adjustment)
    assert trades[["seller", "buyer"]].to_numpy().tolist() == [list(t[:2]) for t in expected]
    np.testing.assert_allclose(
        trades[["kwh", "price"]].to_numpy().ravel(), np.ravel([t[2:] for t in expected])
    )


@pytest.mark.slow
@given(market=markets(zones=[1]), seed=st.integers(0, 99))
def test_drawn_limits_move_up_to_the_tariff(market, seed):
    community, drawn = market.community(), {}

    def spy(book):
        placed = cw.catalogue()["continuous"].rule(book)
        drawn["limit"] = np.where(market.net > 0, placed.bid[0], placed.ask[0])
        return placed

    cw.clear(community, spy, seed=seed)
    net, limit = market.net, drawn["limit"]
    bound = np.where(net > 0, 0.30, 0.08)
    queue = [
        (f"m{i}", np.sign(net[i]), abs(net[i]), limit[i], bound[i]) for i in market.queue(seed)
    ]
    trades = cw.clear(community, "continuous-open", seed=seed).trades()
    expected = np.ravel([trade[2:] for trade in plain.continuous(queue, 0.5)])
    np.testing.assert_allclose(trades[["kwh", "price"]].to_numpy().ravel(), expected)


@pytest.mark.slow
@every_auction
@pytest.mark.parametrize("bids", ["random", "tariff"])
@given(inputs=community_inputs())
def test_every_trade_lies_between_its_limits_and_they_add_up(name, bids, inputs):
    outcome = cw.clear(cw.Community(**inputs), name, bids=bids)
    trades = outcome.trades()
    assert ((trades["bid"] >= trades["price"]) & (trades["price"] >= trades["ask"])).all()
    trades["money"] = trades["kwh"] * trades["price"]
    for side, columns in (
        ("buyer", ["local_bought_kwh", "local_cost"]),
        ("seller", ["local_sold_kwh", "local_revenue"]),
    ):
        sums = trades.groupby(side)[["kwh", "money"]].sum().reindex(outcome.members.index)
        np.testing.assert_allclose(sums.fillna(0), outcome.members[columns], atol=1e-9)
    welfare = (trades["kwh"] * (trades["bid"] - trades["ask"])).sum()
    assert outcome.indicators["welfare"] == pytest.approx(welfare, abs=1e-9)


@every_auction
@pytest.mark.parametrize(
    ("bids", "asks", "filled"),
    [
        pytest.param([(1, 2)], [(1, 3)], [0, 0], id="no crossing"),
        pytest.param([(1, 3)], [(1, 3)], [1, 1], id="bid equals ask"),
        pytest.param([(1, 3)], [(1, 3 + 1e-12)], [0, 0], id="ask a hair above"),
        pytest.param([(1, 3), (1e-14, 9)], [(1, 1)], [1, 0, 1], id="an order of dust"),
        pytest.param([(5, 3)], [(2, 1), (1, 4)], [2, 2, 0], id="a partly filled order"),
        pytest.param([], [(1, 1)], [0], id="no bids"),
    ],
)
def test_edges(name, bids, asks, filled):
    assert traded_by_member(cleared(name, bids, asks)).tolist() == filled


@every_auction
def test_a_remainder_of_rounding_neither_trades_nor_sets_the_price(name):
    outcome = cleared(name, [(0.1, 9), (0.2, 9)], [(0.3 - 1e-14, 1)], seed=3)
    assert outcome.trades()["kwh"].min() > 0.09
    assert outcome.intervals["price"].iloc[0] == pytest.approx(5)


@pytest.mark.parametrize("name", CALL_AUCTIONS)
def test_equal_prices_share_pro_rata(name):
    outcome = cleared(name, [(1, 5), (3, 5), (4, 5)], [(1, 2), (1, 2)])
    assert traded_by_member(outcome).tolist() == [0.25, 0.75, 1, 1, 1]


def test_limits_that_differ_in_their_last_digits_keep_their_order():
    prices = 1000 + 1e-12 * np.random.default_rng(0).permutation(300)
    outcome = cleared("discriminatory-auction", [(1, price) for price in prices], [(100, 0)])
    assert (traded_by_member(outcome)[:-1] == (prices > np.sort(prices)[199])).all()


@pytest.mark.parametrize("name", ["continuous", "continuous-open"])
def test_among_equal_bids_nobody_always_comes_first(name):
    outcome = cw.clear(from_net([[1, 1, 1, 1, -1]] * 4000), name, bids="tariff")
    # Four standard deviations of a count that has a quarter's chance 4,000 times.
    assert outcome.members["local_bought_kwh"][:4].tolist() == pytest.approx([1000] * 4, abs=110)


def test_over_a_year_volume_and_welfare_come_in_the_papers_order(example):
    summary = cw.compare(example, AUCTIONS).summary
    un, dr, dc, cc, co, op = summary.loc[AUCTIONS, "traded_kwh"]
    assert un == pytest.approx(dr)
    assert dc == pytest.approx(op)
    assert dr < cc < min(dc, co)
    un, dr, *others = summary.loc[AUCTIONS, "welfare"]
    assert un == pytest.approx(dr)
    assert dr > max(others)


OWN = pd.DataFrame({"bid": [None, 0.20, 0.10], "ask": [0.15, None, None]}, list("abc"))


@pytest.mark.parametrize(
    "bids",
    [OWN, OWN.sum(axis=1), OWN.sum(axis=1).to_dict(), table([[0.15, 0.20, 0.10]])],
    ids=["bid and ask", "series", "dict", "by time"],
)
def test_a_table_of_own_limits(bids):
    outcome = cw.clear(from_net([[-3, 1, 1]]), "discriminatory-auction", bids=bids)
    assert pairs(outcome) == [(0.20, 0.15, 1, 0.175)]
    assert outcome.indicators[["saving", "welfare"]].tolist() == pytest.approx([0.20, 0.05])


def test_members_without_a_limit_of_their_own_place_their_tariff():
    community = from_net([[-3, 1, 1], [-3, 1, 1]], bid_price=table([[0.2], [0.05]], ["b"]))
    outcome = cw.clear(community, "discriminatory-auction", bids="own")
    assert pairs(outcome) == [(0.3, 0.1, 2, 0.2), (0.2, 0.1, 1, 0.15)]
    later = cw.clear(community.between("2025-06-01 01:00"), "max-volume", bids="own")
    assert later.indicators["traded_kwh"] == 1


def test_a_member_may_choose_to_pay_more_than_the_grid_and_is_told():
    outcome = cw.clear(from_net([[-1, 2]]), "uniform-auction", bids={"b": 0.4})
    assert outcome.worse_off.to_dict() == pytest.approx({"b": -0.1})
    assert any("worse for it than the grid" in note for note in outcome.notes)


def test_tables_differ_by_design_within_one_comparison():
    designs = {limit: ("max-volume", {"bids": {"b": limit}}) for limit in (0.05, 0.2)}
    summary = cw.compare(from_net([[-1, 1]]), designs).summary
    assert summary["traded_kwh"].to_dict() == {"0.2": 1, "0.05": 0}


@pytest.mark.parametrize(
    ("bids", "message"),
    [
        ("own", "there are none. Set `bid` and `ask`"),
        ("tarif", "'random', 'tariff', 'own' or 'learned'"),
        ({"e": 0.2}, "bids: unknown member 'e'"),
        ({"a": "0,2"}, "member 'a': a str is not a price"),
        (pd.DataFrame({"price": [0.2]}, ["a"]), "the columns 'bid' and 'ask'"),
        (table([[0.2]]), "do not cover the period"),
    ],
)
def test_bad_bids(bids, message):
    with pytest.raises(cw.InputError, match=message):
        cw.clear(worked_example(), "continuous", bids=bids)


def test_own_limits_in_cents_get_a_warning():
    with pytest.warns(cw.InputWarning, match="own bid of member 'b' averages 25"):
        cw.clear(worked_example(), "continuous", bids={"b": 25, "c": 0.2})
