"""Plans that can be worked out by hand. Members buy at 0.30 and sell at 0.10."""

import numpy as np
import pandas as pd
import pytest
from builders import from_net, table

import commonwatt as cw
from commonwatt.core import linear
from commonwatt.dispatch import least_cost


def traits(name="a", **columns):
    return pd.DataFrame(columns, index=[name])


def with_shared_battery(**settings):
    """a has 4 kWh to spare at first, and b needs 4 kWh later."""
    store = traits("store", battery_kwh=10, battery_efficiency=0.81)
    return from_net([[-4, 0], [0, 4]], members=store, **settings)


def test_a_shared_battery_is_a_member_without_load():
    outcome = cw.clear(with_shared_battery(), "pool", dispatch="optimal")
    assert outcome.storage.stored_kwh()["store"].tolist() == pytest.approx([3.6, 0])
    split = outcome.indicators[["total_bill", "trading_saving", "storage_saving"]]
    assert split.tolist() == pytest.approx([0.76 * 0.3, 0, 3.24 * 0.3 - 0.4])
    assert (outcome.storage.status, outcome.storage.optimality_gap) == ("optimal", 0)
    assert "taken as a shared battery" in outcome.notes[0]
    assert "assumes perfect foresight" in outcome.notes[2]
    assert "The battery of 'store' gave 3.240 kWh, and then held 0.000 kWh." in str(
        outcome.explain("2025-06-01 01:00", "store")
    )
    idle = cw.clear(with_shared_battery(), "pool")
    assert idle.indicators["storage_saving"] == 0
    assert "never charges a shared battery: 'store'" in idle.notes[2]


def test_a_battery_under_a_mistyped_name_is_not_taken_as_a_shared_one():
    with pytest.raises(cw.InputError, match=r"Did you mean 'bakery'\? A shared battery of that"):
        from_net([[1]], names=["bakery"], members=traits("bakry", battery_kwh=5))


def test_a_battery_adds_less_where_neighbours_would_have_bought():
    community = from_net([[-2, 1], [2, 0]], members=traits(battery_kwh=2))
    totals = cw.clear(community, "mmr").storage.members.sum()
    columns = ["idle_bill", "trading_saving", "storage_saving", "storage_saving_alone"]
    assert totals[columns].tolist() == pytest.approx([0.7, 0.2, 0.2, 0.4])


@pytest.mark.parametrize(("discomfort", "moved"), [(0.05, 1.5), (0.25, 0)])
def test_load_moves_to_the_sun_within_its_day_if_that_pays(discomfort, moved):
    start = "2025-06-01 22:00"
    load, generation = table([[0], [4], [4]], start=start), table([[9], [1], [0]], start=start)
    members = traits(shift_share=0.5, shift_kw=1.5, shift_cost=discomfort)
    community = cw.Community(load, generation, buy_price=0.3, sell_price=0.1, members=members)
    outcome = cw.clear(community, "none", dispatch="individual")
    assert outcome.storage.shifted_kwh()["a"].tolist() == pytest.approx([moved, -moved, 0])
    figures = outcome.indicators[["storage_saving", "discomfort"]]
    assert figures.tolist() == pytest.approx([0.2 * moved, discomfort * moved])
    assert ("moved 1.500 kWh of its load into" in str(outcome.explain(start, "a"))) == bool(moved)
    assert "shifts no load" in cw.clear(community, "none").notes[0]
    with pytest.warns(cw.InputWarning, match="Shifted load is simulated"):
        statement = cw.settle(community, "mmr", dispatch="individual").statement("a")
    assert ("Shifts of your load are simulated" in statement) == bool(moved)


@pytest.mark.parametrize("dispatch", ["individual", "optimal"])
def test_the_horizon_looks_past_midnight_and_carries_the_charge(dispatch):
    times = pd.date_range("2025-03-29", "2025-04-01 23:00", freq="h", tz="Europe/Vienna")
    load, buy = pd.DataFrame({"a": 0.0}, times), pd.Series(0.3, times)
    load.loc["2025-03-31 07:00"] = 2
    buy["2025-03-29 03:00"], buy["2025-03-30 23:00"] = 0.1, 0.2
    community = cw.Community(load, buy_price=buy, sell_price=0, members=traits(battery_kwh=5))
    for days_ahead, bill in ((1, 0.4), (2, 0.2)):
        outcome = cw.clear(community, "pool", dispatch=f"{dispatch}:days_ahead={days_ahead}")
        assert outcome.indicators["total_bill"] == pytest.approx(bill)
        assert outcome.storage.stored_kwh("2025-03-31", "2025-03-31 08:00")["a"].tolist() == [
            2
        ] * 7 + [0]


@pytest.mark.parametrize("dispatch", ["individual", "optimal"])
def test_on_a_flat_tariff_the_best_for_one_home_is_to_serve_it(dispatch, example):
    days = slice(6000, 6000 + 24 * 6)
    net = example.demand[days, :1] - example.supply[days, :1]
    community = from_net(net, members=traits(battery_kwh=30, battery_kw=2, battery_efficiency=0.9))
    planned, by_rule = (
        cw.clear(community, "pool", dispatch=each).storage.stored_kwh(end="2025-06-05")
        for each in (dispatch, "self")
    )
    assert by_rule["a"].max() > 5
    np.testing.assert_allclose(planned, by_rule, atol=1e-7)


def test_a_full_battery_does_not_burn_energy_to_be_paid_for_it():
    battery = traits(battery_kwh=1, battery_start_kwh=1, battery_efficiency=0.25, battery_kw=9)
    outcome = cw.clear(from_net([[1]], -0.2, -0.3, members=battery), "pool", dispatch="optimal")
    assert outcome.indicators[["total_bill", "stored_kwh"]].tolist() == pytest.approx([-0.2, 1])


def test_two_stages_keep_the_part_of_the_optimum_that_its_owner_gains_by():
    # At a local price of 0.20, a's own surplus earns 0.20 x 0.64 - 0.10 a kWh. A neighbour's
    # loses 0.20 x 0.36, so 1 kWh of its own pays for 0.028 / 0.072 of those.
    battery = traits(battery_kwh=10, battery_efficiency=0.64)
    community = from_net([[-1, -5, 0], [0, 0, 9]], members=battery)
    optimal, guarded = (
        cw.clear(community, "mmr", dispatch=each) for each in ("optimal", "two-stage")
    )
    assert optimal.members["saving"]["a"] == pytest.approx(0.028 - 5 * 0.072)
    assert guarded.storage.stored_kwh()["a"].iloc[0] == pytest.approx(
        0.8 * (1 + 0.028 / 0.072), rel=5e-3
    )
    assert guarded.worse_off.empty
    assert guarded.storage.status == "constrained"
    assert "Keeping the owners from loss costs the community 0.42 EUR" in guarded.notes[2]


def test_agents_settle_where_the_price_no_longer_rewards_storing_more():
    # Under sdr-linear, a kWh fetches 0.30 - 0.20 r later, and r is x / 4. Storing it forgoes
    # 0.10 / 0.5, so they are equal where the battery delivers x = 2.
    battery = traits(battery_kwh=20, battery_efficiency=0.5)
    community = from_net([[-20, 0], [0, 4]], members=battery)
    storage = (
        outcome := cw.clear(community, "sdr-linear", dispatch="agents:tolerance=0.001")
    ).storage
    assert outcome.intervals["traded_kwh"].iloc[1] == pytest.approx(2, abs=0.02)
    assert (storage.status, storage.rounds) == ("settled", len(storage.history))
    assert storage.history["step"].iloc[-1] < 0.5
    assert f"settled after {storage.rounds} rounds" in outcome.notes[2]
    stopped = cw.clear(community, "sdr-linear", dispatch="agents:max_rounds=2")
    assert (stopped.storage.status, stopped.storage.rounds) == ("unsettled", 2)
    assert "did not settle, and were stopped after 2 rounds" in stopped.notes[2]


def test_an_agent_that_moves_no_price_ends_at_its_own_optimum():
    outcome = cw.clear(
        from_net([[-2], [3]], members=traits(battery_kwh=5)), "pool", dispatch="agents"
    )
    assert (outcome.storage.status, outcome.members["bill"]["a"]) == ("settled", pytest.approx(0.3))


def test_an_unproven_plan_is_not_called_optimal():
    battery = traits(battery_kwh=2, battery_kw=2)
    community = from_net([[1, 5]] * 3, buy=[0.2, 0.4], members=battery)
    rough, exact = (
        cw.clear(community, "pool", dispatch=f"optimal:max_integers={n}") for n in (0, 9)
    )
    # a buys 2 kWh more at 0.20, needs one of them, and sells the other to b, who pays 0.40.
    assert (exact.storage.status, exact.indicators["saving"]) == ("optimal", pytest.approx(0.2))
    assert rough.storage.status == "stopped short"
    assert rough.indicators["saving"] + rough.storage.optimality_gap >= 0.2
    assert "stopped short of a proven optimum in 1 horizon" in rough.notes[2]


def test_without_integers_charging_and_selling_take_turns():
    battery = traits(battery_kwh=1, battery_start_kwh=1)
    community = from_net([[0, 1]] * 12, buy=[0.2, 0.4], members=battery)
    outcome = cw.clear(community, "pool", dispatch="optimal:max_integers=0")
    # b gets a kWh every other hour: the first would have fetched 0.10, and five cost 0.20.
    assert outcome.indicators["saving"] == pytest.approx(0.3 + 5 * 0.2)


def test_a_solver_that_fails_says_so_and_the_best_rule_stands_in(monkeypatch):
    start = linear.Solver.__init__
    monkeypatch.setattr(
        linear.Solver,
        "__init__",
        lambda own, **given: start(own, **given, simplex_iteration_limit=0),
    )
    outcome = cw.clear(with_shared_battery(), "pool", dispatch="optimal")
    assert (outcome.storage.status, outcome.storage.optimality_gap) == ("stopped short", np.inf)
    by_rule = cw.clear(with_shared_battery(), "pool", dispatch="community")
    assert outcome.storage.stored_kwh().equals(by_rule.storage.stored_kwh())
    assert "the dispatch community is cheaper, so it is used" in outcome.notes[3]
    assert outcome.notes[4].endswith("found no plan for 1 horizon, first on 2025-06-01.")


def test_planning_reports_progress_that_only_rises():
    seen = []
    for dispatch in ("two-stage", "agents"):
        seen.clear()
        cw.clear(
            with_shared_battery(),
            "mmr",
            dispatch=dispatch,
            progress=lambda _, done: seen.append(done),
        )
        assert (seen[0], seen[-1], seen) == (0, 1, sorted(seen))


@pytest.mark.parametrize(
    ("dispatch", "message"),
    [
        ("optimal:days=2", "dispatch 'optimal': unknown option 'days'"),
        ("self:days_ahead=2", "There are none: leave it out"),
        ("agents:step=0", "option step is '0'. Input should be greater than 0"),
        ("optimal:days_ahead=31", "less than or equal to 30"),
        ("agents:max_rounds", "cannot read 'max_rounds'"),
        ("agents:max_rounds=1,max_rounds=2", "set twice"),
        ("optimal", "1 flexible member times the 2 intervals of a horizon is past the limit of 1"),
    ],
)
def test_bad_dispatches(dispatch, message, monkeypatch):
    monkeypatch.setattr(least_cost, "MAX_CELLS", 1)
    with pytest.raises(cw.InputError, match=message):
        cw.clear(with_shared_battery(), "pool", dispatch=dispatch)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"battery_efficiency": 90}, "battery_efficiency is 90.*Write 20 % as 0.2"),
        ({"battery_kwh": 5, "battery_start_kwh": 6}, "more than the battery_kwh of 5"),
        ({"battery_kwh": -1}, "battery_kwh is -1"),
        ({"battery_kwh": 1e8}, "less than or equal to 10000000"),
        ({"battery_kw": -1}, "battery_kw is -1"),
        ({"shift_share": 1.5}, "shift_share is 1.5"),
        ({"shift_kw": -2}, "shift_kw is -2"),
        ({"shift_cost": -0.1}, "shift_cost is -0.1"),
    ],
)
def test_bad_devices(columns, message):
    with pytest.raises(cw.InputError, match=f"member 'a': .*{message}"):
        from_net([[1]], members=traits(**columns))
