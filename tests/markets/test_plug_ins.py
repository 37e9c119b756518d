"""What a built-in mechanism can do, a user's can do through public names alone."""

import json
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pandas as pd
import pytest
from builders import block_size, from_net, table
from pydantic import Field

import commonwatt as cw
from commonwatt.cli.compare import compare_and_show

NET = [(-3, 1, 2), (-2, 2, 2), (1, 1, 1)]
"""3 and 2 kWh are traded in the first two hours, and none in the third."""


def at_twenty_cents(book):
    return cw.find_corridor(book).trade_at(0.20)


def giving(**fields):
    return cw.Mechanism("own", lambda book: replace(at_twenty_cents(book), **fields))


def counting(book):
    hours = {"sunny": {"hours": book.supply.any(axis=1).sum(), "=kwh": book.supply.sum()}}
    return replace(at_twenty_cents(book), tables={"weather": hours})


@pytest.mark.parametrize("intervals", [1, 2, 3])
def test_tables_add_up_over_the_blocks(intervals):
    with block_size(intervals):
        tables = cw.clear(from_net(NET), counting).tables
    assert tables["weather"].to_dict("index") == {"sunny": {"hours": 2, "=kwh": 5}}


def test_a_table_reaches_the_files_the_page_the_terminal_and_json(tmp_path, capsys):
    def other(book):
        return replace(at_twenty_cents(book), tables={"weather": {"<b>": {"rain": 1}}})

    designs = [counting, other, "pool"]
    compare_and_show(lambda: from_net(NET), designs, tmp_path, as_json=False, show_all=True)
    assert "Table weather: counting" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "table_weather.csv", index_col=["mechanism", "row"])
    assert written.stack().dropna().to_dict() == {
        ("counting", "sunny", "hours"): 2,
        ("counting", "sunny", "'=kwh"): 5,
        ("other", "<b>", "rain"): 1,
    }
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<td>&lt;b&gt;</td>" in page.partition('<section id="table_weather">')[2]

    compare_and_show(lambda: from_net(NET), designs, None, as_json=True)
    printed = json.loads(capsys.readouterr().out)["mechanisms"]
    assert printed["counting"]["tables"] == {"weather": {"sunny": {"hours": 2, "=kwh": 5}}}
    assert "tables" not in printed["pool"]


def test_a_table_cannot_take_the_place_of_a_standard_file(tmp_path):
    cw.compare(from_net(NET), giving(tables={"members": {"x": {"y": 1}}})).to_folder(tmp_path)
    assert "saving" in pd.read_csv(tmp_path / "members.csv")
    assert "y" in pd.read_csv(tmp_path / "table_members.csv")


def test_a_protocol_counts_its_traffic(tmp_path):
    comparison = cw.compare(from_net(NET), giving(tables={"traffic": {"relay": {"messages": 7}}}))
    assert comparison.outcomes["own"].traffic.loc["relay", "messages"] == 7
    assert tmp_path / "traffic.csv" in comparison.to_folder(tmp_path)


def test_sampling_errors_add_up_in_squares():
    with block_size(1):
        outcome = cw.clear(from_net(NET), giving(squared_uncertainty=[3, 0, 12]))
    confidence = outcome.confidence
    assert (confidence["high"] - confidence["saving"]).tolist() == pytest.approx([3, 0, 6])
    assert "± 6.00 EUR" in " ".join(outcome.notes)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"tables": {"../up": {"x": {"y": 1}}}}, "table '../up' needs a name"),
        ({"tables": {"flat": {"x": 1}}}, "need the form"),
        ({"tables": {"words": {"x": {"y": "one"}}}}, "need the form"),
        ({"tables": {"clash": {"x": {"mechanism": 1}}}}, "cannot have a column 'mechanism'"),
        ({"squared_uncertainty": [1, 2]}, r"shape \(2,\), where the Book needs \(3,\)"),
        ({"squared_uncertainty": [1, 2, -1]}, "negative or NaN"),
    ],
)
def test_the_audit_holds_further_results_to_their_form(fields, words):
    with pytest.raises(cw.AuditError, match=words):
        cw.clear(from_net(NET), giving(**fields))


def test_a_game_gives_its_prices_by_round(tmp_path):
    def rounds(book):
        return cw.Rounds(seller=[0], kwh=book.supply[0, :1], price=[[0.3], [0.2]], demand=[[1]])

    outcome = cw.clear(from_net(NET), cw.Mechanism("haggle", at_twenty_cents, rounds=rounds))
    found = outcome.rounds("2025-06-01 01:00").xs("a", level="seller")
    np.testing.assert_array_equal(found, [[0.3, 1, 2], [0.2, np.nan, 2]])
    assert len(cw.write_rounds(outcome, "2025-06-01 01:00", tmp_path)) == 2

    ragged = replace(outcome.mechanism, rounds=lambda book: replace(rounds(book), demand=[[1, 2]]))
    with pytest.raises(cw.AuditError, match="its rounds"):
        cw.clear(from_net(NET), ragged).rounds("2025-06-01 01:00")


@pytest.mark.parametrize("method", ["zonal", "flexibility", "price-signal", "central"])
def test_an_auction_of_ones_own_is_matched_again_around_a_full_line(method):
    zones = {"north": ["a", "b"], "south": ["c"]}
    community = from_net(NET, [0.3, 0.26, 0.34], lines=[("north", "south", 0.5)], zones=zones)
    built_in = cw.catalogue()["discriminatory-auction"]
    own = cw.Mechanism(
        "own",
        lambda book: built_in.rule(book, bids="tariff"),
        matching=lambda: cw.Matching("merit", weight=0.5),
    )
    found = cw.clear(community, own, congestion=method)
    expected = cw.clear(community, built_in, bids="tariff", congestion=method)
    assert found.lines["unmanaged_peak_kw"].item() == 2
    assert found.lines["contracted_peak_kw"].item() <= 0.5 + 1e-9
    pd.testing.assert_frame_equal(found.members, expected.members)


@pytest.mark.parametrize(
    ("matching", "words"),
    [
        (lambda: cw.Matching("merrit"), "unknown order 'merrit'"),
        (lambda: cw.Matching("merit", weight=2), "weight is 2"),
        (lambda: "merit", "Return a Matching"),
        (cw.Matching("merit"), "write matching=lambda"),
    ],
)
def test_a_wrong_matching_is_refused(matching, words):
    own = cw.Mechanism("own", at_twenty_cents, matching=matching)
    with pytest.raises(cw.InputError, match=words):
        cw.clear(from_net(NET), own, congestion="zonal")


@dataclass
class Discount:
    custom_discount: Annotated[float, Field(ge=0, le=1)] = 0.25


def discounted(book):
    """Buyers pay 20 cents less their discount, and the community covers the rest."""
    plain = at_twenty_cents(book)
    cost = plain.cost * (1 - book.traits["custom_discount"])
    return replace(plain, cost=cost, margin=(cost - plain.cost).sum(axis=1))


DISCOUNTED = cw.Mechanism("discounted", discounted, member_columns=Discount)
COSTS = [0, (1 + 1) * 0.20 * 0.5, (2 + 1) * 0.20 * 0.75]
"""With a discount of a half for b, and the default for c."""


def test_a_declared_column_is_checked_and_filled_in():
    community = from_net(NET, members=pd.DataFrame({"custom_discount": {"b": "0.5"}}))
    assert cw.clear(community, DISCOUNTED).members["local_cost"].tolist() == pytest.approx(COSTS)
    with pytest.raises(cw.InputError, match=r"member 'b'.*custom_discount is 50"):
        cw.clear(from_net(NET, members=pd.DataFrame({"custom_discount": {"b": 50}})), DISCOUNTED)


def test_community_toml_takes_a_custom_column(tmp_path):
    net = table(NET)
    net.clip(lower=0).to_csv(tmp_path / "load.csv", index_label="time")
    (-net).clip(lower=0).to_csv(tmp_path / "pv.csv", index_label="time")
    (tmp_path / "community.toml").write_text(
        'format = 1\ndata = { load = "load.csv", generation = "pv.csv", unit = "kWh" }\n'
        "tariff = { buy = 0.3, sell = 0.1 }\nmembers.b.custom_discount = 0.5\n"
    )
    outcome = cw.clear(cw.read_community(tmp_path), DISCOUNTED)
    assert outcome.members["local_cost"].tolist() == pytest.approx(COSTS)


@pytest.mark.parametrize("others", [{}, {"custom_discount": {"c": 0.1}, "custom_colour": {"c": 1}}])
def test_a_slip_in_a_custom_name_is_pointed_out(others):
    community = from_net(NET, members=pd.DataFrame({"custom_discuont": {"b": 0.5}, **others}))
    notes = " ".join(cw.clear(community, DISCOUNTED).notes)
    assert "column 'custom_discuont'. Did you mean 'custom_discount'?" in notes
    assert ("so all take 0.25" in notes, "colour" in notes) == (not others, False)


def test_bounds_may_be_written_as_the_default():
    @dataclass
    class Bounded:
        custom_discount: float = Field(0.25, le=1)

    def rule(book, weight: float = Field(le=1)):
        return discounted(book)

    own = cw.Mechanism("own", rule, member_columns=Bounded)
    community = from_net(NET, members=pd.DataFrame({"custom_discount": {"b": 0.5}}))
    assert cw.clear(community, own, weight=1).members["local_cost"].tolist() == pytest.approx(COSTS)
    for options, words in (({}, "needs the option weight"), ({"weight": 2}, "weight is 2")):
        with pytest.raises(cw.InputError, match=words):
            cw.clear(community, own, **options)
    with pytest.raises(cw.InputError, match="custom_discount is 50"):
        cw.clear(from_net(NET, members=pd.DataFrame({"custom_discount": {"b": 50}})), own, weight=1)


def test_congestion_management_says_what_it_did_to_own_tables_and_prices():
    community = from_net(NET, lines=[("n", "s", 0.5)], zones={"n": ["a", "b"], "s": ["c"]})
    own = replace(DISCOUNTED, rule=counting, matching=lambda: cw.Matching("merit", weight=0.5))
    notes = " ".join(cw.clear(community, own, congestion="zonal").notes)
    assert "tables still count as they were (2 of 3 intervals" in notes
    assert "not by its rule (2 of 3 intervals" in notes


@pytest.mark.parametrize("shape", [(4,), (3, 3)])
def test_a_price_by_member_is_refused_where_one_by_interval_is_meant(shape):
    for rule in (
        lambda book: cw.find_corridor(book).trade_at(np.ones(shape)),
        lambda book: cw.Allocation.at_price(book.demand, book.supply, np.ones(shape)),
    ):
        with pytest.raises(cw.InputError, match="one for each of the 3 intervals"):
            cw.clear(from_net(NET), rule)


def test_huge_prices_are_reported_or_refused(tmp_path):
    community = from_net(np.array(NET) * 1e3, currency="XXX")
    assert cw.compare(community, ["fixed:price=1e12", "mmr"]).to_html(tmp_path / "r.html").exists()
    with pytest.raises(cw.InputError, match="too large to settle"):
        cw.settle(community, lambda book: cw.find_corridor(book).trade_at(1e300))


def test_a_column_needs_the_prefix_and_any_value_that_has_no_default():
    @dataclass
    class Bare:
        discount: float = 0.0

    @dataclass
    class Needed:
        custom_discount: float

    with pytest.raises(cw.InputError, match="Put @dataclass above"):
        cw.clear(from_net(NET), replace(DISCOUNTED, member_columns=type("Plain", (), {})))
    with pytest.raises(cw.InputError, match="Name it custom_discount"):
        cw.clear(from_net(NET), replace(DISCOUNTED, member_columns=Bare))
    with pytest.raises(cw.InputError, match="member 'a' has no custom_discount"):
        cw.clear(from_net(NET), replace(DISCOUNTED, member_columns=Needed))
    with pytest.raises(cw.InputError, match="needs a name like custom_"):
        from_net(NET, members=pd.DataFrame({"discount": {"b": 0.5}}))
