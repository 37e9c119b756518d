import pandas as pd
import pytest
from builders import community_inputs, fitting, from_net, in_batches, worked_example
from hypothesis import given, settings

import commonwatt as cw


def told(design, at="2025-06-01 00:00", member="c", community=None):
    return str(cw.clear(community or worked_example(), design).explain(at, member))


@pytest.mark.parametrize(
    ("design", "phrases"),
    [
        ("none", ["no local trade", "3.000 kWh came from the grid"]),
        ("mmr", ["0.0800 + 0.5 x (0.2600 - 0.0800) = 0.1700", "60.0 % of 3.000 kWh"]),
        ("sdr", ["0.2600 x 0.0800 / ((0.2600 - 0.0800) x 0.6000 + 0.0800) = 0.1106"]),
        ("sdr-linear", ["0.2600 - 0.6000 x (0.2600 - 0.0800) = 0.1520"]),
        ("sdr-compensated", ["to 0.1700", "= 0.1973"]),
        ("pool", ["left unserved, 0.2600", "middle of the two: 0.2600", "33.3 % of its 3.000"]),
        ("fixed:buyer_price=0.3,seller_price=0.1", ["difference of 0.2000", "loses 0.0720 EUR"]),
        # The grid still delivers 0.8 kWh at 0.32 and 1.2 kWh at 0.26.
        ("bill-sharing", ["0.5680 in all", "5.000 kWh, that is 0.1136", "0.3408"]),
        ("mmr:key=equal", ["50.0 % of 3.000 kWh, which is 1.500 kWh"]),
    ],
)
def test_the_first_hour_of_the_worked_example(design, phrases):
    text = told(design)
    assert "2 buyers needed 5.000 kWh, and 2 sellers offered 3.000 kWh" in text
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not any(f"'{other}'" in text for other in "abd")


@pytest.mark.slow
@in_batches(cw.catalogue())
@settings(max_examples=15)
@given(inputs=community_inputs())
def test_every_mechanism_explains_the_price_that_it_charged(designs, inputs):
    community = cw.Community(**inputs)
    for design in fitting(designs, community):
        outcome = cw.clear(community, design)
        assert outcome.mechanism.explain is not None
        time = outcome.intervals["traded_kwh"].idxmax()
        explanation = outcome.explain(time, "m0")
        assert explanation.figures == outcome.detail().loc[time, "m0"].to_dict()
        assert not {"nan", "inf", "-inf"} & set(
            str(explanation).replace(".", " ").replace(",", " ").split()
        )
        if design != "bill-sharing" and abs(explanation.price) > 1e-4:
            price = f"{outcome.intervals['price'][time]:.4f}"
            assert sum(price in sentence for sentence in explanation.sentences) >= 2


def test_reasons_for_not_trading():
    assert "nobody offered anything" in told("mmr", "2025-06-01 03:59")
    crossed = from_net([[1, 1, -1]], buy=[0.3, 0.05, 0.3])
    assert "bid of 0.0500 is too low" in told("mmr", member="b", community=crossed)
    late = worked_example(members=pd.DataFrame({"joined": ["2025-06-01 02:00"]}, ["c"]))
    assert "not in the community at that time" in told("pool", community=late)


def test_a_mechanism_without_an_account_still_shows_its_result():
    def flat(book):
        return cw.find_corridor(book).trade_at(0.2)

    assert "3.000 kWh were traded at 0.2000" in told(flat)


@pytest.mark.parametrize(
    ("at", "member", "message"),
    [
        ("2025-06-01 04:00", None, "no interval at 2025-06-01 04:00"),
        ("01/06/2025", None, "cannot read"),
        ("2025-06-01", "C", "Did you mean 'c'"),
    ],
)
def test_bad_questions(at, member, message):
    with pytest.raises(cw.InputError, match=message):
        told("mmr", at, member)
