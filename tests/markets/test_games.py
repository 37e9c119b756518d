"""`stackelberg` and `pfet` in the clear: by hand and against the paper's loops and a solver."""

import numpy as np
import pandas as pd
import pytest
from builders import from_net
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import commonwatt as cw

START = "2025-06-01"
HOMES_AND_A_FARM = [[-60, -1, -2, -1.5, 30, 40]]


def market(net, buy=0.40, sell=0.08, **settings):
    names = [f"m{number}" for number in range(len(net[0]))]
    return from_net(net, buy, sell, names, **settings)


def paid(outcome):
    sellers = outcome.members.query("local_sold_kwh > 0")
    return (sellers["local_revenue"] / sellers["local_sold_kwh"]).to_numpy()


def noted(outcome, words):
    return any(words in note for note in outcome.notes)


@st.composite
def games(draw):
    """Draw an hour with the paper's tariffs, and buyers with preferences of their own."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    supply = 10 ** random.uniform(-1, draw(st.sampled_from([0, 1])), draw(st.integers(2, 9)))
    demand = random.uniform(0.1, 2, draw(st.integers(1, 9)))
    willingness = 0.401 + random.uniform(0, draw(st.sampled_from([0, 0.02, 0.3])), len(demand))
    slope = random.uniform(0.1, 0.5, len(demand))
    members = pd.DataFrame(
        {"willingness_to_pay": willingness, "willingness_slope": slope},
        [f"m{len(supply) + number}" for number in range(len(demand))],
    )
    community = market([[*-supply, *demand]], members=members)
    kwh = supply * min(1, demand.sum() / supply.sum())
    return community, kwh, willingness, slope, random.uniform(0.08, 0.40, len(supply))


def as_printed(name, kwh, willingness, slope, price):
    """Algorithms 2 and 3, or their predecessor, in cents."""
    willingness, slope, price = 100 * willingness, 100 * slope, 100 * price
    share, history = np.full(len(kwh), 1 / len(kwh)), []
    while len(history) < 20:
        wanted = (willingness - price[:, np.newaxis]) / slope
        welfare = 0.5 * (slope * wanted**2).sum(axis=1)
        demand = (
            share * wanted.sum(axis=1) if name == "pfet" else kwh.sum() * welfare / sum(welfare)
        )
        share = share + 0.0001 * share * (welfare - share @ welfare)
        history.append((price / 100, demand))
        price = np.clip(price + 3 * (demand - kwh), 8, 40)
        if np.abs(demand - kwh).max() <= 0.05:
            break
    return price / 100, np.array(history)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stackelberg", "pfet"])
@given(game=games())
def test_the_published_stepping_is_the_papers_in_every_round(name, game):
    community, kwh, willingness, slope, opening = game
    outcome = cw.clear(community, name, stepping="published", opening_prices=opening, max_rounds=20)
    price, history = as_printed(name, kwh, willingness, slope, opening)
    rounds = outcome.rounds(START)
    np.testing.assert_allclose(paid(outcome), price, atol=1e-9)
    np.testing.assert_allclose(rounds["price"], [*history[:, 0].ravel(), *price], atol=1e-9)
    np.testing.assert_allclose(rounds["demand_kwh"].dropna(), history[:, 1].ravel(), atol=1e-8)
    assert outcome.intervals["rounds"].item() == len(history)


@pytest.mark.slow
@given(game=games())
def test_the_default_reaches_the_point_of_rest_nearest_to_the_opening_level(game):
    community, kwh, willingness, slope, opening = game

    def welfare(price):
        return ((willingness - price) ** 2 / (2 * slope)).sum()

    def prices(per_kwh):
        wished = np.clip(per_kwh * kwh, welfare(0.40), welfare(0.08))
        return np.array([brentq(lambda p, w=w: welfare(p) - w, 0.08, 0.40) for w in wished])

    least, most = welfare(0.40) / kwh.min(), welfare(0.08) / kwh.max()
    if least <= most:
        per_kwh = np.clip(brentq(lambda k: sum(prices(k) - opening), 0, 1e4), least, most)
    else:
        per_kwh = brentq(lambda k: sum(map(welfare, prices(k))) - k * kwh.sum(), most, least)
    exact = cw.clear(community, "stackelberg", opening_prices=opening, tolerance=1e-10)
    np.testing.assert_allclose(paid(exact), prices(per_kwh), atol=1e-7)
    assert noted(exact, "No equilibrium exists: ") == (least > most)
    usual = cw.clear(community, "stackelberg", opening_prices=opening)
    np.testing.assert_allclose(paid(usual), prices(per_kwh), atol=2e-3)
    assert usual.intervals["rounds"].item() <= 8


def test_four_times_the_supply_needs_twice_the_discount():
    # From 0.401 the discounts are 1 to 2, and their mean is 0.161.
    outcome = cw.clear(market([[-1, -4, 4, 6]]), "stackelberg")
    prices = [0.401 - 0.322 / 3, 0.401 - 0.644 / 3]
    assert paid(outcome) == pytest.approx(prices)
    mean = (prices[0] + 4 * prices[1]) / 5
    assert outcome.members["local_cost"].tolist() == pytest.approx([0, 0, 2 * mean, 3 * mean])
    trades = outcome.trades()
    assert trades["kwh"].tolist() == pytest.approx([0.4, 0.6, 1.6, 2.4])
    assert trades["price"].tolist() == pytest.approx(np.repeat(prices, 2))
    assert noted(outcome, "opening prices, which is mid-market")
    assert not noted(outcome, "No equilibrium")


@pytest.mark.parametrize("name", ["stackelberg", "pfet"])
def test_small_published_steps_end_where_the_default_does(name):
    community = market([[-0.3, -0.5, -0.4, *[0.5] * 6]])
    patient = {"stepping": "published", "step": 0.003, "tolerance": 1e-9, "max_rounds": 100_000}
    slow, quick = cw.clear(community, name, **patient), cw.clear(community, name)
    assert paid(slow) == pytest.approx(paid(quick), abs=1e-6)


@pytest.mark.parametrize("opening", [0.15, 0.24, 0.38])
def test_the_level_is_that_of_the_opening_prices(opening):
    outcome = cw.clear(market([[-1, -1.2, -1.5, 9]]), f"stackelberg:opening_prices={opening}")
    assert paid(outcome).mean() == pytest.approx(opening)


def test_a_farm_among_homes():
    published = cw.clear(market(HOMES_AND_A_FARM), "stackelberg", stepping="published")
    assert noted(published, "did not converge")
    outcome = cw.clear(market(HOMES_AND_A_FARM), "stackelberg")
    assert paid(outcome) == pytest.approx(
        0.401 - 0.321 * np.sqrt([60, 1, 2, 1.5] / np.r_[60]), 1e-4
    )
    assert outcome.intervals["pinned_sellers"].item() == 1
    assert noted(outcome, "No equilibrium exists at the level of the opening prices")
    assert "'m0' opened at 0.2400 and is paid 0.0800, pinned" in str(outcome.explain(START, "m0"))


def test_no_equilibrium_is_claimed_only_where_both_ends_hold_a_seller_back():
    # Welfare at the floor is (0.42 / 0.10)² = 17.64 times that at the ceiling.
    for larger, exists in ((17.5, True), (17.8, False)):
        outcome = cw.clear(market([[-larger, -1, 30]]), "stackelberg", willingness_to_pay=0.5)
        assert noted(outcome, "No equilibrium exists: ") != exists
    assert paid(outcome) == pytest.approx([0.08, 0.40])


def test_a_seller_of_next_to_nothing_does_not_move_the_level():
    outcome = cw.clear(market([[-1e-8, -2, -2, -2, 9]]), "stackelberg")
    assert paid(outcome) == pytest.approx([0.40, *[(4 * 0.24 - 0.40) / 3] * 3])


def test_quarter_hour_quantities_give_the_same_prices():
    net = np.array([[-0.30, -0.40, -0.55, 2]] * 2)
    hourly, quarters = market(net), market(net / 4, freq="15min")
    for name in ("stackelberg", "pfet"):
        assert paid(cw.clear(quarters, name)) == pytest.approx(paid(cw.clear(hourly, name)))
    published = cw.clear(quarters, "stackelberg", stepping="published")
    assert published.intervals["rounds"].tolist() == [1, 1]


@pytest.mark.parametrize("name", ["stackelberg", "pfet"])
@pytest.mark.parametrize("stepping", ["adaptive", "published"])
@pytest.mark.parametrize("sell", [0.08, -0.05, 0.40])
@pytest.mark.parametrize(
    "net", [[[-2, 1, 3]], [[-2, -1, 3]], HOMES_AND_A_FARM, [[-0.01, -0.02, 0.004, 0.003]]]
)
def test_awkward_markets_end_inside_the_corridor(name, stepping, sell, net):
    outcome = cw.clear(market(net, sell=sell), name, stepping=stepping)
    assert outcome.trades()["price"].between(sell, 0.40).all()
    assert outcome.rounds(START)["price"].between(sell, 0.40).all()
    assert stepping == "published" or not noted(outcome, "not settled")


def test_a_lone_seller_keeps_its_opening_or_under_pfet_gets_the_ceiling():
    community = market([[-2, 1, 3], [1, 1, 1]])
    for name, price in (("stackelberg", 0.24), ("pfet", 0.40), ("pfet:stepping=published", 0.40)):
        outcome = cw.clear(community, name)
        assert paid(outcome) == pytest.approx([price])
        assert "A lone seller" in str(outcome.explain(START))
        assert outcome.rounds(f"{START} 01:00").empty


def test_pfet_ends_at_the_price_at_which_buyers_want_the_volume():
    # Two buyers want 2 (0.401 - price) / 0.25, which is 1 kWh at 0.276 and 2.568 at the floor.
    outcome = cw.clear(market([[-0.4, -0.6, 1, 1], [-2, -1, 2, 2]]), "pfet")
    assert outcome.intervals["price"].tolist() == pytest.approx([0.276, 0.08])
    assert outcome.intervals["pinned_sellers"].tolist() == [0, 2]
    assert noted(outcome, "at that price (1 of 2 intervals")
    assert outcome.rounds(START).loc[2, "demand_kwh"].tolist() == pytest.approx([0.4, 0.6])


def test_published_pfet_counts_idle_members_that_may_buy():
    members = pd.DataFrame({"buys_locally": [False]}, ["m4"])
    community = market([[-1, -1, 1, 0, 0]], members=members)
    first = cw.clear(community, "pfet", stepping="published").rounds(START).loc[1]
    assert first["demand_kwh"].sum() == pytest.approx(2 * 0.161 / 0.25)


def test_published_pfet_stays_finite_with_thousands_of_buyers():
    community = market([[-1, -50, -900, *[0.2] * 5_000]])
    outcome = cw.clear(community, "pfet", stepping="published", opening_prices=[0.1, 0.39, 0.2])
    assert (outcome.rounds(START)["demand_kwh"].dropna() >= 0).all()


def test_a_willingness_in_cents_gets_a_note():
    for willingness in (0.401, 2, 40.1):
        outcome = cw.clear(market([[-1, -2, 4]]), "stackelberg", willingness_to_pay=willingness)
        assert noted(outcome, "write the paper's 40.1 cents as 0.401") == (willingness == 40.1)


def test_the_local_fee_counts_against_the_willingness():
    net = [[-0.4, -0.6, 1, 1]]
    outcome = cw.clear(market(net, local_fee=0.05), "pfet", willingness_to_pay=0.45)
    assert paid(outcome) == pytest.approx([0.45 - 0.05 - 0.125] * 2)


def test_opening_prices_go_by_position_among_the_intervals_sellers():
    community = market([[-1, 5, -1], [5, -1, -1]])
    outcome = cw.clear(community, "stackelberg:opening_prices=0.1;28;0.3")
    assert outcome.rounds(START).loc[1, "price"].to_dict() == {"m0": 0.1, "m2": 0.40}
    assert outcome.rounds(f"{START} 01:30").loc[1, "price"].to_dict() == {"m1": 0.1, "m2": 0.40}
    assert noted(outcome, "not as cents (2 of 2 intervals")
    with pytest.raises(cw.InputError, match="by position, not by member"):
        cw.clear(community, "pfet", opening_prices=pd.Series({"m2": 0.1, "m0": 0.2, "m1": 0.3}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("willingness_to_pay=0.3", r"'m3': willingness_to_pay is 0.3, .* 0.4 at 2025-06-01 00:00"),
        ("willingness_to_pay=0.4", "above the retail price: raise it"),
        ("willingness_slope=0", "option willingness_slope is '0'"),
        ("opening_prices=0.2;0.3", "has 2 prices, but there are 3 sellers at 2025-06-01 00:00"),
        ("opening_prices=inf", "finite number"),
        ("step=0.01", "needs stepping=published"),
        ("encryption=aggregate,key_bits=1024", "not secure.* insecure_key_bits=1024"),
        ("encryption=aggregate,key_bits=4096,insecure_key_bits=512", "Keep one"),
        ("encryption=aggregate,insecure_key_bits=64", "greater than or equal to 256"),
        ("insecure_key_bits=512", "needs encryption=aggregate"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cw.InputError, match=message):
        cw.clear(market([[-1, -1, -1, 2]]), f"stackelberg:{options}")


def test_a_members_own_preference_is_held_against_its_price_in_each_interval():
    buy = pd.Series([0.3, 0.5], pd.date_range(START, periods=2, freq="h"))
    members = pd.DataFrame({"willingness_to_pay": [0.45]}, ["m1"])
    assert cw.clear(market([[-1, 1], [1, -1]], buy, members=members), "pfet").trades().size
    with pytest.raises(cw.InputError, match=r"'m1': .* 0.5 at 2025-06-01 01:00"):
        cw.clear(market([[-1, 1], [1, 1]], buy, members=members), "pfet")


def test_other_designs_have_no_rounds_and_no_traffic():
    outcome = cw.clear(market([[-1, 1]]), "mmr")
    assert outcome.traffic.empty
    with pytest.raises(cw.InputError, match="'mmr' has no prices by round"):
        outcome.rounds(START)
