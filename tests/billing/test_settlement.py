import decimal
from decimal import Decimal as D

import pandas as pd
import pytest
from builders import community_inputs, fitting, from_net, in_batches, worked_example
from files import noted, quietly
from hypothesis import given, settings

import commonwatt as cw


def amounts(*texts):
    return [D(text) for text in texts]


def with_vat(**columns):
    return pd.DataFrame(columns, list("abc"))


def test_a_statement_by_hand():
    """c sells 10 kWh: 4 to a and 6 to b, who pay 0.1637 and a fee of 0.021 while c gets 0.15."""
    members = with_vat(vat=[0.06, 0.21, 0.21], vat_on_sales=[None, None, 0.13])
    community = from_net([[8, 12, -10]], local_fee=0.021, members=members)
    settlement = cw.settle(community, "fixed", buyer_price=0.1637, seller_price=0.15)
    lines = settlement.line_items.set_index(["member", "item"]).sort_index()
    assert list(lines.loc["b", "Local energy bought"][["net", "vat"]]) == amounts("0.98", "0.21")
    assert list(lines.loc["b", "Fee on local energy"][["net", "vat"]]) == amounts("0.13", "0.03")
    assert list(lines.loc["c", "Local energy sold"][["net", "vat"]]) == amounts("-1.50", "-0.20")
    found = settlement.members
    assert list(found["due"]) == amounts("0.77", "1.35", "-1.70")
    assert list(found["retailer_bill"]) == amounts("1.20", "1.80", "0.00")
    assert list(found["saving"]) == amounts("0.47", "0.69", "0.50")
    assert settlement.books.to_dict() == {
        "Local energy billed to members": D("1.63"),
        "Local energy credited to members": D("-1.50"),
        "Fees billed to members": D("0.21"),
        "VAT billed less VAT credited": D("0.08"),
        "Fees to pass on": D("-0.21"),
        "VAT to pass on": D("-0.08"),
        "Margin kept by the community": D("-0.14"),
        "Rounding difference": D("0.01"),
    }


def test_a_fee_that_the_retailer_bills_is_not_owed_to_the_community():
    community = from_net([[10, -10]], local_fee=0.02, members=with_vat(vat=0.2)[:1])
    settlement = cw.settle(community, "fixed:price=0.15", fees_billed_by="retailer")
    assert list(settlement.members.loc["a", ["due", "retailer_bill"]]) == amounts("1.80", "0.20")
    assert settlement.books["Fees to pass on"] == 0


@pytest.mark.parametrize("intervals", [1, 7, 1000])
def test_money_is_rounded_once_and_half_up(intervals):
    """10 kWh at 0.1005 are 1.005, which as a float lies just under the half."""
    settlement = cw.settle(
        from_net([[10 / intervals, -10 / intervals]] * intervals), "fixed:price=0.1005"
    )
    assert list(settlement.members["due"]) == amounts("1.01", "-1.01")


def test_the_callers_decimal_context_changes_nothing():
    with decimal.localcontext(prec=2, rounding=decimal.ROUND_DOWN):
        due = cw.settle(from_net([[12345, -12345]]), "mmr").members["due"]
    assert list(map(str, due)) == ["2469.00", "-2469.00"]


@pytest.mark.slow
@in_batches([*cw.catalogue(), "bill-sharing:period=all", "fixed:buyer_price=0.2,seller_price=0.3"])
@settings(max_examples=12)
@given(inputs=community_inputs())
def test_the_books_balance_and_agree_with_the_outcome(designs, inputs):
    names = list(inputs["load"])
    members = pd.DataFrame(index=names) if inputs["members"] is None else inputs["members"]
    community = cw.Community(**inputs | {"members": members.assign(vat=0.081)})
    for design in fitting(designs, community):
        assert_books_agree(quietly(cw.settle, community, design), cw.clear(community, design))


def assert_books_agree(settlement, outcome):
    found, books, exact = settlement.members, settlement.books, outcome.members
    assert sum(books) == 0
    assert sum(found["due"]) == sum(books.iloc[:4])
    assert abs(books["Rounding difference"]) <= D("0.005") * (3 * len(found) + 2)
    assert all(
        amount.as_tuple().exponent == -2 for amount in (*books, *found["due"], *found["saving"])
    )
    assert list(found["bill"]) == list(found["due"] - found["vat"] + found["retailer_bill"])
    for column, lines in (
        ("local_cost", 1),
        ("local_revenue", 1),
        ("fees", 1),
        ("bill", 5),
        ("saving", 6),
    ):
        assert list(found[column].astype(float)) == pytest.approx(
            list(exact[column]), abs=0.00501 * lines
        )


def test_a_period_is_cleared_by_itself():
    settlement = cw.settle(
        worked_example(), "mmr", start="2025-06-01 01:00", end="2025-06-01 02:00"
    )
    assert list(settlement.members["local_cost"]) == amounts("0", "0.17", "0.17", "0")
    assert (settlement.start.hour, settlement.end.hour) == (1, 2)


def test_a_period_that_the_data_does_not_cover():
    with pytest.warns(cw.InputWarning, match="ends already at 2025-06-01 04:00"):
        cw.settle(worked_example(), "mmr", end="2025-07-01")
    with pytest.raises(cw.InputError, match="No interval starts between 2025-07-01"):
        cw.settle(worked_example(), "mmr", start="2025-07-01")


def test_who_is_no_member_in_the_period_gets_no_statement():
    settlement = cw.settle(worked_example(members=with_vat(left=["2025-05-01", None, None])), "mmr")
    assert list(settlement.members.index) == list("bcd")
    assert noted(settlement, "without a statement: 'a'")
    with pytest.raises(cw.InputError, match="unknown member 'a'"):
        settlement.statement("a")


def test_simulated_batteries_are_not_billed_in_silence():
    with pytest.warns(cw.InputWarning, match="Batteries are simulated"):
        settlement = cw.settle(worked_example(members=with_vat(battery_kwh=[5, 0, 0])), "mmr")
    assert "simulated battery" in settlement.statement("a")
