import json
import sys
from decimal import Decimal
from itertools import permutations

import pytest
from banks import BAKERY, FLAT, OTHER, OWED, balances, details, entry, imported, statement
from files import write
from stdnum import iso11649

import commonwatt as cw
from commonwatt.cli import main

REFERENCE = next(
    each for n in range(2, 99) if iso11649.is_valid(each := f"RF{n:02}INV202500002")
)  # the flat's, for 12.00


@pytest.fixture
def orders(ledger):
    rows = ledger.collect(today="2025-07-01")
    return dict(zip(rows["member"], rows["id"], strict=True))


def statuses(rows):
    return rows["status"].tolist()


def without(*members):
    return {member: owed for member, owed in OWED.items() if member not in members}


@pytest.mark.parametrize(
    ("amount", "shown"),
    [
        ("12.00", {"reference": REFERENCE}),
        ("5.00", {"reference": REFERENCE, "iban": OTHER}),
        ("5.00", {"text": f"Strom {REFERENCE[:4]} inv2 0250 0002 Juni"}),
        ("12.00", {"text": "Rechnung INV-2025-00002 12,00"}),
        ("12.00", {"text": "RgINV 2025-000 02"}),
        ("12.00", {"order": "INV-2025-00002"}),
        ("20.00", {"text": "INV-2025-00002", "iban": FLAT}),
    ],
)
def test_a_reference_or_a_confirmed_number_is_booked(ledger, amount, shown):
    assert statuses(imported(ledger, entry(amount, **shown))) == ["booked"]
    assert ledger.balances()["flat"] == 12 - Decimal(amount)
    assert ledger.payments()[["document", "day"]].astype(str).to_numpy().tolist() == [
        ["INV-2025-00002", "2025-07-15"]
    ]


@pytest.mark.parametrize(
    ("amount", "shown", "words"),
    [
        ("12.00", {"iban": FLAT}, "the IBAN and the amount fit"),
        ("11.00", {"name": "3 HOUSE"}, "only the name fits"),
        ("11.00", {"text": "INV-2025-00002"}, "not with its amount"),
        ("11.00", {"reference": "RF00INV202500002"}, "not with its amount"),
        ("12.00", {"reference": REFERENCE, "iban": BAKERY}, "account is that of 'bakery'"),
        ("18.00", {"text": "INV-2025-00002 INV-2025-00003"}, "several members"),
        ("-99.00", {"text": "Your invoice INV-2025-00002"}, "not with its amount"),
    ],
)
def test_a_doubtful_match_is_only_proposed(ledger, amount, shown, words):
    (row,) = imported(ledger, entry(amount, **shown)).itertuples()
    assert (row.status, row.member, balances(ledger)) == ("proposed", "flat", OWED)
    assert words in row.reason
    for status in ("booked", "known"):
        assert statuses(imported(ledger, entry(amount, **shown), accept=row.id)) == [status]
        assert ledger.balances()["flat"] == 12 - Decimal(amount)


def test_other_money_is_left_alone_until_a_member_is_named(ledger):
    entries = [
        entry("6.00", text="INV-2025-000031"),
        entry("-4.90"),
        entry("12.00", reference=REFERENCE, unit="CHF"),
        entry("12.00", reference=REFERENCE, status="PDNG"),
    ]
    rows = imported(ledger, *entries)
    assert statuses(rows) == ["unmatched"] * 3
    for accept, words in (
        (rows["id"][0], "=MEMBER"),
        (f"{rows['id'][0]}=shpo", "Did you mean 'shop'"),
        (f"{rows['id'][2]}=flat", "it is in CHF"),
        ([f"{rows['id'][0]}=shop", "123"], "unknown entry '123'"),
    ):
        with pytest.raises(cw.InputError, match=words):
            imported(ledger, *entries, accept=accept)
        assert balances(ledger) == OWED
    imported(ledger, *entries, accept=f"{rows['id'][0]}=shop")
    assert balances(ledger) == without("shop")


def test_another_accounts_statement_books_nothing(ledger):
    (row,) = imported(ledger, entry("12.00", reference=REFERENCE), account=OTHER).itertuples()
    assert (row.status, OTHER in row.reason) == ("proposed", True)


def test_each_entry_counts_once_and_two_alike_count_twice(ledger):
    half = entry("6.00", reference=REFERENCE, bank="NONREF")
    assert statuses(imported(ledger, half)) == ["booked"]
    assert statuses(imported(ledger, entry("-1.00"), half, half)) == [
        "unmatched",
        "known",
        "booked",
    ]
    assert statuses(imported(ledger, half, half)) == ["known", "known"]
    assert balances(ledger) == without("flat")


def test_a_payment_that_two_files_word_differently(ledger):
    def paid(bank):
        return entry("12.00", reference=REFERENCE, bank=bank)

    assert statuses(imported(ledger, paid("a"), kind="054")) == ["booked"]
    assert statuses(imported(ledger, paid("b"))) == ["known"]
    assert statuses(imported(ledger, paid("c"), kind="054")) == ["proposed"]
    assert balances(ledger) == without("flat")


@pytest.mark.parametrize(
    ("day", "status", "left"),
    [("2025-07-17", "known", 0), ("2025-09-01", "proposed", 0), ("2025-07-01", "booked", -12)],
)
def test_a_payment_that_was_typed_in_is_not_doubled(ledger, day, status, left):
    ledger.pay("flat", "12.00", day=day)
    assert statuses(imported(ledger, entry("12.00", reference=REFERENCE))) == [status]
    assert ledger.balances()["flat"] == left


def test_a_debit_and_its_return_that_were_typed_in_are_not_doubled(ledger, orders):
    ledger.pay("bakery", "36.00", day="2025-07-15")
    ledger.pay("bakery", "-36.00", day="2025-07-16")
    ledger.pay("shop", "6.00", day="2025-07-15")
    rows = imported(
        ledger,
        entry("36.00", order=orders["bakery"]),
        entry("-36.00", order=orders["bakery"], back="AM04"),
        entry("6.00", text="INV-2025-00003"),
    )
    assert (statuses(rows), balances(ledger)) == (["known"] * 3, without("shop"))


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_batch_its_details_and_a_return_in_any_order(ledger, orders, order):
    batch = orders["bakery"].rpartition("-")[0]
    parts = details("36.00", orders["bakery"]), details("6.00", orders["shop"])
    files = [
        ("053", entry("42.00", batch=batch), entry("-45.00", order=orders["roof"])),
        ("054", entry("42.00", *parts, bank="x")),
        ("053", entry("-39.50", order=orders["bakery"], back="AM04", day="2025-07-18")),
    ]
    for kind, *entries in [files[at] for at in order] * 2:
        assert "proposed" not in statuses(imported(ledger, *entries, kind=kind))
    assert balances(ledger) == without("shop", "roof")
    assert sum(ledger.payments()["amount"]) == 6 - 45
    rows = ledger.collect(preview=True, today="2025-07-20")
    assert rows[["member", "status"]].to_numpy().tolist() == [
        ["flat", "skipped"],
        ["bakery", "debit"],
    ]


def test_a_return_says_why_and_what_it_cost(ledger, orders):
    rows = imported(
        ledger,
        entry("-39.50", order=orders["bakery"], back="MD06"),
        entry("45.00", order=orders["roof"], back="AC01"),
        entry("-6.00", text="INV-2025-00003", back="AM04"),
    )
    assert statuses(rows) == ["returned"] * 3
    assert rows["reason"].tolist() == [
        "MD06 (the member asked for the money back); the banks took 3.50 more",
        "AC01 (the account does not exist)",
        "AM04 (there is not enough money in the account)",
    ]
    assert balances(ledger) == OWED
    assert not ledger.debts()["underway"].any()
    assert ledger.verify().faults == ()


def test_a_sum_without_a_name_is_proposed_as_the_batch(ledger, orders):
    rows = imported(ledger, entry("42.00"))
    assert (statuses(rows), rows["member"].tolist()) == (["proposed"] * 2, ["bakery", "shop"])
    imported(ledger, entry("42.00"), accept=rows["id"][0])
    assert balances(ledger) == without("bakery", "shop")


def test_a_file_that_the_bank_carried_out_twice_is_noticed(ledger, orders):
    first, second = (entry("6.00", order=orders["shop"], day=f"2025-07-{n}") for n in (15, 16))
    rows = imported(ledger, first, second)
    assert statuses(rows) == ["booked", "proposed"]
    imported(ledger, first, second, accept=rows["id"][1])
    assert ledger.balances()["shop"] == -6


def test_a_member_who_pays_and_is_debited_gets_it_back(ledger, orders):
    own = entry("6.00", text="INV-2025-00003", day="2025-07-10")
    assert statuses(imported(ledger, own, entry("6.00", order=orders["shop"]))) == ["booked"] * 2
    assert ledger.collect(today="2025-07-20").iloc[-1].tolist()[:3] == ["shop", -6, "transfer"]


def test_a_faulty_file_books_nothing(ledger, tmp_path):
    good = write(tmp_path / "a.xml", statement(entry("12.00", reference=REFERENCE)))
    bad = write(tmp_path / "b.xml", statement(entry("1.00"), opening="5.00", closing="7.00"))
    with pytest.raises(cw.InputError, match=r"b\.xml.*opens with 5\.00.*closes with 7\.00"):
        ledger.import_statements([good, bad])
    assert balances(ledger) == OWED


def test_the_commands(ledger, monkeypatch, capsys):
    def run(line):
        monkeypatch.setattr(sys, "argv", ["commonwatt", "ledger", *line.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        assert stopped.value.code == 0
        return capsys.readouterr().out

    monkeypatch.chdir(ledger.path.parent)
    assert "2 debits of 42.00 in all." in run("collect . --preview")
    written = json.loads(run("collect . --json"))
    assert [each["amount"] for each in written["orders"]] == ["12.00", "36.00", "6.00", "-45.00"]
    assert "collected again" in run(f"collect . --withdraw {written['files'][1]}")
    assert "1 transfer of 45.00 in all: upload" in run("collect .")

    write(ledger.path.with_name("in.xml"), statement(entry("12.00", iban=FLAT, text="[red]")))
    assert "1 only proposed." in run("import . in.xml")
    key = json.loads(run("import . in.xml --json"))["entries"][0]["id"]
    assert "[red]" in run(f"import . in.xml --accept {key}")
    assert balances(ledger) == without("flat")
