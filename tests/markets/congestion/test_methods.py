"""Each method on a case by hand, and against an independent calculation on random trees."""

import numpy as np
import pandas as pd
import plain
import pytest
from builders import from_net
from hypothesis import given, settings
from hypothesis import strategies as st
from pairwise import BUY, SELL, Market, markets, traded_by_member

import commonwatt as cw
from commonwatt.markets.congestion import program

thorough = settings(max_examples=120)


def two_zones(limit_kw=1.0):
    """The cheap seller is behind the line with a poor buyer; the keen buyer has a dear seller."""
    net, limit = np.array([-4, 1, 4, -1.0]), np.array([0.10, 0.14, 0.28, 0.22])
    return Market(net, limit, np.array([1, 1, 0, 0]), [0, 0], np.array([0, limit_kw]))


def cleared(market, name, members=None, **options):
    return cw.clear(market.community(members), name, bids="own", **options)


def listed(outcome):
    columns = ["seller", "buyer", "kwh", "price"]
    return sorted(map(tuple, outcome.trades()[columns].round(6).to_numpy().tolist()))


def test_zonal_by_hand():
    outcome = cleared(two_zones(), "discriminatory-auction", congestion="zonal")
    assert listed(outcome) == [("m0", "m1", 1, 0.12), ("m0", "m2", 1, 0.19), ("m3", "m2", 1, 0.25)]
    # Unmanaged, 4 kWh cross the line with a welfare of 0.72. Now 3 kWh give 0.04 + 0.18 + 0.06.
    relief = outcome.indicators[["relief_volume", "relief_welfare"]]
    assert relief.tolist() == pytest.approx([(4 - 3) / 3, (0.72 - 0.28) / 3])


def test_one_price_gives_way_only_where_a_side_would_refuse_it():
    assert cleared(two_zones(), "uniform-auction").intervals["price"].iloc[0] == pytest.approx(0.18)
    outcome = cleared(two_zones(), "uniform-auction", congestion="zonal")
    assert listed(outcome) == [("m0", "m1", 1, 0.14), ("m0", "m2", 1, 0.18), ("m3", "m2", 1, 0.22)]


def test_flexibility_by_hand():
    outcome = cleared(two_zones(), "uniform-auction", congestion="flexibility")
    assert traded_by_member(outcome).tolist() == pytest.approx([2, 1, 2, 1])
    # Up: m1 at 0.30 - 0.14 and m3 at 0.22 - 0.08.
    # Down by 2 kWh: m0 at 0.30 - 0.10 and m2 at 0.28 - 0.08.
    assert outcome.indicators["flexibility_cost"] == pytest.approx(0.16 + 0.14 + 0.4 + 0.4)


def test_a_solver_that_stops_short_is_never_taken_as_optimal(monkeypatch):
    first, second = program._ATTEMPTS  # noqa: SLF001
    stalled = first | {"simplex_iteration_limit": 0}
    monkeypatch.setattr(program, "_ATTEMPTS", (stalled, second))
    outcome = cleared(two_zones(), "uniform-auction", congestion="flexibility")
    assert traded_by_member(outcome).tolist() == pytest.approx([2, 1, 2, 1])
    monkeypatch.setattr(program, "_ATTEMPTS", (stalled,))
    with pytest.raises(cw.AuditError, match="Iteration limit"):
        cleared(two_zones(), "uniform-auction", congestion="flexibility")


def test_offers_have_bounds_and_prices_of_their_own():
    offers = pd.DataFrame({"flex_up_kw": {"m1": 0.25}, "flex_up_price": {"m3": 5.0}})
    outcome = cleared(two_zones(), "uniform-auction", offers, congestion="flexibility")
    assert traded_by_member(outcome).tolist() == pytest.approx([1.25, 0.25, 1, 0])


@pytest.mark.parametrize("method", ["flexibility", "central"])
def test_a_limit_that_flexibility_cannot_meet_is_reported(method):
    offers = pd.DataFrame({"flex_down_kw": {"m0": 0.5}})
    outcome = cleared(two_zones(), "uniform-auction", offers, congestion=method)
    flow = outcome.flows().iloc[0]
    assert (flow["contracted_kw"], flow["contracted_over"]) == (pytest.approx(2.5), True)
    assert outcome.indicators["contracted_hours_over"] == 1
    assert "not enough" in outcome.notes[-1]
    assert "1 of 1 intervals, first at 2025-06-01 00:00" in outcome.notes[-1]
    assert "still put 2.50 kW on the line" in str(outcome.explain("2025-06-01"))


def test_price_signal_by_hand():
    # Above 0.12 the keen buyer prefers its own zone's seller, which takes 1 kWh off the line.
    virtual, paid = (
        cleared(two_zones(3), "discriminatory-auction", congestion="price-signal", charge=charge)
        for charge in ("virtual", "paid")
    )
    assert virtual.intervals["charge"].iloc[0] == pytest.approx(0.12, abs=1.1e-5)
    assert listed(virtual) == [("m0", "m1", 1, 0.12), ("m0", "m2", 3, 0.19), ("m3", "m2", 1, 0.25)]
    assert virtual.indicators["fees"] == 0
    across = paid.trades().set_index(["seller", "buyer"]).loc["m0", "m2"]
    assert across[["price", "charge"]].tolist() == pytest.approx([0.13, 0.12], abs=1e-4)
    assert paid.members["fees"].tolist() == pytest.approx([0, 0, 0.36, 0], abs=1e-4)
    for name in ("saving", "welfare"):
        assert virtual.indicators[name] - paid.indicators[name] == pytest.approx(0.36, abs=1e-4)


def test_a_paid_charge_is_settled_as_a_fee_to_pass_on():
    design = "discriminatory-auction:bids=own,congestion=price-signal,charge=paid"
    settlement = cw.settle(two_zones(3).community(), design)
    assert float(settlement.books["Fees to pass on"]) == -0.36
    assert "least charge" in settlement.statement("m2")
    assert settlement.outcome.options["charge"] == "paid"


def test_a_pricing_rule_keeps_its_price_and_shares_pro_rata_within_each_zone():
    zones = {"far": ["a", "b"], "near": ["c", "d"]}
    community = from_net([[-4, 2, 2, 4]], lines=[("near", "far", 1.5)], zones=zones)
    outcome = cw.clear(community, "mmr", congestion="zonal")
    assert traded_by_member(outcome).tolist() == pytest.approx([3.5, 2, 0.5, 1])
    assert outcome.trades()["price"].tolist() == pytest.approx([0.2] * len(outcome.trades()))


@pytest.mark.parametrize("method", ["zonal", "flexibility", "central"])
def test_of_two_equal_zones_neither_always_wins(method):
    zones = {"far": ["a"], "hub": [], "left": ["b"], "right": ["c"]}
    lines = [("hub", "far", 1), ("hub", "left", 9), ("hub", "right", 9)]
    outcome = cw.clear(
        from_net([[-4, 2, 2]] * 400, lines=lines, zones=zones), "mmr", congestion=method
    )
    assert traded_by_member(outcome).tolist() == pytest.approx([400, 200, 200], abs=40)


def test_trades_against_the_flow_make_room():
    zones = {"far": ["a", "b"], "near": ["c", "d"]}
    community = from_net([[-2, 2, -2, 2]], lines=[("near", "far", 0.1)], zones=zones)
    assert cw.clear(community, "mmr", congestion="zonal").indicators["traded_kwh"] == 4


def down_prices(market, buy=BUY, sell=SELL):
    buys = market.net > 0
    ends = np.concatenate([market.limit, np.where(buys, buy, sell)])
    return np.where(buys, market.limit - ends.min(), ends.max() - market.limit), np.ptp(ends)


@pytest.mark.slow
@thorough
@given(
    market=markets(),
    bound=st.sampled_from([np.inf, 0.4]),
    name=st.sampled_from(["uniform-auction", "continuous"]),
)
def test_flexibility_against_the_program_by_pairs(market, bound, name):
    start = traded_by_member(cleared(market, name))
    offers = pd.DataFrame({"flex_up_kw": bound, "flex_down_kw": 2 * bound}, market.names)
    outcome = cleared(market, name, offers, congestion="flexibility")
    down, width = down_prices(market)
    least = market.solve(width - down, down, start, bound, 2 * bound)
    moved = traded_by_member(outcome) - start
    assert ((moved <= bound + 1e-8) & (moved >= -2 * bound - 1e-8)).all()
    assert (outcome.indicators["contracted_hours_over"] > 0) == (least is None)
    if least is not None:
        assert outcome.indicators["flexibility_cost"] == pytest.approx(least, abs=1e-6)


@pytest.mark.slow
@thorough
@given(market=markets(), seed=st.integers(0, 99))
def test_central_against_the_program_by_pairs(market, seed):
    buy = BUY + np.random.default_rng(seed).choice([0, 0.03, 0.1], len(market.net))
    community = market.community(buy=list(buy))
    outcome = cw.clear(community, "max-volume", bids="own", congestion="central")
    value = np.where(market.net > 0, buy, -SELL) + down_prices(market, buy)[0]
    if outcome.lines["unmanaged_hours_over"].any():
        assert value @ traded_by_member(outcome) == pytest.approx(
            -market.solve(-value, 0), abs=1e-6
        )
    else:
        assert outcome.intervals["lost_kwh"].iloc[0] == 0


@pytest.mark.slow
@thorough
@given(market=markets())
def test_on_one_tariff_central_is_eq_9_whether_or_not_a_line_is_full(market):
    traded = traded_by_member(cleared(market, "max-volume", congestion="central"))
    value = np.where(market.net > 0, BUY, -SELL) + down_prices(market)[0]
    assert value @ traded == pytest.approx(-market.solve(-value, 0), abs=1e-6)
    if len(market.parent) == 2:
        assert traded.sum() == pytest.approx(-market.solve(-1, 0), abs=1e-6)


@pytest.mark.slow
@thorough
@given(market=markets(), seed=st.integers(0, 99), adjustment=st.sampled_from([0, 0.5]))
def test_zonal_continuous_trading_against_a_plain_order_book(market, seed, adjustment):
    behind, net, limit = market.behind(), market.net, market.limit

    def room(seller, buyer, trades):
        flows = sum(kwh * (behind[:, s] - behind[:, b]) for s, b, kwh, _ in trades)
        way = behind[:, seller] - behind[:, buyer]
        return (market.limit_kw[1:] - way * flows)[way != 0].min(initial=np.inf)

    queue = [(i, np.sign(net[i]), abs(net[i]), limit[i], limit[i]) for i in market.queue(seed)]
    expected = [
        (f"m{s}", f"m{b}", round(kwh, 6), price)
        for s, b, kwh, price in plain.continuous(queue, adjustment, room)
    ]
    found = cleared(
        market, "continuous-open", congestion="zonal", adjustment=adjustment, seed=seed
    ).trades()
    assert found[["seller", "buyer"]].to_numpy().tolist() == [list(each[:2]) for each in expected]
    np.testing.assert_allclose(
        found[["kwh", "price"]].to_numpy().ravel(),
        np.ravel([each[2:] for each in expected]),
        atol=1e-6,
    )


def greedy(market, lowest_first, charge=0.0, blocks=False):
    """Serve each bid in turn, for limits that all differ. The charge is for leaving zone 1."""
    behind, left, limit = market.behind(), np.abs(market.net), market.limit
    flows = np.zeros(len(behind))
    for buyer in sorted(np.flatnonzero(market.net > 0), key=lambda i: -limit[i]):
        while left[buyer] > 1e-9:
            options = []
            for seller in np.flatnonzero((market.net < 0) & (left > 1e-9)):
                way = behind[:, seller] - behind[:, buyer]
                room = (
                    (market.limit_kw[1:] - way * flows)[way != 0].min(initial=np.inf)
                    if blocks
                    else np.inf
                )
                cost = limit[seller] + charge * (way[0] > 0)
                if room > 1e-9 and limit[buyer] >= cost - 1e-12:
                    options.append((cost if lowest_first else -limit[seller], seller, room, way))
            if not options:
                break
            _, seller, room, way = min(options, key=lambda option: option[0])
            kwh = min(left[buyer], left[seller], room)
            left[[buyer, seller]] -= kwh
            flows += way * kwh
    return np.abs(market.net) - left


def untied(market):
    market.limit = market.limit + np.random.default_rng(0).permutation(len(market.net)) * 1.37e-7
    return market


call_auctions = pytest.mark.parametrize("name", ["discriminatory-auction", "correlated-auction"])


@pytest.mark.slow
@call_auctions
@thorough
@given(market=markets().map(untied))
def test_zonal_call_auctions_against_a_plain_walk(name, market):
    outcome = cleared(market, name, congestion="zonal")
    blocks = outcome.lines["unmanaged_hours_over"].any()
    expected = greedy(market, name.startswith("discr"), blocks=blocks)
    np.testing.assert_allclose(traded_by_member(outcome), expected, atol=1e-8)


@pytest.mark.slow
@call_auctions
@thorough
@given(market=markets(zones=[2]).map(untied))
def test_the_charge_is_the_least_that_does(name, market):
    # With no seller on the near side, the flow can only run one way.
    market.zone[market.net < 0] = 1
    lowest_first, outcome = (
        name.startswith("discr"),
        cleared(market, name, congestion="price-signal"),
    )
    charge = outcome.intervals["charge"].iloc[0]
    np.testing.assert_allclose(
        traded_by_member(outcome), greedy(market, lowest_first, charge), atol=1e-8
    )
    ticks = round(charge * 1e5)
    # In merit order the flow only falls as the charge rises, so no lower charge does at all.
    lower = [0, ticks - 1, *(ticks * np.arange(5) // 5 if lowest_first else [])]
    for each in lower if ticks else []:
        assert market.flows(greedy(market, lowest_first, each / 1e5))[0] > market.limit_kw[1]
