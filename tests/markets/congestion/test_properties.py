"""What must hold of every method around every kind of mechanism, on any tree."""

import numpy as np
import pandas as pd
import pytest
from builders import LEARNED, UNMANAGEABLE, block_size, community_inputs, from_net
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import commonwatt as cw

METHODS = ["zonal", "flexibility", "price-signal", "price-signal,charge=paid", "central"]
MECHANISMS = [
    "uniform-auction:bids=random",
    "discriminatory-auction:weight=0.9",
    "correlated-auction:bids=tariff",
    "continuous:bids=tariff",
    "continuous-open:bids=random",
    "max-volume:bids=random",
    "sdr:key=proportional",
    "fixed:buyer_price=0.2,seller_price=0.15",
]
designs = st.sampled_from(MECHANISMS)
every_method = pytest.mark.parametrize("method", METHODS)


@st.composite
def zoned_inputs(draw):
    inputs = draw(community_inputs(sizes=(3, 5, 8, 41)))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    count, names = draw(st.sampled_from([2, 3, 7])), inputs["load"].columns
    zone = random.integers(count, size=len(names))
    lines = [
        (
            *random.permutation([f"z{z}", f"z{random.integers(z)}"]),
            random.choice([0, 1e-6, 0.05, 1, np.inf]),
        )
        for z in range(1, count)
    ]
    zones = {f"z{z}": names[zone == z] for z in range(count)}
    return inputs | {"lines": lines, "zones": zones, "grid_zone": "z0"}


def flows_of(trades, inputs):
    """Give kWh by time and line, by following each trade along its path."""
    flows = {}
    for start, end, _ in inputs["lines"]:
        side, others = {start}, [line[:2] for line in inputs["lines"] if line[:2] != (start, end)]
        for _ in others:
            side |= {zone for pair in others if side & set(pair) for zone in pair}
        members = [name for zone in side for name in inputs["zones"][zone]]
        way = trades["seller"].isin(members).astype(int) - trades["buyer"].isin(members)
        flows[f"{start} to {end}"] = (way * trades["kwh"]).groupby(trades["time"]).sum()
    return pd.DataFrame(flows).reindex(inputs["load"].index, fill_value=0.0)


@pytest.mark.slow
@every_method
@settings(max_examples=120)
@given(inputs=zoned_inputs(), design=designs)
def test_no_contracted_flow_is_over_its_limit(method, inputs, design):
    community = cw.Community(**inputs)
    outcome, free = (
        cw.clear(community, f"{design},congestion={method}"),
        cw.clear(community, design),
    )
    trades, flows = outcome.trades(), outcome.flows()
    by_trades = flows_of(trades, inputs).to_numpy()
    assert (np.abs(by_trades) <= np.array([line[2] for line in inputs["lines"]]) + 1.1e-6).all()
    np.testing.assert_allclose(flows["contracted_kw"], by_trades.ravel(), atol=1e-8)
    np.testing.assert_allclose(flows["unmanaged_kw"], free.flows()["contracted_kw"], atol=1e-9)
    assert flows["physical_kw"].equals(free.flows()["physical_kw"])

    if not design.startswith("fixed"):
        assert (trades["bid"] >= trades["price"] + trades.get("charge", 0) - 1e-12).all()
        assert (trades["price"] >= trades["ask"] - 1e-12).all()
    paid = trades["kwh"] @ trades["price"]
    assert outcome.members["local_cost"].sum() == pytest.approx(paid, abs=1e-8)
    by_detail = outcome.detail().groupby("member", sort=False).sum()
    assert_frame_equal(outcome.members, by_detail, atol=1e-8)
    for column, indicator in (("lost_kwh", "traded_kwh"), ("lost_welfare", "welfare")):
        lost = free.indicators[indicator] - outcome.indicators[indicator]
        assert outcome.intervals[column].sum() == pytest.approx(lost, abs=1e-7)


@pytest.mark.slow
@every_method
@settings(max_examples=60)
@given(inputs=zoned_inputs(), design=designs, random=st.randoms(use_true_random=False))
def test_the_order_of_members_and_lines_and_the_blocks_do_not_matter(
    method, inputs, design, random
):
    design = f"{design},congestion={method}"
    whole = cw.clear(cw.Community(**inputs), design)
    names = random.sample(list(inputs["load"]), inputs["load"].shape[1])
    shuffled = cw.Community(
        **inputs | {"load": inputs["load"][names], "lines": inputs["lines"][::-1]}
    )
    with block_size(2):
        other = cw.clear(shuffled, design, threads=2)
    assert_frame_equal(whole.members, other.members.loc[whole.members.index], atol=1e-7)


@pytest.mark.slow
@every_method
@settings(max_examples=25)
@given(inputs=zoned_inputs(), design=designs)
def test_the_busiest_interval_can_be_explained(method, inputs, design):
    outcome = cw.clear(cw.Community(**inputs), f"{design},congestion={method}")
    relieved = outcome.intervals["relieved_kwh"]
    text = str(outcome.explain(relieved.idxmax(), "m0"))
    assert ("Those trades would put" in text) == (relieved.max() > 0)
    assert not {"nan", "inf"} & set(text.replace(".", " ").replace(",", " ").split())


def far_and_near(net=((-4, 2, 2),), limit_kw=1, **settings):
    zones = {"far": ["a"], "near": ["b", "c"]}
    return from_net(
        net, lines=[("near", "far", limit_kw)], zones=zones, grid_zone="near", **settings
    )


@pytest.mark.parametrize(
    "name",
    [*(name for name in cw.catalogue() if name not in UNMANAGEABLE), "equilibrium:admin_cost=0"],
)
@every_method
def test_lines_that_are_never_full_change_nothing(name, method):
    community = far_and_near(limit_kw=4)
    managed = cw.clear(community, f"{name}{',' if ':' in name else ':'}congestion={method}")
    assert_frame_equal(managed.members, cw.clear(community, name).members)
    assert np.isnan(managed.indicators["relief_volume"])


def test_a_users_own_rule_is_managed_at_its_own_price():
    def flat(book):
        return cw.find_corridor(book).trade_at(0.25)

    outcome = cw.clear(far_and_near(), flat, congestion="flexibility")
    assert outcome.members["local_cost"].tolist() == pytest.approx([0, 0.125, 0.125])


def uneven(book):
    cost = book.demand * [0, 0.1, 0.2]
    revenue = book.supply * 0.15
    return cw.Allocation(bought=book.demand, sold=book.supply, cost=cost, revenue=revenue)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("pool:congestion=zonel", "Did you mean 'zonal'"),
        ("pool:congestoin=zonal", "Did you mean 'congestion'"),
        ("pool:congestion=zonal,charge=paid", "charge needs congestion=price-signal"),
        ("pool:congestion=price-signal,charge=real", "Choose from 'virtual', 'paid'"),
        ("bill-sharing:congestion=zonal", "no trades that could be blocked"),
        ("mmr:key=equal,congestion=central", "The key 'equal' fixes who gets what"),
        ((uneven, {"congestion": "zonal"}), "different prices in one interval"),
    ],
)
def test_what_cannot_be_managed_is_refused_with_its_reason(design, message):
    with pytest.raises(cw.InputError, match=message):
        cw.clear(far_and_near(), design)


def test_congestion_needs_lines():
    with pytest.raises(cw.InputError, match="the community has no lines"):
        cw.compare(from_net([[1, -1]]), ["mmr", "pool:congestion=zonal"])


def test_with_lines_the_papers_four_designs_join_the_catalogue():
    labels = set(cw.compare(far_and_near()).outcomes) - {*cw.catalogue(), *LEARNED}
    assert {label.partition("=")[2] for label in labels} == {m for m in METHODS if "," not in m}


def test_one_method_for_a_whole_comparison():
    comparison = cw.compare(far_and_near(), congestion="zonal")
    assert not comparison.summary["contracted_hours_over"].any()
    assert set(comparison.outcomes) == {*cw.catalogue(), *LEARNED} - set(UNMANAGEABLE)
    for name, note in zip(UNMANAGEABLE, comparison.notes[-len(UNMANAGEABLE) - 1 : -1], strict=True):
        assert note.startswith(f"Left out: mechanism {name!r}")
    assert comparison.notes[-1].endswith("has congestion=zonal.")
    mixed = cw.compare(far_and_near(), ["pool", "pool:congestion=none"], congestion="zonal").summary
    assert mixed["efficiency"].to_dict() == {
        "pool:congestion=none": 1,
        "pool": 0.25,
    }
