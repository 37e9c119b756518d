import numpy as np
import pandas as pd
import pytest
from builders import block_size, community_inputs, from_net, table
from hypothesis import given, settings
from hypothesis import strategies as st

import commonwatt as cw

PRIORITIES = ["balance", "simplicity", "saving", "evenness", "producers"]


def unequal(dear):
    """c's kWh saves a (dear - 0.10) under a pool. Pro rata, half of it goes to b at 0.30."""
    return from_net([[1, 1, -1]], buy=[dear, 0.30, 0.30])


@pytest.mark.parametrize(
    ("dear", "priority", "design"),
    [
        (0.30, "saving", "fixed"),  # all tie
        (0.302, "saving", "fixed"),  # 0.201 against 0.202 is a near-tie
        (0.32, "saving", "pool"),
        (0.32, "balance", "fixed"),  # 0.21 is within 5 % of 0.22
        (0.33, "balance", "pool"),  # 0.215 is not within 5 % of 0.23
        (0.90, "simplicity", "fixed"),
    ],
)
def test_near_ties_go_to_the_simpler_design(dear, priority, design):
    advice = cw.recommend(unequal(dear), priority=priority)
    assert advice.mechanism.partition(":")[0] == design
    assert advice.forgone == pytest.approx((dear - 0.30) / 2 * (design == "fixed"))


def test_it_proposes_a_price_and_the_range_without_losers():
    community = from_net([[1, 1, -1, -1]], buy=[0.31, 0.25, 0.3, 0.3], sell=[0, 0, 0.08, 0.12])
    advice = cw.recommend(community)
    assert (advice.price, advice.price_range) == (pytest.approx(0.185, abs=0.0051), (0.12, 0.25))
    for price, losers in ((0.1199, ["d"]), (0.12, []), (0.25, []), (0.2501, ["b"])):
        assert list(cw.clear(community, "fixed", price=price).worse_off.index) == losers


def test_a_narrow_range_gets_the_digits_that_it_needs():
    advice = cw.recommend(from_net([[1, -1]], buy=0.127, sell=0.121))
    assert advice.mechanism == "fixed:price=0.124"


def test_without_a_fixed_price_that_suits_all_the_price_moves():
    """b would pay at most 0.15 in the first hour, and c needs 0.25 in the second."""
    buy, sell = table([[0.15] * 4, [0.40] * 4]), table([[0.05] * 4, [0.25] * 4])
    advice = cw.recommend(from_net([[-1, 1, 0, 0], [0, 0, -1, 1]], buy, sell))
    assert (advice.mechanism, advice.price) == ("mmr", None)
    assert "Fixed price (fixed:price=0.21) would come first, but b and c would lose" in str(advice)


def test_producers_and_evenness_move_the_price():
    community = from_net([[1, 1, 1, -3]])
    generous = cw.recommend(community, priority="producers")
    assert generous.mechanism == "fixed:price=0.25"
    assert "Prosumers save 0.45 EUR" in str(generous)
    assert [each[:34] for each in generous.alternatives.values()] == [
        "If you care most about even shares"
    ]
    even = cw.recommend(community, priority="evenness")
    assert even.mechanism == "fixed:price=0.15"  # each buyer saves 0.15, and the seller 3 x 0.05
    (label, sentence), *_ = even.alternatives.items()
    assert sentence.startswith(
        f"If you care most about rewarding producers, take Fixed price ({label})"
    )


def test_it_says_in_which_season_the_choice_fails():
    """In summer, feed-in pays more than the year's fixed price."""
    times = pd.date_range("2025-01-01", periods=365, freq="D")
    is_summer = times.month.isin([6, 7, 8])
    load, generation = pd.DataFrame({"a": 1.0, "b": 0.0}, times), pd.DataFrame({"b": 1.0}, times)
    sell = pd.Series(np.where(is_summer, 0.26, 0.02), times)
    with block_size(50):
        advice = cw.recommend(cw.Community(load, generation, buy_price=0.30, sell_price=sell))
    assert advice.mechanism == "fixed:price=0.19"
    assert advice.holds is False  # 92 days at 0.19 in place of 0.26
    assert advice.reasons[-1].endswith("Some members would lose 6.44 EUR from June to August.")


def test_it_says_when_other_tariffs_would_make_someone_lose():
    tight, wide = (cw.recommend(from_net([[1, -1]], 0.22, sell)) for sell in (0.18, 0.02))
    assert (tight.holds, wide.holds) == (False, True)
    # At 0.20, the seller forgoes 0.216 in the one case, and the buyer could pay 0.176 in the other.
    assert "0.02 EUR with tariffs a fifth higher and 0.02 EUR with tariffs a fifth lower" in str(
        tight
    )
    assert "does not cover all seasons" in wide.reasons[-1]


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({}, "dynamic"),
        ({"members": pd.DataFrame({"share": [0.5, 0.5]}, ["a", "b"])}, "static"),
        ({"allocated": table([[0.25, 0.5, 0]])}, "given"),
    ],
)
def test_a_binding_allocation_leaves_only_the_price(settings, key):
    community = from_net([[1, 1, -1]], buy=[0.9, 0.3, 0.3], **settings)
    advice = cw.recommend(community, binding=True, priority="saving")
    assert {each.options["key"] for each in advice.comparison.outcomes.values()} == {key}
    assert ("it is binding" in str(cw.recommend(community))) == (key == "given")


def test_where_every_design_has_losers_it_says_so():
    community = from_net([[1, 1, -2]], buy=[0.30, 0.05, 0.30])
    advice = cw.recommend(community, key="dynamic")
    assert "No design here is free of losers" in str(advice)
    comparison = cw.compare(community, ["none", "mmr:key=dynamic"])
    assert comparison.recommendation.mechanism == "none"
    assert "if the others made up for losses" in str(comparison.recommendation)


@pytest.mark.parametrize(
    ("designs", "chosen"),
    [
        (["bill-sharing", "shapley"], "shapley"),
        (["continuous", "shapley", "none"], "shapley"),
        (["shapley", "sdr"], "sdr"),
        (["continuous"], "continuous"),
        (["none"], "none"),
        ({"ours": "imr", "theirs": "pool"}, "ours"),
    ],
)
def test_every_comparison_has_a_recommendation(designs, chosen):
    advice = cw.compare(from_net([[1, 2, -2]] * 3), designs).recommendation
    assert advice.mechanism == chosen
    assert advice.reasons


def test_without_trade_there_is_nothing_to_choose():
    advice = cw.recommend(from_net([[1, 2]]))
    assert (advice.saving, advice.holds, advice.alternatives) == (0, None, {})
    assert "No design here saves the members money." in advice.reasons


@pytest.mark.slow
@settings(max_examples=40)
@given(inputs=community_inputs(), priority=st.sampled_from(PRIORITIES), binding=st.booleans())
def test_no_design_with_losers_is_advised_if_one_without_exists(inputs, priority, binding):
    community = cw.Community(**inputs)
    advice = cw.recommend(community, priority=priority, binding=binding)
    summary = advice.comparison.summary
    assert len(advice.alternatives) <= 2
    for label in (advice.mechanism, *advice.alternatives):
        outcome = cw.clear(community, label)
        assert outcome.worse_off.empty or summary["members_worse_off"].min() > 0
        assert outcome.indicators["saving"] == pytest.approx(summary["saving"][label])
    assert advice.saving + advice.forgone == pytest.approx(summary["saving"].max(), abs=0.005)
    assert "nan" not in str(advice).lower().split()
