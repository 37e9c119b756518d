import pandas as pd
import pytest
from builders import from_net

import commonwatt as cw


def test_one_price():
    outcome = cw.clear(from_net([[3, -2], [1, -2]]), "fixed", price=0.15)
    assert outcome.members["bill"].tolist() == pytest.approx([0.45 + 0.30, -0.45 - 0.10])
    assert outcome.indicators["community_margin"] == 0
    assert outcome.notes == ()


def test_the_margin_between_two_prices_is_the_communitys():
    outcome = cw.clear(from_net([[3, -2], [1, 1]]), "fixed", buyer_price=0.20, seller_price=0.15)
    assert outcome.members["saving"].tolist() == pytest.approx([0.20, 0.10])
    assert outcome.indicators["community_margin"] == pytest.approx(0.10)
    assert outcome.intervals["price"].iloc[0] == 0.20
    assert "keeps a margin of 0.10 EUR" in outcome.notes[-1]


def test_a_price_outside_the_corridor_trades_anyway_and_names_the_loser():
    outcome = cw.clear(from_net([[2, -2], [0, 0]]), "fixed", price=0.35)
    assert outcome.worse_off.to_dict() == pytest.approx({"a": -0.10})
    assert "traded anyway (1 of 2 intervals" in outcome.notes[0]
    assert "0.10 EUR, for 'a'" in outcome.notes[1]


def test_without_a_price_it_takes_the_mid_market_rate_by_volume_and_says_so():
    buy = pd.Series([0.30, 0.50], pd.date_range("2025-06-01", periods=2, freq="h"))
    outcome = cw.clear(from_net([[3, -3], [1, -1]], buy), "fixed")
    assert outcome.intervals["price"].tolist() == pytest.approx([0.225, 0.225])
    assert "No price was set" in outcome.notes[0]
    assert "0.2250" in outcome.notes[0]


def test_a_price_in_cents_gets_a_note():
    assert "cents" in cw.clear(from_net([[1, -1]]), "fixed", price=15).notes[-1]


@pytest.mark.parametrize("options", [{"buyer_price": 0.2}, {"price": 0.2, "seller_price": 0.1}])
def test_prices_that_do_not_fit_together(options):
    with pytest.raises(cw.InputError, match="either price alone, or both"):
        cw.clear(from_net([[1, -1]]), "fixed", **options)
