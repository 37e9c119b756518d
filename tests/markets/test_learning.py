"""Learned limit prices: against theory, against the pool, and wherever a design can be used."""

import dataclasses
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from builders import AUCTIONS, LEARNED, block_size, from_net, worked_example

import commonwatt as cw
from commonwatt.core.facade import data_of
from commonwatt.markets.auctions import learning
from commonwatt.markets.auctions.strategies import BANDS, LIMITS, StrategicBook
from commonwatt.markets.sampling import spread_evenly
from commonwatt.simulation.run import AllBooks


@pytest.fixture(scope="module")
def example():
    return cw.example_community()


@pytest.fixture(scope="module")
def june(example):
    return example.between("2017-06-01", "2017-06-08")


def first_book(community):
    return next(iter(AllBooks(data_of(cw.clear(community, "none")).run.blocks)))


@pytest.mark.parametrize(
    ("auction", "expected"),
    [
        ("uniform-auction", 0.99),
        ("discriminatory-auction", 0.96),
        ("continuous", 0.96),
        ("max-volume", 0.98),
    ],
)
def test_efficiency_is_that_of_an_independent_trial(example, auction, expected):
    outcome = cw.clear(example, auction, bids="learned")
    assert outcome.indicators["efficiency"] == pytest.approx(expected, abs=0.02)
    assert outcome.learning.settled
    assert any("learning settled" in note for note in outcome.notes)


@pytest.mark.parametrize("auction", AUCTIONS)
def test_learning_beats_random_bids_and_harms_nobody(june, auction):
    learned, random = (cw.clear(june, auction, bids=bids) for bids in ("learned", "random"))
    assert learned.indicators["efficiency"] > max(0.93, random.indicators["efficiency"])
    assert learned.worse_off.empty
    assert random.learning is None


@pytest.mark.parametrize(("sign", "price"), [(1, 0.10), (-1, 0.30)])
def test_competition_gives_the_short_side_the_gain(sign, price):
    """Bertrand: five who could each serve the market undercut each other to within two steps."""
    community = from_net([[sign] + [-2 * sign] * 5] * 2)
    outcome = cw.clear(community, "discriminatory-auction", bids="learned")
    assert outcome.indicators["mean_price"] == pytest.approx(price, abs=0.041)


def test_each_part_of_the_day_has_its_own_limits():
    glut, scarcity = [0.2] * 3 + [-2] * 3, [2] * 3 + [-0.2] * 3
    community = from_net([glut] * 3 + [scarcity] * 3)
    prices = cw.clear(community, "discriminatory-auction", bids="learned").intervals["price"]
    assert prices[:3].max() < 0.16
    assert prices[3:].min() > 0.24


def test_limits_are_drawn_with_the_given_chances():
    book = first_book(from_net([[1, -1]] * 2400, buy=[0.30, 0.05]))
    chances = np.zeros((BANDS, 2, LIMITS, 2))
    chances[:, 0, [2, 10]], chances[:, 1, 5] = [[0.25], [0.75]], 1.0
    (bid, ask), chosen = StrategicBook.of(book, chances).draw(np.arange(2400))
    assert set(bid[:, 0]) == {0.14, 0.30}
    assert set(ask[:, 0]) == {0.20}
    assert (bid[:, 0] == 0.14).mean() == pytest.approx(0.25, abs=0.03)
    np.testing.assert_allclose(bid[:, 0], 0.10 + 0.02 * chosen[0, :, 0])
    # The second member sells dearer than it buys.
    assert (set(bid[:, 1]), set(ask[:, 1])) == ({0.05}, {0.10})


def test_the_update_by_hand():
    """On a range of 0.20, one limit gains 0.10 on 1 kWh, and another nothing on 3 kWh."""
    book = first_book(from_net([[1, -1], [3, -1]]))
    chosen = np.array([[[7, 0], [2, 0]], [[0, 4], [0, 4]]], np.uint8)
    traded = cw.Allocation.at_price([[1, 0], [0, 0]], [[0, 1], [0, 0]], 0.20)
    expected = np.zeros((BANDS, 2, LIMITS, 2))
    expected[0, 0, [7, 2], 0] = 0.5 - 0.125, -0.125
    np.testing.assert_allclose(learning.advantages(book, chosen, traded), expected, atol=1e-12)


@pytest.mark.parametrize("auction", ["uniform-auction", "continuous-open", "max-volume"])
def test_only_the_seed_changes_the_result(auction):
    net = np.random.default_rng(0).normal(size=(60, 6))
    buy = [0.26, 0.28, 0.30, 0.32, 0.30, 0.34]

    def savings(community, **settings):
        return (
            cw.clear(community, auction, bids="learned", **settings).members["saving"].sort_index()
        )

    usual = savings(from_net(net, buy))
    with block_size(7):
        np.testing.assert_allclose(savings(from_net(net, buy), threads=2), usual)
    np.testing.assert_allclose(savings(from_net(net[:, ::-1], buy[::-1], names="fedcba")), usual)
    assert not np.allclose(savings(from_net(net, buy), seed=1), usual)


def test_learning_that_is_cut_short_says_that_it_did_not_settle(june, monkeypatch):
    monkeypatch.setattr(learning, "REPLAYS", 11)
    outcome = cw.clear(june, "continuous", bids="learned")
    assert not outcome.learning.settled
    assert outcome.learning.change > 0.05
    assert any(note.startswith("Learning did not settle") for note in outcome.notes)


@pytest.mark.slow
def test_the_memory_of_learning_does_not_grow_with_the_period():
    net, peaks = np.random.default_rng(0).normal(size=(8000, 200)), []
    for community in (from_net(net[:size], names=range(200)) for size in (9, 1000, 8000)):
        tracemalloc.start()
        with block_size(50):
            cw.clear(community, "continuous", bids="learned", threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1] < 60_000 * 200  # the first run compiles


def test_a_huge_community_learns_only_on_request(monkeypatch):
    monkeypatch.setattr("commonwatt.analysis.comparison.COMPARISON_LIMIT", 3)
    comparison = cw.compare(worked_example())
    assert set(comparison.outcomes) == set(cw.catalogue())
    assert any(note.startswith("Left out: learned bids") for note in comparison.notes)


def test_nothing_to_learn():
    outcome = cw.clear(from_net([[1, 2]]), "continuous", bids="learned")
    assert (outcome.learning.replays, outcome.indicators["saving"]) == (0, 0)
    assert str(outcome.learning) in outcome.notes


def test_trades_and_explanations_show_the_limits_that_were_cleared(june):
    outcome = cw.clear(june, "discriminatory-auction", bids="learned")
    trades = outcome.trades()
    np.testing.assert_allclose(trades["price"], (trades["bid"] + trades["ask"]) / 2)
    paid = (trades["kwh"] * trades["price"]).groupby(trades["buyer"]).sum()
    np.testing.assert_allclose(paid, outcome.members["local_cost"][paid.index])
    one = trades.iloc[len(trades) // 2]
    text = str(outcome.explain(one["time"], one["buyer"]))
    assert f"The bid of {one['buyer']!r} was {one['bid']:.4f}" in text
    assert "replays" in text


@pytest.mark.parametrize("method", ["zonal", "flexibility", "price-signal", "central"])
def test_congestion_management_keeps_the_learned_limits(method):
    zones = {"town": ["a", "b"], "hill": ["c", "d"]}
    community = from_net([[2, 1, -2, -2]] * 6).with_lines([("town", "hill", 1)], zones)
    free, managed = (
        cw.clear(community, "discriminatory-auction", bids="learned", congestion=each)
        for each in (None, method)
    )
    assert free.flows()["contracted_over"].any()
    assert not managed.flows()["contracted_over"].any()
    both = managed.trades().merge(free.trades(), on=["time", "buyer"])
    assert (both["bid_x"] == both["bid_y"]).all()
    assert len(both) or method == "price-signal"  # a charge may stop every trade


def test_a_statement_says_that_nobody_placed_the_bids():
    with pytest.warns(cw.InputWarning, match="twelve months do not add up"):
        settlement = cw.settle(worked_example(), "uniform-auction", bids="learned")
    assert "learned in a simulation. No member placed them." in settlement.statement("a")


def test_a_comparison_sets_the_bids_of_every_auction_that_names_none():
    designs = ["pool", "uniform-auction", "continuous:bids=random"]
    comparison = cw.compare(worked_example(), designs, bids="tariff")
    bids = {label: each.options.get("bids") for label, each in comparison.outcomes.items()}
    assert bids == dict(zip(designs, [None, "tariff", "random"], strict=True))
    np.testing.assert_allclose(comparison.savings["uniform-auction"], comparison.savings["pool"])
    assert "Every auction that names no other bids has bids=tariff." in comparison.notes
    assert not set(LEARNED) & set(cw.compare(worked_example(), bids="tariff").outcomes)
    assert "changes nothing" in cw.compare(worked_example(), "pool", bids="own").notes[-1]


@pytest.mark.parametrize("bids", ["lerned", 3, pd.Series({"a": 0.2})])
def test_unknown_bids_are_refused_even_without_an_auction(bids):
    with pytest.raises(cw.InputError, match="bids: unknown value"):
        cw.compare(worked_example(), "pool", bids=bids)


def test_a_rule_cannot_learn_on_one_book_but_a_renamed_auction_can():
    auction = cw.catalogue()["continuous"]
    with pytest.raises(cw.InputError, match="needs the whole period"):
        cw.clear(worked_example(), lambda book: auction.rule(book, bids="learned"))
    renamed = dataclasses.replace(auction, name="own")
    assert cw.clear(worked_example(), renamed, bids="learned").learning.replays == 60


def test_a_sample_covers_the_period_and_the_week():
    days = spread_evenly(364, 52)
    assert (days // 7).tolist() == list(range(52))
    assert np.bincount(days % 7).min() >= 6
    assert spread_evenly(3, 52).tolist() == [0, 1, 2]
