"""A treasurer's months after the first: e-mails, balances and orders must tell one story.

In June the Bakery owes 46.19, House 3 owes 11.35, and the School is owed 37.25 less 3.07.
In July those are 45.85, 11.63, and 37.20 less 3.07. One more kWh of the Bakery's in June costs
(0.115 + 20 %) = 0.14, and brings the School 0.10.
"""

import email
import json
import os
import shlex
import shutil
import sys
import time
from datetime import UTC, date, datetime
from decimal import Decimal
from email import policy
from io import BytesIO

import pandas as pd
import pytest
from banks import entry, imported
from books import balances, edit, write_community, write_readings
from pypdf import PdfReader

import commonwatt as cw
from commonwatt.billing.ledger.books import open_books
from commonwatt.billing.ledger.records import Billed
from commonwatt.billing.ledger.sources import lay_out
from commonwatt.billing.payments.returns import in_words
from commonwatt.cli import main
from commonwatt.core.facade import data_of


@pytest.fixture(scope="module")
def june(tmp_path_factory):
    folder = write_community(
        tmp_path_factory.mktemp("june"),
        ('[members."House 3"]', '[members."House 3"]\nemail = "house3@example.org"'),
        ("[members.School]", '[members.School]\nemail = "school@example.org"'),
    )
    cw.bill(folder, issue=True, today="2025-07-01")
    return folder


@pytest.fixture
def ledger(june, tmp_path):
    shutil.copytree(june, tmp_path, dirs_exist_ok=True)
    return cw.Ledger(tmp_path)


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["commonwatt", *map(str, words)])
        with pytest.raises(SystemExit) as stopped:
            main()
        printed, errors = capsys.readouterr()
        assert not stopped.value.code, errors
        return " ".join(printed.split()), errors

    return run


@pytest.fixture
def mails(ledger, monkeypatch):
    def draft(day="2025-08-02", **settings):
        """Give each member's paragraphs, without the farewell."""
        now = datetime.fromisoformat(day).replace(tzinfo=UTC)
        monkeypatch.setattr("commonwatt.billing.mail.delivery._now", lambda: now)
        found = {}
        for member, file in ledger.send(**settings)["detail"].items():
            content = (ledger.path.parent / file).read_bytes()
            text = email.message_from_bytes(content, policy=policy.default).get_body().get_content()
            paragraphs = text.replace("\r", "").split("\n\n")[:-1]
            found[member] = [" ".join(each.split()) for each in paragraphs]
        return found

    return draft


def correct(ledger, more_kwh=1, today="2025-08-01", **settings):
    write_readings(ledger.path.parent, bakery_in_june=312.457 + more_kwh)
    return cw.bill(ledger.path, "2025-06", issue=True, today=today, **settings)


def july(ledger):
    return cw.bill(ledger.path, "2025-07", issue=True, today="2025-08-01")


def order_of(ledger, member, today="2025-07-01"):
    rows = ledger.collect(today=today).query("status in ('debit', 'transfer')")
    return rows.set_index("member").loc[member]


def text_of(pdf):
    return " ".join(PdfReader(BytesIO(pdf)).pages[0].extract_text().split())


def test_a_mail_ends_with_the_one_order_that_follows(ledger, mails):
    ledger.pay("Bakery", "46.19")
    ledger.pay("School", "-34.18")
    correct(ledger, 1)
    invoice = july(ledger).documents["number"][0]
    sent = mails()
    assert sent["Bakery"][-1].startswith("We will debit €45.99 on 15 August 2025.")
    assert sent["House 3"][-1].startswith("Please pay €22.98 by 15 August 2025.")
    assert "has been due since 15 July 2025" in sent["House 3"][-3]
    assert sent["School"][-1].startswith("You receive €34.23.")
    for paragraphs in sent.values():
        before = " ".join(paragraphs[:-1])
        assert not any(words in before for words in ("We will", "Please pay", "You receive"))
    orders = ledger.collect(preview=True, today="2025-08-02").set_index("member")
    assert list(map(str, orders["amount"].sort_index())) == ["45.99", "22.98", "-34.23"]
    assert orders["day"]["Bakery"] == date(2025, 8, 15)
    assert "€45.99 in total. We will debit that as one amount" in text_of(ledger.pdf(invoice))


def test_a_debt_that_later_sales_cover_is_not_announced(ledger, mails):
    ledger.pay("School", "-34.18")
    correct(ledger, -10)  # the School then owes 1.00
    july(ledger)
    school = mails()["School"]
    assert school[-1].startswith("You receive €33.13.")
    assert "€1.00" not in " ".join(school)


def test_a_mail_follows_orders_payments_and_returns(ledger, mails):
    def again(day):
        return mails(day, members="Bakery", again=True)["Bakery"]

    assert again("2025-07-20")[-1].startswith("We will debit €46.19 in the next few days.")
    order = order_of(ledger, "Bakery", "2025-07-21")
    assert again("2025-07-21")[-1].startswith("We will debit €46.19 on 23 July 2025.")
    july(ledger)
    *_, ordered, _, last = again("2025-08-02")
    assert ordered.startswith("Our debit of €46.19 for 23 July 2025 has been ordered already")
    assert last.startswith("We will debit €45.85 on 15 August 2025.")
    imported(ledger, entry("-46.19", order=order["id"], back="AC04", day="2025-08-03"))
    assert again("2025-08-04")[-1].startswith("Please pay €92.04 by")  # the account is closed
    ledger.pay("Bakery", "92.04")
    assert again("2025-08-05")[-1] == "You have nothing to pay."


def test_each_run_of_drafts_has_a_folder_with_the_members_names(ledger, mails, command, tmp_path):
    mails("2025-07-02", members="House 3")
    edit(tmp_path, '{ street = "Weg 2"', '{ name = "../Bakery", street = "Weg 2"')
    _, errors = command("ledger", "send", tmp_path)
    first, second = sorted((tmp_path / "outbox").iterdir())
    assert (first.name, second.name) == ("2025-07-02", "2025-07-02_2")
    assert [file.name for file in first.iterdir()] == ["House-3-INV-2025-00002.eml"]
    assert sorted(file.name[:13] for file in second.iterdir()) == ["Bakery-INV-20", "School-SB-202"]
    assert str(second) in errors


def test_skipped_months_are_pointed_out_and_never_called_billed(tmp_path):
    write_community(tmp_path, first="2025-05-01", last="2025-08-31")
    skipped = "2025-05-01..2025-07-31 has readings, but has not been billed."
    assert cw.bill(tmp_path, "2025-08", issue=True).checks[0].startswith(skipped)
    with pytest.raises(cw.InputError, match=f"^{skipped}") as error:
        cw.bill(tmp_path)
    assert "All is billed" not in str(error.value)
    assert cw.bill(tmp_path, "2025-05", issue=True).checks == (
        "2025-06-01..2025-07-31 has not been billed.",
    )
    with pytest.raises(cw.InputError, match=r"^2025-06-01..2025-07-31 has not been billed. There"):
        cw.bill(tmp_path)


def test_days_before_the_start_are_not_missed(tmp_path):
    write_community(tmp_path, ('unit = "kWh"', 'unit = "kWh", start = 2025-07-01'))
    assert cw.bill(tmp_path, "2025-07").checks == ()


def test_a_new_file_that_is_not_read_is_mentioned(ledger, tmp_path):
    for name in ("load-corrected.csv", "old.csv", "statement.xml", "minutes.pdf"):
        shutil.copy(tmp_path / "load.csv", tmp_path / name)
    os.utime(tmp_path / "old.csv", (1.76e9, 1.76e9))  # after the documents' date, and still old
    write_readings(tmp_path)
    mention = "Not read, although newer than the issuing of 2025-06: 'load-corrected.csv'. If"
    assert july(ledger).checks[0].startswith(mention)
    assert cw.bill(tmp_path, "2025-06").checks[0].startswith(mention)
    assert cw.bill(tmp_path, "2025-07").checks == ()
    os.utime(tmp_path / "old.csv", (time.time() + 60,) * 2)
    with pytest.raises(cw.InputError, match=r"no readings for 2025-08.*Not read.*'old.csv'"):
        cw.bill(tmp_path)


def test_kept_files_are_as_old_as_they_were(ledger, tmp_path):
    """Otherwise `verify` would take a reading for newer than its correction."""
    with open_books(ledger.path) as books:
        laid_out = lay_out(books, books.all(Billed)[0], tmp_path / "again")
    for name in ("load.csv", "sun.csv"):
        assert laid_out.with_name(name).stat().st_mtime == (tmp_path / name).stat().st_mtime


def test_the_balance_is_what_is_underway_and_what_remains(ledger, command, tmp_path):
    ledger.collect(today="2025-07-01")
    correct(ledger, -10)
    printed, _ = command("ledger", "balances", tmp_path)
    assert "Owes Underway Remains" in printed
    assert "School -33.18 -34.18 1.00" in printed
    assert "Bakery 44.81 46.19 -1.38" in printed
    july(ledger)
    found = json.loads(command("ledger", "balances", tmp_path, "--json")[0])
    assert found["balances"] == {"Bakery": "90.66", "House 3": "22.98", "School": "-67.31"}
    school = found["accounts"]["School"]
    assert (school["underway"], school["remaining"]) == ("-34.18", "-33.13")
    assert order_of(ledger, "School", "2025-08-01")["amount"] == Decimal("-33.13")


def test_an_order_shows_although_the_balance_is_nothing(ledger, command, tmp_path):
    ledger.collect(today="2025-07-01")
    _, errors = command("ledger", "pay", tmp_path, "Bakery", "46.19", "--cash")
    assert "Warning: A SEPA order of 46.19 is underway" in errors
    assert "Bakery 0.00 46.19 -46.19" in command("ledger", "balances", tmp_path)[0]


def test_a_returned_debit_stays_late_through_corrections(ledger, command, tmp_path):
    order = order_of(ledger, "Bakery")
    imported(ledger, entry("-46.19", order=order["id"], back="AM04", day="2025-07-18"))
    correct(ledger, 1)
    correct(ledger, 2, "2025-08-04")
    debt = ledger.debts().iloc[0]
    assert (debt["since"], debt["due"]) == (date(2025, 7, 1), date(2025, 7, 15))
    printed, _ = command("ledger", "balances", tmp_path)
    late = (date.today() - date(2025, 7, 15)).days
    assert f"Bakery 46.46 0.00 46.46 2025-07-01 {debt['number']} {late:,} days late" in printed
    assert "Bakery: The debit of 46.19 came back on 2025-07-18: AM04 (there is not" in printed
    # The new invoice has announced its debit for a later day.
    assert ledger.collect(preview=True, today="2025-08-04").query("status == 'debit'")[
        "day"
    ].tolist() == [date(2025, 8, 18)]
    ledger.pay("Bakery", "46.46")
    assert ledger.accounts()["returned"]["Bakery"] == ""


@pytest.mark.parametrize(
    ("member", "paid", "more_kwh", "today", "due"),
    [
        ("Bakery", "46.19", 1, "2025-08-01", date(2025, 8, 15)),
        ("Bakery", "46.18", 1, "2025-08-01", date(2025, 7, 15)),
        ("Bakery", "1.00", -1, "2025-08-01", date(2025, 7, 15)),
        ("Bakery", "1.00", 1, "2025-07-10", date(2025, 7, 24)),
        ("School", "-34.18", -10, "2025-08-01", date(2025, 8, 15)),
    ],
    ids=["paid", "a cent short", "lowered", "not yet due", "paid out too much"],
)
def test_only_what_was_overdue_is_late(ledger, member, paid, more_kwh, today, due):
    ledger.pay(member, paid, day="2025-07-03")
    correct(ledger, more_kwh, today)
    assert ledger.accounts()["due"][member] == due


def test_cash_has_its_own_account_and_is_no_bank_entry(ledger, command, tmp_path):
    printed, _ = command(
        "ledger", "pay", tmp_path, "INV-2025-00002", "11.35", "--cash", "--date", "2025-07-14"
    )
    assert "11.35 from House 3 on 2025-07-14, in cash." in printed
    assert imported(ledger, entry("11.35", text="INV-2025-00002"))["status"].tolist() == ["booked"]
    journal = pd.read_csv(ledger.export(tmp_path / "out")[1], dtype=str)
    money = journal.query("account in ('cash', 'bank')")[["account", "debit"]]
    assert money.to_numpy().tolist() == [["cash", "11.35"], ["bank", "11.35"]]
    assert ledger.payments()["cash"].tolist() == [True, False]
    with pytest.raises(cw.InputError, match="not cash"):
        ledger.pay("Bakery", 1, cash=True, entry="E1")


@pytest.mark.parametrize("flags", [[], ["--cash"]])
def test_a_repeated_payment_says_how_to_take_it_back(ledger, command, tmp_path, flags):
    words = ["ledger", "pay", tmp_path, "House 3", "5", *flags, "--date"]
    assert command(*words, "2025-07-08")[1] == ""
    _, errors = command(*words, "2025-07-09")
    assert errors.startswith("Warning: P2 may repeat P1 of 2025-07-08")
    undo = shlex.split(errors.split("`")[1])[1:]
    assert command(*(tmp_path if each == "COMMUNITY" else each for each in undo))[1] == ""
    assert balances(ledger)["House 3"] == "6.35"
    assert set(ledger.payments()["cash"]) == {bool(flags)}
    assert command(*words, "2025-08-08")[1] == ""


def test_a_joining_fee_is_left_out_of_the_saving(tmp_path):
    write_community(
        tmp_path,
        ("charges = [", 'charges = [{ name = "Entry", on_joining = 100 },'),
        ("[members.Bakery]", "[members.Bakery]\njoined = 2025-06-01"),
    )
    text = text_of(cw.bill(tmp_path).to_folder(tmp_path / "drafts")[0].read_bytes())
    assert "Your saving: €55.25" in text  # 312.457 kWh at 0.30, less 38.49
    assert "One-off charges are not counted." in text


def test_a_correction_gives_its_reason(ledger, command, mails, tmp_path):
    def causes(**settings):
        return {each.cause for each in data_of(cw.bill(tmp_path, "2025-06", **settings)).documents}

    assert causes(reissue="Bakery") == {"details"}
    edit(tmp_path, "per_month = 2.03", "per_month = 2")
    assert causes() == {"prices"}
    edit(tmp_path, "per_month = 2 ", "per_month = 2.03 ")
    for file in correct(ledger).documents["file"]:
        assert "Reason: The amounts of shared energy have been" in text_of(file.read_bytes())
    write_readings(tmp_path)
    command("bill", tmp_path, "--month", "2025-06", "--issue", "--reason", "#1 was\nmisread")
    for number in ledger.documents().index[-4:]:
        assert "Reason: #1 was misread" in text_of(ledger.pdf(number))
    assert "Reason: #1 was misread" in mails()["Bakery"]
    assert ledger.verify().faults == ()
    with pytest.raises(cw.InputError, match="2025-07 is not issued yet, so there is nothing to"):
        cw.bill(tmp_path, reason="A slip")


def test_a_banks_own_words_and_unknown_codes_are_kept():
    assert in_words("AC04 Konto erloschen") == "AC04 (the account is closed) Konto erloschen"
    assert [in_words(reason) for reason in ("XY99", "")] == ["XY99", ""]


def test_the_export_points_to_the_workbook(ledger, command, tmp_path):
    workbook, advice, tables = command("ledger", "export", tmp_path)[1].splitlines()
    assert workbook.endswith("ledger.xlsx")
    assert "Open that in Excel" in advice
    assert tables.startswith("For other programs")


def test_a_corrected_file_for_one_meter_wins_and_verifies(ledger, tmp_path):
    noon = "time,Bakery\n2025-06-30 12:00+02:00,10\n2025-06-30 13:00+02:00,0\n"
    (tmp_path / "correction.csv").write_text(noon)
    edit(tmp_path, '"load.csv"', '["correction.csv", "load.csv"], overlaps = "newer-file"')
    issued = cw.bill(tmp_path, "2025-06", issue=True)
    assert (str(issued.differences["now"]["Bakery"]), issued.checks) == ("44.47", ())
    assert ledger.verify().faults == ()
