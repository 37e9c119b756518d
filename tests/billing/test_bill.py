"""Previews, lines and VAT. Each expected amount is worked out by hand."""

from datetime import date
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest
from books import amounts, edit, write_community

import commonwatt as cw
from commonwatt.billing.days import Days
from commonwatt.billing.invoicing.charges import pro_rata
from commonwatt.core.facade import data_of

MEMBERSHIP = '{ name = "Membership", per_month = 2.03 }'
HOUSE = '[members."House 3"]'
EXEMPT_SCHOOL = 'vat_status = "exempt"'


def lines(bill, member, kind="invoice"):
    """Give each line's name, quantity, price and amount."""
    documents = bill.documents
    (row,) = documents.index[(documents["member"] == member) & (documents["type"] == kind)]
    own = bill.lines[bill.lines["document"] == row]
    return [
        (each.name or each.item, float(each.quantity), float(each.price), str(each.net))
        for each in own.itertuples()
    ]


def document(bill, member, kind="invoice"):
    return next(x for x in data_of(bill).documents if (x.member, x.kind) == (member, kind))


def test_a_preview_has_the_first_month_and_writes_nothing(tmp_path):
    before = sorted(write_community(tmp_path).iterdir())
    bill = cw.bill(tmp_path)
    assert (bill.period, bill.issued, bill.checks, bill.refusals) == ("2025-06", False, (), ())
    assert lines(bill, "Bakery") == [
        ("bought", 312.457, 0.115, "35.93"),
        ("Membership", 1, 2.03, "2.03"),
        ("Meter", 1, 0.53, "0.53"),
    ]
    assert amounts(bill) == {
        ("Bakery", "invoice"): ("38.49", "7.70", "46.19"),  # by line, VAT would be 7.71
        ("House 3", "invoice"): ("9.46", "1.89", "11.35"),
        ("School", "invoice"): ("2.56", "0.51", "3.07"),
        ("School", "self-billed"): ("37.25", "0.00", "37.25"),
    }
    assert set(bill.documents["number"]) == set(bill.documents["file"]) == {None}
    assert sorted(tmp_path.iterdir()) == before


def test_the_saving_is_against_the_own_tariff_and_after_charges(tmp_path):
    bill = cw.bill(write_community(tmp_path))
    assert document(bill, "Bakery").saving == Decimal("93.74") - Decimal("38.49")
    assert document(bill, "School", "self-billed").saving == Decimal("37.25") - Decimal("22.35")
    energy = document(bill, "School", "self-billed").energy
    assert (energy.local[0], energy.grid[0], len(energy.local)) == (12, 88, 30)


def test_each_price_has_a_line(tmp_path):
    weekends = '{ bands = [{ days = "sat-sun", price = 0.05 }], otherwise = 0.15 }'
    dated = (
        f"[{{ since = 2025-01-01, price = 0.10 }}, {{ since = 2025-07-21, price = {weekends} }}]"
    )
    bill = cw.bill(write_community(tmp_path, ("0.115", dated)), "2025-07")
    # 20 days at the old price, then one weekend and 9 weekdays.
    assert sorted(line[1:] for line in lines(bill, "Bakery")[:3]) == [
        (20, 0.05, "1.00"),
        (90, 0.15, "13.50"),
        (200, 0.10, "20.00"),
    ]


def test_a_market_price_is_billed_as_its_mean(tmp_path):
    design = '{ mechanism = "fixed", key = "dynamic", buyer_price = 0.115, seller_price = 0.10 }'
    bill = cw.bill(write_community(tmp_path, (design, '"mmr"')), "2025-07")
    settled = cw.settle(cw.read_community(tmp_path), "mmr", start="2025-07-01").members
    assert lines(bill, "Bakery")[0] == ("bought", 310, 0.18, "55.80")
    assert document(bill, "School", "self-billed").net == settled.loc["School", "local_revenue"]


@pytest.mark.parametrize(("biller", "net"), [("community", "44.41"), ("retailer", "38.21")])
def test_the_local_fee_is_billed_unless_the_retailer_does_that(tmp_path, biller, net):
    fee = ("[billing]", f'local_fee = 0.02\n[billing]\nfees_billed_by = "{biller}"')
    invoice = document(cw.bill(write_community(tmp_path, fee), "2025-07"), "Bakery")
    assert (str(invoice.net), str(invoice.saving)) == (net, "48.59")  # 93.00 less 44.41


def test_a_negative_price_lowers_the_amount_that_is_taxed(tmp_path):
    bill = cw.bill(write_community(tmp_path, ("0.115", "-0.05")), "2025-07")
    assert amounts(bill)["Bakery", "invoice"] == ("-12.94", "-2.59", "-15.53")


def test_charges_are_pro_rata_by_day(tmp_path):
    charges = (
        f'{MEMBERSHIP}, {{ name = "Year", per_year = 73 }}, {{ name = "Entry", on_joining = 25 }}'
    )
    write_community(tmp_path, (MEMBERSHIP, charges), (HOUSE, f"{HOUSE}\njoined = 2025-06-16"))
    assert lines(cw.bill(tmp_path), "House 3") == [
        ("bought", 30, 0.115, "3.45"),
        ("Membership", 0.5, 2.03, "1.02"),
        ("Year", 0.041096, 73, "3.00"),
        ("Entry", 1, 25, "25.00"),
        ("Meter", 0.5, 0.53, "0.27"),
    ]
    assert "Entry" not in set(cw.bill(tmp_path, "2025-07").lines["name"])


def test_months_and_years_count_their_own_days():
    winter = Days(date(2023, 12, 17), date(2024, 2, 10))
    assert float(pro_rata(winter, "month")) == pytest.approx(15 / 31 + 1 + 10 / 29)
    assert float(pro_rata(winter, "year")) == pytest.approx(15 / 365 + 41 / 366)


def test_a_charge_may_be_dated_or_for_some_members_or_have_its_own_vat(tmp_path):
    dated = "[{ since = 2025-06-11, price = 3 }, { since = 2025-06-21, price = 6 }]"
    charge = f'{{ name = "Club", per_month = {dated}, members = "House 3", vat = 0 }}'
    bill = cw.bill(write_community(tmp_path, (MEMBERSHIP, charge)))
    assert [line[3] for line in lines(bill, "House 3")] == ["6.90", "1.00", "2.00", "0.53"]
    assert amounts(bill)["House 3", "invoice"] == ("10.43", "1.49", "11.92")
    assert len(lines(bill, "Bakery")) == 2


def test_a_member_with_two_meters_and_one_without_any(tmp_path):
    write_community(
        tmp_path,
        ("[members.Bakery]", '[members.Bakery]\nmeters = ["Bakery", "House 3"]'),
        (HOUSE, "[members.Sponsor]\nmeters = []\nleft = 2025-06-16"),
    )
    bill = cw.bill(tmp_path)
    assert lines(bill, "Bakery")[2] == ("Meter", 2, 0.53, "1.06")
    assert lines(bill, "Sponsor") == [("Membership", 0.5, 2.03, "1.02")]
    assert any("no meter for 'Sponsor'" in check for check in bill.checks)
    assert "Sponsor" not in set(cw.bill(tmp_path, "2025-07").documents["member"])


def test_each_vat_rate_holds_for_its_own_days(tmp_path):
    rates = "vat = [{ since = 2020-01-01, rate = 0.2 }, { since = 2025-06-11, rate = 0.1 }]"
    invoice = document(cw.bill(write_community(tmp_path, ("vat = 0.2", rates))), "House 3")
    # 2.30 + 0.68 + 0.18 for ten days, and 4.60 + 1.35 + 0.35 for twenty.
    assert [(str(vat.rate), str(net), str(amount)) for vat, net, amount in invoice.vat_totals] == [
        ("0.2", "3.16", "0.63"),
        ("0.1", "6.30", "0.63"),
    ]


@pytest.mark.parametrize(
    ("status", "category", "paid", "posted"),
    [
        (EXEMPT_SCHOOL, "E", "80.00", {}),
        ("vat_on_sales = 0", "E", "80.00", {}),
        ('vat_status = "reverse-charge"', "AE", "80.00", {"reverse_charge_vat": -16, "vat": 16}),
        ('vat_status = "flat-rate"\nvat_on_sales = 0.13', "S", "90.40", {"vat": 10.4}),
        ('vat_status = "standard"', "S", "96.00", {"vat": 16}),
    ],
)
@pytest.mark.parametrize("community", ["standard", "exempt"])
def test_the_sellers_status_decides_the_vat(tmp_path, status, category, paid, posted, community):
    write_community(
        tmp_path,
        (EXEMPT_SCHOOL, status),
        ("seller_price = 0.10", "seller_price = 0.08"),
        ("[billing.issuer]", f'[billing.issuer]\nvat_status = "{community}"'),
        ("[members.Bakery]", "[members.Bakery]\nbuys_locally = false"),
    )
    load = pd.read_csv(tmp_path / "load.csv", index_col=0)
    load.iloc[12 : 24 * 10 : 24, 1], load.iloc[24 * 10 :, 1] = 100, 0  # 1,000 kWh for House 3
    load.to_csv(tmp_path / "load.csv")
    bill = cw.bill(tmp_path, issue=True)
    sale = document(bill, "School", "self-billed")
    assert ({line.vat.category for line in sale.lines}, str(sale.gross)) == ({category}, paid)
    assert bool(document(bill, "House 3").vat) == (community == "standard")

    cw.Ledger(tmp_path).export(tmp_path / "out")
    journal = pd.read_csv(tmp_path / "out" / "journal.csv").query("entry == @sale.number")
    vat_account = "input_vat" if community == "standard" else "non_deductible_vat"
    assert dict(zip(journal["account"], journal["debit"] - journal["credit"], strict=True)) == {
        "members": -float(paid),
        "energy_purchases": 80,
        **{vat_account if key == "vat" else key: amount for key, amount in posted.items()},
    }
    totals = pd.read_csv(tmp_path / "out" / "vat.csv").set_index("side").loc["purchases"]
    assert list(totals[["category", "net", "vat"]]) == [category, 80, posted.get("vat", 0)]


def test_when_a_meter_changes_hands_each_sees_only_the_own_days(tmp_path):
    successor = '[members."New baker"]\nmeters = ["Bakery"]\njoined = 2025-06-21\n'
    write_community(
        tmp_path, ("[members.Bakery]", f"{successor}[members.Bakery]\nleft = 2025-06-21")
    )
    bill = cw.bill(tmp_path)
    old, new = document(bill, "Bakery"), document(bill, "New baker")
    assert (str(old.days), old.energy.local) == ("2025-06-01..2025-06-20", [10] * 20)
    assert (str(new.days), new.energy.local) == ("2025-06-21..2025-06-30", [10] * 9 + [22.457])
    assert bill.notes[1].endswith("as they joined or left: 'New baker', 'Bakery'.")
    assert old.meters == new.meters == ("Bakery",)
    assert [line[3] for line in lines(bill, "Bakery")] == ["23.00", "1.35", "0.35"]
    assert [line[3] for line in lines(bill, "New baker")] == ["12.93", "0.68", "0.18"]
    assert "Bakery" not in set(cw.bill(tmp_path, "2025-07").documents["member"])


def test_readings_of_someone_who_was_no_member_are_on_no_document(tmp_path):
    joined = "[members.Bakery]\njoined = 2025-06-29T18:00:00"
    write_community(tmp_path, ("[members.Bakery]", joined))
    edit(tmp_path, "2025-06-10 12:00:00+02:00,10.0", "2025-06-10 12:00:00+02:00,1e6", "load.csv")
    invoice = document(cw.bill(tmp_path), "Bakery")
    assert (invoice.energy.local, invoice.energy.grid) == ([0, 22.457], [0, 0])
    assert invoice.remarks == ()


def test_a_month_with_a_clock_change_is_whole(tmp_path):
    write_community(tmp_path, first="2025-10-01", last="2025-10-31")
    bill = cw.bill(tmp_path)
    assert (bill.period, bill.refusals) == ("2025-10", ())
    assert lines(bill, "Bakery")[0] == ("bought", 310, 0.115, "35.65")


def test_periods_follow_one_another(tmp_path):
    quarters = ("[billing]", '[billing]\nperiod = "quarter"')
    write_community(tmp_path, quarters, first="2025-05-17", last="2025-09-30")
    first = cw.bill(tmp_path, issue=True)
    assert first.period == "2025-05-17..2025-06-30"
    assert lines(first, "School")[0] == ("Membership", 1.483871, 2.03, "3.01")
    assert cw.bill(tmp_path, issue=True).period == "2025-Q3"
    with pytest.raises(cw.InputError, match=r"billed up to 2025-09-30.*no readings for 2025-Q4"):
        cw.bill(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "check"),
    [
        ('address = { street = "Weg 3", postcode = "1010", town = "Wien" }', "", "no full address"),
        ('iban = "AT483200000012345864"', "", "no IBAN for 'School'"),
        ('iban = "AT611904300234573201"', "", "issuer has no iban"),
        ('creditor_id = "AT61ZZZ01234567890"', "", "no creditor_id"),
        ('vat_id = "ATU12345675"', "", "charges VAT, but has no vat_id"),
        ("vat = 0.2", "", "No VAT rate is set"),
        (EXEMPT_SCHOOL, "", "Sales by 'School' are taxed"),
        ("[billing]", '[billing]\nmail = { host = "localhost" }', "address for 'House 3', 'Sch"),
    ],
)
def test_missing_details_are_pointed_out(tmp_path, old, new, check):
    bill = cw.bill(write_community(tmp_path, (old, new)))
    (found,) = bill.checks
    assert (check in found, bill.refusals) == (True, ())


def test_gaps_and_estimates_are_pointed_out_and_stated(tmp_path):
    write_community(tmp_path)
    edit(tmp_path, "2025-06-10 12:00:00+02:00,10.0", "2025-06-10 12:00:00+02:00,", "load.csv")
    with pytest.raises(cw.InputError, match="A gap is never taken as zero"):
        cw.bill(tmp_path)
    (skipped,) = cw.bill(tmp_path, "2025-07").checks
    assert skipped.startswith("2025-06 has readings, but has not been billed.")

    rows = (
        f"ES0099000000000001AA0F;{day:02}/06/2025;{hour};1;0;;{'E' if hour > 22 else 'R'}"
        for day in range(1, 31)
        for hour in range(1, 25)
    )
    titles = "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO"
    (tmp_path / "flat.csv").write_text("\n".join([titles, *rows]))
    edit(tmp_path, 'unit = "kWh"', 'unit = "kWh", gaps = "zero", meters = "flat.csv"')
    bill = cw.bill(tmp_path)
    assert "Gaps" in bill.checks[0]
    assert "estimates" in bill.checks[1]
    remarks = {
        each.member: [(remark.key, remark.counts["intervals"]) for remark in each.remarks]
        for each in data_of(bill).documents
        if each.remarks
    }
    assert remarks == {"Bakery": [("missing", 1)], "ES0099000000000001AA0F": [("estimated", 60)]}


def test_days_that_the_operators_report_lacks_are_pointed_out(tmp_path):
    report = Path(__file__).parents[1] / "io" / "samples" / "at_eda_report.xlsx"
    cw.init_community(tmp_path, [report])
    with (tmp_path / "community.toml").open("a") as file:
        file.write('[billing]\ndesign = { mechanism = "fixed", key = "given", price = 0.1 }\n')
    assert any("lacks days of 'Muster 3'" in check for check in cw.bill(tmp_path).checks)


@pytest.mark.parametrize("factor", [4, 0])
@pytest.mark.parametrize("known_from", ["files", "ledger"])
def test_readings_far_from_the_usual_are_pointed_out(tmp_path, factor, known_from):
    write_community(tmp_path)
    load = pd.read_csv(tmp_path / "load.csv", index_col=0)
    load.loc["2025-07":, "Bakery"] *= factor
    if known_from == "ledger":
        cw.bill(tmp_path, issue=True)
        load = load.loc["2025-07":]
    load.to_csv(tmp_path / "load.csv")
    skipped = (
        "2025-06 has readings, but has not been billed. Name those periods in `bill`. If they are "
        "not to be billed here, set start = 2025-07-01 under [data]."
    )
    assert cw.bill(tmp_path, "2025-07").checks == (
        f"'Bakery' has {10 * factor}.0 kWh of import a day, far from the usual 10.4. Check the "
        "readings.",
        *([skipped] if known_from == "files" else []),
    )


def test_one_day_far_from_the_others_is_pointed_out(tmp_path):
    (check,) = cw.bill(write_community(tmp_path, bakery_in_june=440)).checks
    assert check.startswith("'Bakery' used 150.0 kWh on 2025-06-30, and 10.0 on a usual day.")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("design = {", "# {", "billing.design is missing"),
        ('"fixed"', '"fixd"', "billing.design: unknown mechanism 'fixd'. Did you mean 'fixed'"),
        ("buyer_price", "buyers_price", "billing.design: .*unknown option 'buyers_price'"),
        ("per_month = 2.03", "per_month = 2.03, per_year = 24", "needs one of per_month"),
        ("per_month = 2.03", "per_month = nan", "per_month"),
        ("per_month = 0.53, per_meter = true", "per_meter = 0.53", "per_month = 0.53, per_meter"),
        ("2.03", '2.03, members = ["Bakry"]', "'Membership': unknown member 'Bakry'. Did you"),
        ("vat = 0.2", "vat = 20", "Write 20 % as 0.2"),
        ("vat = 0.2", "vat = [{ since = 2025-06-11, rate = 0.1 }]", "no VAT rate for 2025-06-01"),
        (EXEMPT_SCHOOL, 'vat_status = "flat-rate"', "'School': the vat_status 'flat-rate' needs"),
        ("[billing]", '[billing]\nnumbers.invoice.prefix = "SB"', "the same prefix"),
        ("[billing]", '[billing]\nnumbers.invoice.prefix = "R/"', "1 to 8 of A to Z"),
        (HOUSE, "[members.Sponsor]\nmeters = []\nleft = 0001-01-01", "left: .* too long ago"),
        ("DE89", "DE88", "'Bakery': the iban .* check digits"),
        ("ATU12345675", "ATU12345676", "issuer: the vat_id .* check digits"),
        ("AT61ZZZ", "AT62ZZZ", "the creditor_id .* check digits"),
        ('country = "AT"', 'country = "Atlantis"', "the country 'Atlantis' is not known"),
        ('"M-1"', '"M_ä"', "the mandate 'M_ä'"),
        ("bakery@example.org", "a@example.org, b@example.org", "is not one e-mail address"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, old, new, message):
    with pytest.raises(cw.InputError, match=message):
        cw.bill(write_community(tmp_path, (old, new)))


def test_a_wrong_iban_stops_only_the_billing(tmp_path):
    community = cw.read_community(write_community(tmp_path, ("DE89", "DE88")))
    assert community.names == ("Bakery", "House 3", "School")


@pytest.mark.parametrize("period", ["June", "2025-13", "2025-Q5", "2025-06-30..2025-06-01", ""])
def test_a_bad_period_is_named(tmp_path, period):
    with pytest.raises(cw.InputError, match="The period"):
        cw.bill(write_community(tmp_path), period)


def test_drafts_can_be_looked_at(tmp_path):
    write_community(tmp_path, (HOUSE, '[members."../x.y"]\nmeters = ["House 3"]'))
    written = cw.bill(tmp_path).to_folder(tmp_path / "drafts")
    assert sorted(written) == sorted((tmp_path / "drafts").iterdir())
    assert [file.read_bytes()[:5] for file in written] == [b"%PDF-"] * 4
