import pandas as pd
from builders import from_net, worked_example

import commonwatt as cw
from commonwatt.reports.comparison.findings import find_findings


def findings(community, designs=None):
    return find_findings(cw.compare(community, designs))


def test_the_headline_is_that_of_the_recommended_design():
    found = findings(worked_example(), ["none", "mmr", "sdr", "sdr-compensated", "pool"])
    assert found.headline == "By trading locally, the community saves 1.62 EUR."
    assert "48.2% of the 3.36 EUR" in found.explanation
    assert found.losses == ["Nobody pays more than alone, under any of these designs."]
    near_tie = from_net([[10, 10, -10]], buy=[0.32, 0.30, 0.30])  # the pool would save 2.20
    assert findings(near_tie, ["mmr", "pool"]).headline.endswith("saves 2.10 EUR.")


def test_losers_are_named():
    found = findings(from_net([[10, -10]]), ["bill-sharing", "mmr", "imr"])
    assert (
        found.losses[0] == "Under bill-sharing, 1 member would pay more than alone: b (1.00 EUR)."
    )


def test_a_saving_on_random_bids_is_no_headline():
    found = findings(from_net([[10, -10]] * 5), ["continuous"])
    assert found.headline == "The saving depends on how members bid."


def test_a_shortfall_is_not_counted_as_the_communitys_saving():
    found = findings(from_net([[10, -10]]), ["fixed:buyer_price=0.1,seller_price=0.3", "mmr"])
    assert "saves 2.00 EUR" in found.headline
    assert "the community itself must find 2.00 EUR" in found.losses[-1]
    alone = findings(from_net([[10, -10]]), ["fixed:buyer_price=0.1,seller_price=0.3"])
    assert alone.headline == "By trading locally, the members save 4.00 EUR."


def test_without_trade_no_design_is_crowned():
    found = findings(from_net([[1, 2]]))
    assert found.headline.startswith("Nothing is traded")


def test_the_baseline_alone_does_not_claim_that_nothing_could_be_traded():
    assert "needs a design that allows it" in findings(worked_example(), ["none"]).explanation


def test_among_shortfalls_the_headline_is_that_of_the_smallest():
    small, large = (f"fixed:buyer_price=0.1,seller_price={price}" for price in (0.2, 0.3))
    assert "save 3.00 EUR" in findings(from_net([[10, -10]]), [small, large]).headline


def test_a_margin_that_eats_the_saving():
    found = findings(from_net([[10, -10]]), ["fixed:buyer_price=0.4,seller_price=0.1"])
    assert found.headline == "No design here saves the members money."
    assert "1.00 EUR more than alone" in found.explanation


def test_the_headline_credits_storage_only_where_it_adds_to_the_saving():
    members = pd.DataFrame({"battery_kwh": [2]}, ["a"])
    community = from_net([[-3, 1], [0, 2]], members=members)
    headlines = [
        find_findings(cw.compare(community, ["mmr"], dispatch=dispatch)).headline
        for dispatch in ("self", "optimal")
    ]
    assert headlines[0] == "By trading locally, the community saves 0.20 EUR."
    assert headlines[1] == "With local trade and storage, the community saves 0.60 EUR."
