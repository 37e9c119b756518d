"""Payments, collections, the accountant's tables, and what `verify` finds."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest
from books import balances, edit, write_community, write_readings

import commonwatt as cw
from commonwatt.billing.invoicing import drafts, issuing, numbering
from commonwatt.billing.ledger import store
from commonwatt.billing.ledger.books import open_books
from commonwatt.billing.ledger.records import Collection, Entry

DAY = date(2025, 8, 20)


@pytest.fixture(scope="module")
def two_months(tmp_path_factory):
    """The Bakery owes 46.19 and 45.85, and the School is owed 34.18 and 34.13."""
    folder = write_community(tmp_path_factory.mktemp("issued"))
    for today in ("2025-07-01", "2025-08-01"):
        cw.bill(folder, issue=True, today=today)
    return folder


@pytest.fixture
def ledger(two_months, tmp_path):
    shutil.copytree(two_months, tmp_path, dirs_exist_ok=True)
    return cw.Ledger(tmp_path)


def debts(ledger, member="Bakery"):
    own = ledger.debts().query("member == @member")
    return [(each.number, str(each.since), str(each.amount)) for each in own.itertuples()]


def sql(ledger, statement, unguarded=True):
    with closing(sqlite3.connect(ledger.path.with_name("ledger.sqlite"))) as file, file:
        triggers = file.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall()
        for (name,) in triggers if unguarded else ():
            file.execute(f"DROP TRIGGER {name}")
        return file.execute(statement).fetchall()


def collect(ledger, key, member="Bakery"):
    with open_books(ledger.path, write=True) as books:
        account = books.account(member)
        cited = tuple(debt.number for debt in account.uncollected if debt.number)
        amount = account.to_collect
        books.add_collection(
            Collection(id=key, batch="B", member=member, amount=amount, day=DAY, documents=cited)
        )


def to_collect(ledger, member="Bakery"):
    with open_books(ledger.path) as books:
        return str(books.account(member).to_collect)


def test_money_goes_to_the_oldest_debt_unless_it_names_one(ledger):
    ledger.pay("bakery", 40, day="2025-08-02")
    assert debts(ledger) == [
        ("INV-2025-00001", "2025-07-01", "6.19"),
        ("INV-2025-00004", "2025-08-01", "45.85"),
    ]
    ledger.pay("inv-2025-00004", "45,85")
    assert debts(ledger) == [("INV-2025-00001", "2025-07-01", "6.19")]
    ledger.pay("Bakery", 10, day="2025-09-01")
    assert debts(ledger) == [(None, "2025-09-01", "-3.81")]
    ledger.pay("Bakery", -3.81)
    assert (debts(ledger), balances(ledger)["Bakery"]) == ([], "0.00")


def test_a_reference_names_its_document(ledger):
    digits = "".join(str(int(char, 36)) for char in "INV202500005RF00")  # ISO 11649
    booked = ledger.pay(f"RF{98 - int(digits) % 97:02} INV2 0250 0005", "1.00")
    assert booked.loc["P1", ["member", "document"]].tolist() == ["House 3", "INV-2025-00005"]


@pytest.mark.parametrize(
    "amount", ["1,234", "1.234,50", "0", "12 EUR", "nan", 0.1 + 0.2, "1e3", ""]
)
def test_a_doubtful_amount_is_refused(ledger, amount):
    with pytest.raises(cw.InputError, match=r"Write it like 1234.50"):
        ledger.pay("Bakery", amount)


def test_other_slips_book_nothing(ledger, tmp_path):
    with pytest.raises(cw.InputError, match="Did you mean 'Bakery'"):
        ledger.pay("Bakry", 1)
    with pytest.raises(cw.InputError, match="Write a day like"):
        ledger.pay("Bakery", 1, day="1.8.2025")
    ledger.pay("Bakery", 1, entry="E1")
    with pytest.raises(cw.InputError, match="bank entry 'E1' is booked already"):
        ledger.pay("Bakery", 1, entry="E1")
    assert list(ledger.payments().index) == ["P1"]
    with pytest.raises(cw.InputError, match="no such file"):
        cw.Ledger(tmp_path / "elsewhere")
    with pytest.raises(cw.InputError, match="no ledger yet"):
        cw.Ledger(write_community(tmp_path / "new")).pay("Bakery", 1)
    assert not (tmp_path / "new" / "ledger.sqlite").exists()


def test_a_debt_is_collected_once_until_it_comes_back(ledger):
    collect(ledger, "C1")
    assert (balances(ledger)["Bakery"], to_collect(ledger)) == ("92.04", "0.00")
    assert ledger.debts().query("underway")["member"].tolist() == ["Bakery"] * 2
    with open_books(ledger.path, write=True) as books:
        with pytest.raises(cw.AuditError, match="cannot be collected"):
            books.add_collection(replace(books.collections["C1"], id="C2"))
        assert [bool(books.settle("C1", DAY)) for _ in range(2)] == [True, False]
        assert books.account("Bakery").balance == 0
        assert [bool(books.reopen("C1", DAY, "AM04")) for _ in range(2)] == [True, False]
    assert [debt[1] for debt in debts(ledger)] == ["2025-07-01", "2025-08-01"]
    assert to_collect(ledger) == "92.04"


def test_a_return_may_be_read_before_the_credit(ledger):
    collect(ledger, "C1")
    with open_books(ledger.path, write=True) as books:
        books.reopen("C1", DAY)
        assert books.settle("C1", DAY) is None
    assert (balances(ledger)["Bakery"], to_collect(ledger)) == ("92.04", "92.04")


def test_a_withdrawn_collection_frees_its_debts(ledger):
    collect(ledger, "C1", "School")
    with open_books(ledger.path, write=True) as books:
        books.withdraw("C1", DAY)
        with pytest.raises(cw.InputError, match="withdrawn already"):
            books.withdraw("C1", DAY)
    assert to_collect(ledger, "School") == "-68.31"


def test_a_collection_that_is_typed_in_is_not_paid_back(ledger):
    collect(ledger, "C1")
    assert ledger.pay("Bakery", "92.04")["collection"].tolist() == ["C1"]
    collect(ledger, "C2", "House 3")
    with pytest.warns(cw.InputWarning, match="order of 22.98 is underway.*--withdraw"):
        ledger.pay("House 3", "11.35")
    assert (to_collect(ledger), to_collect(ledger, "House 3")) == ("0.00", "0.00")


def test_the_accountants_tables(ledger, tmp_path):
    edit(tmp_path, "[billing]", "[billing]\naccounts = { energy_sales = 4000 }")
    ledger.pay("Bakery", "46.19", day="2025-07-09", note="=1+1")
    written = ledger.export(tmp_path / "out", "2025-07")
    journal, vat, documents, owed = (pd.read_csv(file, dtype=str) for file in written[1:])
    assert journal.query("member == 'Bakery'").drop(columns="member").to_numpy().tolist() == [
        ["2025-07-01", "INV-2025-00001", "Invoice, 2025-06", "members", "46.19", "0.00"],
        ["2025-07-01", "INV-2025-00001", "Invoice, 2025-06", "4000", "0.00", "35.93"],
        ["2025-07-01", "INV-2025-00001", "Invoice, 2025-06", "charges", "0.00", "2.56"],
        ["2025-07-01", "INV-2025-00001", "Invoice, 2025-06", "output_vat", "0.00", "7.70"],
        ["2025-07-09", "P1", "Received, =1+1", "bank", "46.19", "0.00"],
        ["2025-07-09", "P1", "Received, =1+1", "members", "0.00", "46.19"],
    ]
    assert sum(map(Decimal, journal["debit"])) == sum(map(Decimal, journal["credit"]))
    assert vat.to_numpy().tolist() == [
        ["sales", "S", "0.2", "50.51", "10.10"],
        ["purchases", "E", "0.00", "37.25", "0.00"],
    ]
    assert (len(documents), list(owed["balance"])) == (4, ["0.00", "11.35", "-34.18"])
    book = openpyxl.load_workbook(written[0])
    assert book.sheetnames == ["Journal", "VAT", "Documents", "Balances", "About"]
    assert book["Journal"]["A2"].value == datetime(2025, 7, 1)
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_an_export_of_payments_alone_or_of_nothing(ledger, tmp_path):
    ledger.pay("Bakery", 1, day="2025-09-09")
    assert pd.read_csv(ledger.export(tmp_path / "out", "2025-09")[2]).empty
    with pytest.raises(cw.InputError, match=r"dated in 2025-06. It runs from 2025-07-01 to"):
        ledger.export(tmp_path / "out", "2025-06")
    edit(tmp_path, "[billing]", "[billing]\naccounts = { energy_sale = 4000 }")
    with pytest.raises(cw.InputError, match="Did you mean 'energy_sales'"):
        ledger.export(tmp_path / "out")


def test_the_ledger_alone_can_be_verified(ledger, tmp_path):
    (tmp_path / "archive").mkdir()
    shutil.copy(tmp_path / "ledger.sqlite", tmp_path / "archive")
    found = cw.Ledger(tmp_path / "archive").verify()
    assert (found.periods, found.documents, found.faults) == (2, 8, ())


def test_files_from_anywhere_are_kept(tmp_path):
    exports, folder = tmp_path / "exports", tmp_path / "a" / "b"
    exports.mkdir()
    write_community(
        folder,
        ('"load.csv"', '"../../exports/lo*.csv"'),
        ('"sun.csv"', f"'{exports / 'sun.csv'}'"),
        ("buyer_price = 0.115", 'buyer_price = { series = "price.csv" }'),
        ("[billing]", '[billing]\nmember_list = "members.csv"'),
    )
    write_readings(exports)
    (folder / "price.csv").write_text("since,eur_per_kwh\n2025-01-01,0.1\n2025-06-21,0.2\n")
    (folder / "members.csv").write_text("name,joined\nHouse 3,2025-06-11\n")
    assert cw.bill(folder, issue=True).lines.query("document == 1")["net"][:2].sum() == 6
    for file in (*exports.iterdir(), *folder.glob("*.csv"), folder / "community.toml"):
        file.unlink()
    assert cw.Ledger(folder).verify() == cw.Verification(1, 4, 0, (), ())


def test_an_export_that_grows_is_kept_once(tmp_path, monkeypatch):
    monkeypatch.setattr("commonwatt.billing.ledger.books.CHUNK_BYTES", 4)
    ledger = cw.Ledger(write_community(tmp_path))
    with open_books(ledger.path, write=True) as books:
        for content in (b"junejuly", b"junejulyaugust", b""):
            assert books.kept(books.keep(content)) == content
    assert sql(ledger, "SELECT count(*) FROM chunks") == [(4,)]


@pytest.mark.parametrize("table", ["records", "chunks", "files"])
def test_sqlite_itself_refuses_changes(ledger, table):
    for statement in (f"DELETE FROM {table}", f"UPDATE {table} SET rowid = rowid"):
        with pytest.raises(sqlite3.IntegrityError, match="append-only"):
            sql(ledger, statement, unguarded=False)


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("UPDATE records SET body = replace(body, '46.19', '4.19')", "INV-2025-00001) was changed"),
        ("DELETE FROM records WHERE id = 'INV-2025-00002'", "a row before it was removed"),
        ("DELETE FROM records WHERE position > 14", "not those that the billed periods list"),
        ("DELETE FROM records WHERE position > 9", "ledger.sqlite does not know"),
        ("UPDATE chunks SET packed = x'00' WHERE rowid = 2", "kept file"),
        ("DELETE FROM chunks WHERE rowid = 5", "kept file"),
        ("DELETE FROM files WHERE rowid = 2", "kept file"),
        ("DELETE FROM files WHERE rowid = 4", "kept file"),
        ("DELETE FROM files WHERE rowid = 5", "kept file"),
    ],
)
def test_verify_finds_what_was_changed_behind_its_back(ledger, statement, fault):
    sql(ledger, statement)
    assert any(fault in each for each in ledger.verify().faults)


def test_verify_finds_a_changed_pdf(ledger):
    ledger.documents()["file"].iloc[0].write_bytes(b"%PDF-")
    (fault,) = ledger.verify().faults
    assert "INV-2025-00001.pdf is not the PDF that was issued" in fault


@pytest.mark.parametrize(
    ("owner", "name", "wrong", "fault"),
    [
        (drafts, "_charges", lambda *_: (), "other figures for 'Bakery', 'House 3', 'School'"),
        (issuing, "postings_of", lambda *_: {}, "is not for its member and amount"),
        (
            numbering.Numbering,
            "take",
            lambda *_, serials=iter([1, 2, 4, 1]): (f"{_[1]}-{(n := next(serials))}", n),  # noqa: B008
            "invoice-4 does not follow invoice-2",
        ),
    ],
)
def test_verify_finds_what_was_issued_wrongly(tmp_path, monkeypatch, owner, name, wrong, fault):
    with monkeypatch.context() as patched:
        patched.setattr(owner, name, wrong)
        cw.bill(write_community(tmp_path), issue=True)
    assert fault in cw.Ledger(tmp_path).verify().faults[0]


def test_an_entry_must_balance(ledger):
    lopsided = {"bank": Decimal("1.00")}
    with open_books(ledger.path, write=True) as books:
        with pytest.raises(cw.AuditError, match=r"off by 1.00"):
            books.post("X", DAY, "Bakery", lopsided)
        books.add(Entry(id="X", day=DAY, member="Bakery", postings=lopsided))
    assert "entry for X is off by 1.00" in ledger.verify().faults[0]


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 2", "has format 2.*Update commonwatt"),
        ("PRAGMA application_id = 0", "not a ledger of commonwatt"),
        ("DROP TABLE records", "Restore the ledger"),
    ],
)
def test_a_file_that_cannot_be_a_ledger_is_left_alone(ledger, statement, message):
    sql(ledger, statement)
    before = ledger.path.with_name("ledger.sqlite").read_bytes()
    with pytest.raises(cw.InputError, match=message):
        ledger.pay("Bakery", 1)
    assert ledger.path.with_name("ledger.sqlite").read_bytes() == before


def test_a_damaged_file_is_named(ledger):
    file = ledger.path.with_name("ledger.sqlite")
    for content in (file.read_bytes()[:9000], b"not a database" * 99):
        file.write_bytes(content)
        with pytest.raises(cw.InputError, match=r"ledger.sqlite: .*Restore the ledger"):
            ledger.balances()


def test_a_ledger_that_stays_locked_is_named(ledger, monkeypatch):
    monkeypatch.setattr(store, "WAIT_SECONDS", 0.2)
    with open_books(ledger.path, write=True), pytest.raises(cw.InputError, match="Wait until"):
        ledger.pay("Bakery", 1)
