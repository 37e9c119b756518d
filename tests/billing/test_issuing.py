"""Issuing, its refusals, and corrections."""

import decimal
import shutil
from datetime import date, timedelta
from decimal import Decimal

import pytest
from books import amounts, balances, edit, write_community, write_readings

import commonwatt as cw
from commonwatt.core.facade import data_of
from commonwatt.io.config.init import PLACEHOLDER

FIXED = '"fixed", key = "dynamic", buyer_price = 0.115, seller_price = 0.10'


def issue(folder, period="2025-06", today="2025-08-01", **settings):
    return cw.bill(folder, period, issue=True, today=today, **settings)


def numbers(bill):
    return list(bill.documents["number"])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_issuing_numbers_books_and_writes_the_documents(tmp_path):
    preview = cw.bill(write_community(tmp_path))
    bill, ledger = issue(tmp_path), cw.Ledger(tmp_path)
    assert amounts(bill) == amounts(preview)
    assert numbers(bill) == [*(f"INV-2025-0000{n}" for n in (1, 2, 3)), "SB-2025-00001"]
    for each in bill.documents.itertuples():
        assert each.file == tmp_path / "invoices" / "2025-06" / f"{each.number}.pdf"
        assert each.file.read_bytes() == ledger.pdf(each.number)
    assert balances(ledger) == {"Bakery": "46.19", "House 3": "11.35", "School": "-34.18"}
    assert set(ledger.documents()["due"]) == {date(2025, 8, 15)}
    # Only the payment is netted, and that in gross amounts.
    assert [str(each.payable) for each in data_of(bill).documents[2:]] == ["0.00", "-34.18"]


def test_issuing_again_changes_nothing(tmp_path):
    issue(write_community(tmp_path))
    edit(tmp_path, "Weg 2", "Gasse 9")
    edit(
        tmp_path,
        "vat = 0.2",
        "vat = [{since = 2020-01-01, rate = 0.2}, {since = 2025-07-01, rate = 0}]",
    )
    before = contents(tmp_path)
    again = issue(tmp_path, today=None)
    assert (again.issued, len(again.documents), contents(tmp_path)) == (True, 0, before)
    assert cw.bill(tmp_path, "2025-06").issued


def test_a_corrected_meter_cancels_what_it_affects(tmp_path):
    issue(write_community(tmp_path))
    ledger = cw.Ledger(tmp_path)
    ledger.pay("INV-2025-00001", "46.19")
    original = ledger.pdf("INV-2025-00001")
    write_readings(tmp_path, bakery_in_june=300)
    assert "today's files give other figures for 2 members" in ledger.verify().notes[0]

    preview = cw.bill(tmp_path, "2025-06")
    assert not preview.issued
    assert preview.differences.astype(str).to_dict("index") == {
        "Bakery": {"before": "46.19", "now": "44.47", "difference": "-1.72"},
        "School": {"before": "-34.18", "now": "-32.93", "difference": "1.25"},
    }
    bill = issue(tmp_path)
    assert bill.documents.drop(columns="file").map(str).to_numpy().tolist() == [
        [
            "CAN-2025-00001",
            "cancellation",
            "Bakery",
            "-38.49",
            "-7.70",
            "-46.19",
            "INV-2025-00001",
            "None",
        ],
        ["INV-2025-00004", "invoice", "Bakery", "37.06", "7.41", "44.47", "None", "INV-2025-00001"],
        [
            "CAN-2025-00002",
            "cancellation",
            "School",
            "-37.25",
            "0.00",
            "-37.25",
            "SB-2025-00001",
            "None",
        ],
        [
            "SB-2025-00002",
            "self-billed",
            "School",
            "36.00",
            "0.00",
            "36.00",
            "None",
            "SB-2025-00001",
        ],
    ]
    assert balances(ledger) == {"Bakery": "-1.72", "House 3": "11.35", "School": "-32.93"}
    assert data_of(bill).documents[1].payable == 0
    assert ledger.pdf("INV-2025-00001") == original
    assert ledger.documents().loc["INV-2025-00001", "cancelled_by"] == "CAN-2025-00001"
    assert ledger.verify() == cw.Verification(1, 8, 1, (), ())

    july = data_of(issue(tmp_path, None)).documents[0]  # the credit is carried forward
    assert (july.gross, july.payable) == (Decimal("45.85"), Decimal("44.13"))


def test_a_payment_stays_with_the_period_that_it_paid(tmp_path):
    issue(write_community(tmp_path))
    cw.Ledger(tmp_path).pay("Bakery", "46.19")
    issue(tmp_path, "2025-07")
    write_readings(tmp_path, bakery_in_june=300)
    issue(tmp_path, today="2025-08-05")
    (debt,) = cw.Ledger(tmp_path).debts().query("member == 'Bakery'").itertuples()
    assert (debt.number, debt.amount) == ("INV-2025-00004", Decimal("44.13"))


def test_a_cancellation_has_the_original_vat(tmp_path):
    issue(write_community(tmp_path))
    edit(tmp_path, "vat = 0.2", "vat = 0.1")
    bill = issue(tmp_path)
    assert amounts(bill)["Bakery", "cancellation"] == ("-38.49", "-7.70", "-46.19")
    assert amounts(bill)["Bakery", "invoice"] == ("38.49", "3.85", "42.34")
    assert "The VAT rates differ from those that 'Bakery'" in bill.checks[-1]


def test_a_changed_price_is_a_correction_unless_it_has_a_later_date(tmp_path):
    issue(write_community(tmp_path))
    edit(tmp_path, "0.115", "0.2")
    preview = cw.bill(tmp_path, "2025-06")
    assert preview.differences.loc["House 3", "difference"] == Decimal("6.12")  # 60 * 0.085 * 1.2
    assert "The prices differ from those that 'Bakery', 'House 3' had" in preview.checks[0]
    dated = "[{ since = 2025-01-01, price = 0.115 }, { since = 2025-07-01, price = 0.2 }]"
    edit(tmp_path, "buyer_price = 0.2", f"buyer_price = {dated}")
    assert cw.bill(tmp_path, "2025-06").documents.empty


def test_someone_who_was_no_member_gets_only_a_cancellation(tmp_path):
    issue(write_community(tmp_path))
    edit(tmp_path, '[members."House 3"]', '[members."House 3"]\njoined = 2025-07-01')
    assert [kind for member, kind in amounts(issue(tmp_path)) if member == "House 3"] == [
        "cancellation"
    ]
    assert balances(cw.Ledger(tmp_path))["House 3"] == "0.00"
    edit(tmp_path, "joined = 2025-07-01", "")
    assert amounts(issue(tmp_path))["House 3", "invoice"] == ("9.46", "1.89", "11.35")
    assert cw.Ledger(tmp_path).verify().faults == ()


def test_a_wrong_address_is_mended_by_reissuing(tmp_path):
    issue(write_community(tmp_path))
    edit(tmp_path, "Weg 2", "Gasse 9")
    with pytest.raises(cw.InputError, match="reissue: unknown member 'Bakry'"):
        issue(tmp_path, reissue=["Bakry"])
    cancellation, invoice = data_of(issue(tmp_path, reissue="Bakery")).documents
    assert (cancellation.party.street, invoice.party.street) == ("Weg 2", "Gasse 9")
    assert balances(cw.Ledger(tmp_path))["Bakery"] == "46.19"
    assert cw.Ledger(tmp_path).verify().faults == ()


def test_a_series_has_its_own_start_and_begins_again_each_year(tmp_path):
    series = ("[billing]", '[billing]\nnumbers.invoice = { prefix = "R", start = 417 }')
    june = issue(write_community(tmp_path, series, last="2025-08-31"))
    assert numbers(june) == ["R-2025-00417", "R-2025-00418", "R-2025-00419", "SB-2025-00001"]
    edit(tmp_path, "417", "900")  # too late: it would leave a gap
    assert numbers(issue(tmp_path, "2025-07"))[::3] == ["R-2025-00420", "SB-2025-00002"]
    assert numbers(issue(tmp_path, "2025-08", "2026-01-02"))[::3] == [
        "R-2026-00001",
        "SB-2026-00001",
    ]
    assert cw.Ledger(tmp_path).verify().faults == ()


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("format = 1", "format = 1\nsynthetic = true", "synthetic.*Use real meter files"),
        ("format = 1", f'format = 1\nnotes = ["{PLACEHOLDER}"]', "placeholders.*Set the real"),
        ("[members.School]", "[members.School]\nbattery_kwh = 5", "simulated batteries.*Remove"),
        (FIXED, '"fixed"', "Nobody has set the local price"),
        (FIXED, '"continuous", bids = "random"', "bids"),
        ('street = "Weg 1"', "", "Add 'street' to billing.issuer"),
        ("format = 1", 'format = 1\ncurrency = "Taler"', "code of three letters"),
    ],
)
def test_what_is_no_real_bill_is_previewed_but_not_issued(tmp_path, old, new, reason):
    before = contents(write_community(tmp_path, (old, new)))
    preview = cw.bill(tmp_path)
    assert (len(preview.refusals), len(preview.documents) > 2) == (1, True)
    with pytest.raises(cw.InputError, match=f"2025-06 cannot be issued. .*{reason}"):
        issue(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("readings", "mend"),
    [
        ({"first": "2025-06-10"}, "--from 2025-06-10 --to 2025-06-30"),
        ({"last": "2025-06-29"}, "--from 2025-06-01 --to 2025-06-29"),
    ],
)
def test_a_period_needs_all_of_its_readings(tmp_path, readings, mend):
    with pytest.raises(cw.InputError, match=mend):
        issue(write_community(tmp_path, **readings))


def test_a_community_that_begins_within_a_month_can_bill_that(tmp_path):
    sections = ("[members.Bakery]", '[members."House 3"]', "[members.School]")
    joined = ((each, f"{each}\njoined = 2025-06-16") for each in sections)
    bill = issue(write_community(tmp_path, *joined, first="2025-06-16"))
    assert amounts(bill)["School", "invoice"] == ("1.29", "0.26", "1.55")


@pytest.mark.parametrize(
    ("period", "today", "reason"),
    [
        ("2025-06-30..2025-07-31", "2025-08-05", "overlaps what is billed already: 2025-06"),
        ("2025-06-01..2025-06-10", "2025-08-05", "overlaps"),
        ("2025-07", "2025-07-31", "has not ended"),
        ("2025-07", "2025-08-01", "Numbers follow dates, and the last is 2025-08-02"),
        ("2025-07", date.today() + timedelta(days=2), "still to come"),
    ],
)
def test_the_ledger_refuses(tmp_path, period, today, reason):
    issue(write_community(tmp_path), today="2025-08-02")
    before = contents(tmp_path)
    with pytest.raises(cw.InputError, match=reason):
        issue(tmp_path, period, today)
    assert contents(tmp_path) == before


def test_a_ledger_has_one_currency_and_one_community(tmp_path):
    issue(write_community(tmp_path))
    shutil.copy(tmp_path / "community.toml", tmp_path / "other.toml")
    with pytest.raises(cw.InputError, match=r"The ledger here is that of community.toml"):
        issue(tmp_path / "other.toml", "2025-07")
    edit(tmp_path, "format = 1", 'format = 1\ncurrency = "CHF"')
    with pytest.raises(cw.InputError, match="kept in EUR, not CHF"):
        issue(tmp_path, "2025-07")


def test_a_skipped_period_is_pointed_out(tmp_path):
    issue(write_community(tmp_path, last="2025-08-31"))
    assert cw.bill(tmp_path, "2025-08").checks == ("2025-07 has not been billed.",)


def test_an_old_copy_of_the_ledger_gives_no_number_out_twice(tmp_path):
    issue(write_community(tmp_path))
    backup = (tmp_path / "ledger.sqlite").read_bytes()
    issue(tmp_path, "2025-07")
    (tmp_path / "ledger.sqlite").write_bytes(backup)
    with pytest.raises(
        cw.InputError, match=r"'INV-2025-00004'.* which ledger.sqlite does not know"
    ):
        issue(tmp_path, "2025-07")
    assert "does not know" in cw.Ledger(tmp_path).verify().faults[0]


def test_a_deleted_pdf_is_written_again(tmp_path):
    file = issue(write_community(tmp_path)).documents["file"][0]
    before = contents(tmp_path)
    file.unlink()
    assert "'INV-2025-00001' is only in the ledger" in cw.Ledger(tmp_path).verify().notes[0]
    issue(tmp_path)
    assert contents(tmp_path) == before


def test_a_file_that_changes_while_it_is_billed_stops_the_issuing(tmp_path):
    def overwrite(label, done):
        if label == "Clearing":
            write_readings(tmp_path, bakery_in_june=300)

    with pytest.raises(cw.InputError, match=r"load.csv has just changed"):
        issue(write_community(tmp_path), progress=overwrite)
    assert cw.Ledger(tmp_path).documents().empty


def test_the_callers_decimal_context_changes_nothing(tmp_path):
    with decimal.localcontext(prec=2, rounding=decimal.ROUND_DOWN):
        bill, ledger = issue(write_community(tmp_path)), cw.Ledger(tmp_path)
        ledger.pay("House 3", Decimal("1234.56"))
        assert amounts(bill)["Bakery", "invoice"] == ("38.49", "7.70", "46.19")
        assert balances(ledger)["House 3"] == "-1223.21"
