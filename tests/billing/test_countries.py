"""The examples of docs/countries.md, against figures worked out by hand."""

import shutil
from dataclasses import replace
from datetime import date
from decimal import Decimal
from io import BytesIO
from pathlib import Path

import pandas as pd
import pytest
from books import balances, edit
from pypdf import PdfReader

import commonwatt as cw
from commonwatt.billing.days import Days
from commonwatt.billing.invoicing.drafts import draft_documents
from commonwatt.billing.invoicing.period import Period
from commonwatt.billing.setup import Setup
from commonwatt.core.facade import data_of
from commonwatt.io.config.billing_settings import Charge
from commonwatt.io.config.community_file import read_meters

EXAMPLES = Path(__file__).parents[2] / "examples"
DAY = "2025-06-30..2025-06-30"


@pytest.fixture
def example(tmp_path):
    def copy(country, *replacements):
        folder = shutil.copytree(EXAMPLES / country, tmp_path / country, dirs_exist_ok=True)
        for old, new in replacements:
            edit(folder, old, new)
        return folder

    return copy


def drafts(folder, period=DAY):
    """By member and kind, or in France by member and seller."""
    return {
        (each.member, each.principal.member if each.principal else each.kind): each
        for each in data_of(cw.bill(folder, period)).documents
    }


def figures(document):
    return [(line.item, float(line.quantity), str(line.net)) for line in document.lines]


def words(ledger, number):
    return " ".join(PdfReader(BytesIO(ledger.pdf(number))).pages[0].extract_text().split())


def issued(folder):
    assert cw.bill(folder, DAY, issue=True, today="2025-07-01").issued
    ledger = cw.Ledger(folder)
    assert ledger.verify().faults == ()
    return ledger


def test_austria(example):
    ledger = issued(folder := example("austria"))
    detail = cw.clear(
        cw.read_community(folder).between("2025-06-30 09:00", "2025-06-30 10:00"),
        "mmr",
        key="dynamic",
    )
    assert detail.members["local_bought_kwh"].to_dict() == {"bakery": 1.5, "flat": 0.5, "farm": 0}
    # 100 kWh x 0.115 and a day's 0.07, with 20 %. The farm sells 100.5 x 0.08, with 13 %.
    assert ledger.documents()["gross"].astype(str).tolist() == ["13.88", "0.16", "0.08", "9.09"]


@pytest.mark.parametrize(("left", "saved"), [("0.0344", "4.56"), ("0.0576", "2.24")])
def test_austrias_reduced_grid_charge_is_in_the_saving_only(example, left, saved):
    whole, reduced = (
        drafts(example("austria", ("0.0344", fee)))["bakery", "invoice"] for fee in ("0.08", left)
    )
    assert (str(reduced.saving - whole.saving), reduced.gross) == (saved, whole.gross)


@pytest.mark.parametrize(("key", "hourly"), [("dynamic", [0.5, 2, 7.5]), ("static", [1, 3, 2])])
def test_in_france_each_consumer_buys_from_each_producer(example, key, hourly):
    found = drafts(example("france", ('"dynamic"', f'"{key}"')))
    for member, kwh in zip(("flat", "shop", "bakery"), hourly, strict=True):
        for producer, tenths, price in (("school", 6, 0.12), ("barn", 4, 0.10)):
            sold = kwh * tenths  # in ten hours
            assert figures(found[member, producer]) == [("bought", sold, f"{sold * price:.2f}")]


def test_in_france_the_organiser_only_passes_the_money_on(example, tmp_path):
    ledger = issued(example("france"))
    assert balances(ledger) == {
        "flat": "0.63",  # 0.36 with 20 %, and 0.20 without
        "shop": "2.53",
        "bakery": "9.60",  # and 0.12 for a day's membership
        "school": "-8.64",
        "barn": "-4.00",
    }
    assert "N° TVA du vendeur FR14987654324" in words(ledger, "INV-2025-00001")
    assert "art. 293 B" in words(ledger, "INV-2025-00002")
    assert "TVA que vous avez facturée 1 1,44" in words(ledger, "SB-2025-00001")

    ledger.export(tmp_path / "out")
    assert pd.read_csv(tmp_path / "out" / "vat.csv")[["net", "vat"]].sum().tolist() == [0.1, 0.02]
    journal = pd.read_csv(tmp_path / "out" / "journal.csv").groupby("account")[["debit", "credit"]]
    assert journal.sum().loc["held_for_producers"].tolist() == pytest.approx([12.64, 12.64])


def test_in_france_a_producers_new_price_replaces_only_its_own_invoices(example):
    folder = example("france")
    before = drafts(folder)
    assert [str(each.saving) for (member, _), each in before.items() if member == "bakery"] == [
        *("8.00", "None", "None")  # 75 kWh x 0.22, less 5.40, 3.00 and 0.10
    ]
    issued(folder)
    edit(folder, "barn = 0.10", "barn = 0.11")
    replaced = cw.bill(folder, DAY).documents["replaces"].dropna().tolist()
    assert replaced == ["INV-2025-00002", "INV-2025-00004", "INV-2025-00007", "SB-2025-00002"]
    assert balances(issued(folder))["barn"] == "-4.40"


def test_in_france_shares_by_pair_decide_who_sells(example):
    folder = example(
        "france",
        ('"dynamic"', '"per-pair"'),
        ('unit = "kWh"', 'unit = "kWh", shares = "pairs.csv"'),
    )
    (folder / "pairs.csv").write_text("time,school > bakery,barn > shop\n2025-06-01,1,0.5\n")
    sales = {key: figures(each) for key, each in drafts(folder).items() if each.principal}
    assert sales == {
        ("bakery", "school"): [("bought", 60, "7.20")],
        ("shop", "barn"): [("bought", 20, "2.00")],
    }


def test_spain(example):
    found = drafts(folder := example("spain"))
    assert list(found) == [("bakery", "invoice"), ("school", "invoice")]
    bakery, school = found.values()
    assert figures(bakery) == [("bought", 2 + 51, "0.00"), ("capacity", 1, "6.00")]
    assert str(bakery.saving) == "16.60"  # 53 x 0.20 + 12.00 - 6.00
    # The school's 50 kWh x 0.06 stay under its cap of 40 x 0.12.
    assert [(each.counts, each.amounts) for each in school.remarks] == [
        ({"kwh": 50}, {"credit": 3})
    ]
    page = words(issued(folder), "INV-2025-00001")
    assert all(part in page for part in ("250 kWh de excedentes", "unos 12,00", "pierden 3,00"))


def test_spains_cap_holds_for_each_month_by_itself(example):
    folder = example("spain")
    times = pd.date_range("2025-06-30", periods=48, freq="h", name="time")
    readings = pd.DataFrame(0, times, ["bakery import", "school import", "roof export"])
    readings.iloc[12] = 2, 7, 10  # 2 are used, and 1 is surplus
    readings.iloc[27, 0] = 100
    readings.to_csv(folder / "readings.csv")
    bakery = drafts(folder, "2025-06-30..2025-07-01")["bakery", "invoice"]
    assert figures(bakery) == [("bought", 2, "0.00"), ("capacity", 2, "12.00")]
    assert [(each.counts, each.amounts) for each in bakery.remarks] == [
        ({"kwh": 1}, {"credit": 0}),
        ({}, {"lapsed": Decimal("0.06")}),
    ]


def test_italy(example):
    notes = cw.bill(folder := example("italy")).notes
    assert any(
        "80.0 kWh were shared, for a premium of 9.80 and a refund of 0.85" in n for n in notes
    )
    # The hours earn 8.4342 and 2.2114, of which the bakery has 3/4 and 1/5. Consumers get 5.33.
    ledger = issued(folder)
    assert balances(ledger) == {"bakery": "-3.39", "flat": "-1.94", "school": "-4.26"}
    assert "It is not an invoice." in words(ledger, "SB-2025-00001")

    edit(folder, "to_consumers = 0.5", f'to_consumers = 0.6\nreceived = {{ "{DAY}" = 10.01 }}')
    assert balances(issued(folder)) == {"bakery": "-3.82", "flat": "-2.19", "school": "-4.00"}


@pytest.mark.parametrize(
    ("old", "new", "premium"),
    [
        ("region = 0.01", "region = 0.01, reduction = 0.5", "4.90"),
        ("0.01 }]", '0.01, reduction = 0.5 }]\nexempt = ["flat"]', "6.68"),  # 7.80 x 5/8 + 2 x 0.9
        ("base = 0.08, cap = 0.12, region = 0.01", "base = 0.06, cap = 0.10", "7.40"),
    ],
)
def test_italys_premium(example, old, new, premium):
    notes = cw.bill(example("italy", (old, new))).notes
    assert any(f"a premium of {premium} " in note for note in notes)


def test_italy_shares_by_the_hour_and_fills_the_plants_in_order(example):
    second = '0.01 }, { member = "flat", base = 0.05, cap = 0.05 }]'
    folder = example("italy", ("0.01 }]", second), ("0.01057", "0"), ("= 0.4", "= 0.5"))
    times = pd.date_range("2025-06-30", periods=96, freq="15min", name="time")
    readings = pd.DataFrame(0, times, ["bakery import", "flat export", "school export"])
    readings.iloc[48:51] = [[0, 0, 60], [0, 60, 0], [100, 0, 0]]
    readings.to_csv(folder / "readings.csv")
    assert {member: figures(each) for (member, _), each in drafts(folder).items()} == {
        "school": [("incentive_fed_in", 60, "3.90")],
        "flat": [("incentive_fed_in", 40, "1.00")],
        "bakery": [("incentive_used", 100, "4.90")],
    }


@pytest.mark.parametrize(
    ("country", "old", "new", "message"),
    [
        ("france", 'country = "FR"\n', 'country = "AT"\n', "leave the scheme out"),
        (
            "france",
            "price = 0.12",
            "buyer_price = 0.12, seller_price = 0.1",
            "what the producer gets",
        ),
        ("france", "barn = 0.10", "bran = 0.10", "Did you mean 'barn'"),
        ("france", "barn = 0.10", "barn = 10", "Divide cents by 100"),
        ("france", '"exempt"', '"reverse-charge"', "no reverse charge applies"),
        ("spain", '"static"', '"dynamic"', 'set key = "static"'),
        ("spain", "kw = 100", "", "both kw and per_kw_day"),
        ("spain", "kw = 100", "kwp = 100", "Did you mean 'kw'"),
        ("italy", '"none"', '"mmr"', 'design = "none"'),
        ("italy", "base = 0.08", "base = 80", "Divide it by 1,000"),
        ("italy", "= 0.4", "= 0.6", "more than 1"),
        ("italy", "refund = 0.01057", "", "refund is missing"),
        ("italy", "= 0.5", '= 0.5\nreceived = { "2025-06" = 9 }', "Bill exactly that period"),
    ],
)
def test_a_slip_in_a_scheme_is_named(example, country, old, new, message):
    with pytest.raises(cw.InputError, match=rf"community\.toml.*billing\.scheme.*{message}"):
        cw.bill(example(country, (old, new)))


@pytest.mark.parametrize("country", ["austria", "france", "italy", "spain"])
def test_a_joining_fee_does_not_count_against_the_saving(example, country):
    setup = Setup.read(example(country))
    members = {name: own.model_copy(update={"joined": date(2025, 6, 30)})
               for name, own in setup.settings.members.items()}  # fmt: skip

    def billed(*charges):
        billing = setup.billing.model_copy(update={"charges": [*setup.billing.charges, *charges]})
        settings = setup.settings.model_copy(update={"members": members, "billing": billing})
        read = read_meters(settings, setup.path, setup.notes)
        period = Period.cleared(replace(setup, settings=settings), read, Days.named(DAY), None)
        documents = draft_documents(period)
        savings = [(each.member, each.saving) for each in documents if each.saving]
        return savings, sum(each.sign * each.net for each in documents)

    (before, owed), (after, with_fee) = billed(), billed(Charge(name="Entry", on_joining=20))
    assert before
    assert (after, with_fee - owed) == (before, 20 * len(members))
