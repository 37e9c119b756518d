import re
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal
from importlib.resources import files
from pathlib import Path

import pytest
from banks import (
    BAKERY,
    OTHER,
    OWED,
    OWN,
    ROOF,
    balances,
    edit,
    entry,
    imported,
    issue,
    parsed,
    write_readings,
)
from lxml import etree

import commonwatt as cw
from commonwatt.billing.payments.sepa import business_day_from, in_sepa_letters

TODAY = "2025-07-01"


def ordered(rows):
    new = rows[rows["status"].isin(["debit", "transfer"])]
    return dict(zip(new["member"], map(str, new["amount"]), strict=True))


def row_of(rows, member):
    return rows[rows["member"] == member].iloc[-1]


def checked(file):
    """Hold a file against its schema with libxml2, and against what no schema sees."""
    tree = etree.parse(file)
    version = tree.getroot().nsmap[None].rpartition(":")[2]
    etree.XMLSchema(file=str(files("sepaxml") / "schemas" / f"{version}.xsd")).assertValid(tree)
    root = parsed(file)
    amounts = [Decimal(each.text) for each in root.iter("InstdAmt")]
    assert min(amounts) > 0
    assert [Decimal(each.text) for each in root.iter("CtrlSum")] == [sum(amounts)] * 2
    assert [int(each.text) for each in root.iter("NbOfTxs")] == [len(amounts)] * 2
    assert len({each.text for each in root.iter("EndToEndId")}) == len(amounts)
    for each in root.iter("IBAN"):
        digits = "".join(str(int(char, 36)) for char in each.text[4:] + each.text[:4])
        assert int(digits) % 97 == 1
    assert re.fullmatch(r"[A-Za-z0-9/?:().,'+\s-]+", "".join(root.itertext()))
    assert root.find(".//AdrLine") is None
    return version, root


def test_debits_and_transfers(ledger):
    rows = ledger.collect(today=TODAY)
    assert ordered(rows) == {"bakery": "36.00", "shop": "6.00", "roof": "-45.00"}
    assert "no mandate" in row_of(rows, "flat")["reason"]
    assert balances(ledger) == OWED

    version, debits = checked(row_of(rows, "bakery")["file"])
    assert version == "pain.008.001.08"
    for path, expected in {
        "ReqdColltnDt": "2025-07-15",
        "PmtTpInf/LclInstrm/Cd": "CORE",
        "PmtTpInf/SeqTp": "RCUR",
        "Cdtr/Nm": "Sonne + Soehne",
        "CdtrAcct/Id/IBAN": OWN,
        "CdtrSchmeId/Id/PrvtId/Othr/Id": "AT88ZZZ00000000001",
        "CtrlSum": "42.00",
        "DrctDbtTxInf/PmtId/EndToEndId": row_of(rows, "bakery")["id"],
        "DrctDbtTxInf/InstdAmt": "36.00",
        "DrctDbtTxInf/DrctDbtTx/MndtRltdInf/MndtId": "M-1",
        "DrctDbtTxInf/DrctDbtTx/MndtRltdInf/DtOfSgntr": "2025-01-15",
        "DrctDbtTxInf/Dbtr/Nm": "Baeckerei Weg",
        "DrctDbtTxInf/DbtrAcct/Id/IBAN": BAKERY,
        "DrctDbtTxInf/RmtInf/Ustrd": "INV-2025-00001 Sonne + Soehne",
    }.items():
        assert debits.findtext(f"PmtInf/{path}") == expected
    assert debits.find(".//PstlAdr") is debits.find(".//AmdmntInd") is None

    version, transfers = checked(row_of(rows, "roof")["file"])
    assert version == "pain.001.001.09"
    assert [each.text for each in transfers.iter("IBAN")] == [OWN, ROOF]
    assert transfers.findtext("PmtInf/CdtTrfTxInf/Amt/InstdAmt") == "45.00"
    assert transfers.findtext("PmtInf/ReqdExctnDt/Dt") == "2025-07-15"


def test_no_debt_is_collected_twice(ledger):
    assert ordered(ledger.collect(preview=True, today=TODAY))["bakery"] == "36.00"
    assert not (ledger.path.parent / "bank").exists()
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: ordered(ledger.collect(today=TODAY)), range(2)))
    assert sorted(map(len, runs)) == [0, 3]

    issue(ledger.path.parent, 2, "2025-07-02")
    rows = ledger.collect(today="2025-07-02")
    assert ordered(rows) == {"bakery": "36.00", "shop": "6.00", "roof": "-45.00"}
    assert list(rows["status"]).count("underway") == 3
    assert len(list((ledger.path.parent / "bank").iterdir())) == 4


def test_payments_and_corrections_are_set_off(ledger):
    ledger.pay("bakery", "10.00", day=TODAY)
    assert ordered(ledger.collect(today=TODAY))["bakery"] == "26.00"
    write_readings(ledger.path.parent, bakery=350)
    issue(ledger.path.parent, 1, "2025-07-03")
    assert ordered(ledger.collect(today="2025-07-03")) == {"bakery": "6.00", "roof": "-5.00"}


def test_no_debit_comes_before_its_invoice_said(ledger):
    rows = ledger.collect("2025-07-14", today=TODAY)
    assert ordered(rows) == {"roof": "-45.00"}
    assert row_of(rows, "bakery")["reason"] == "it is due only on 2025-07-15."
    # Ordered on a Friday, it is uploaded by Monday and collected on Tuesday.
    assert row_of(ledger.collect(today="2025-08-01"), "bakery")["day"] == date(2025, 8, 5)


@pytest.mark.parametrize(
    ("day", "expected"),
    [("2025-04-18", "2025-04-22"), ("2025-12-25", "2025-12-29"), ("2025-05-01", "2025-05-02")],
)
def test_target_is_closed_on_its_holidays(day, expected):
    assert str(business_day_from(date.fromisoformat(day))) == expected


@pytest.mark.parametrize(
    ("day", "words"),
    [("2025-07-20", "closed. The next possible day is 2025-07-21"), (TODAY, "too early")],
)
def test_a_day_that_the_bank_would_refuse(ledger, day, words):
    with pytest.raises(cw.InputError, match=words):
        ledger.collect(day, today=TODAY)


def test_b2b_has_a_file_of_its_own_and_switzerland_needs_addresses(ledger):
    edit(ledger, "signed = 2025-02-01", 'signed = 2025-02-01, scheme = "B2B"')
    edit(ledger, BAKERY, 'CH9300762011623852957"\nbic = "POFICHBEXXX')
    rows = ledger.collect(today=TODAY)
    core, b2b = (checked(row_of(rows, member)["file"])[1] for member in ("bakery", "shop"))
    assert [each.findtext(".//LclInstrm/Cd") for each in (core, b2b)] == ["CORE", "B2B"]
    address = [each.text for each in core.find(".//Dbtr/PstlAdr")]
    assert address == ["Weg 2", "1010", "Wien", "AT"]
    assert core.findtext(".//DbtrAgt/FinInstnId/BICFI") == "POFICHBEXXX"


@pytest.mark.parametrize(
    ("old", "new", "member", "words"),
    [
        ("2025-01-15", "2022-06-30", "bakery", "the mandate has lapsed"),
        ("2025-01-15", "2026-01-15", "bakery", "yet to come"),
        ('creditor_id = "AT88ZZZ00000000001"', "", "bakery", "no creditor_id"),
        (f'iban = "{ROOF}"', "", "roof", "no iban"),
        (ROOF, "TR330006100519786457841326", "roof", "outside SEPA"),
        (ROOF, "CH9300762011623852957", "roof", "street, town and country"),
    ],
)
def test_what_a_bank_would_refuse_is_skipped_with_the_reason(ledger, old, new, member, words):
    edit(ledger, old, new)
    assert words in row_of(ledger.collect(preview=True, today=TODAY), member)["reason"]


def test_a_closed_account_is_not_debited_again_and_a_new_one_is_announced(ledger):
    order = row_of(ledger.collect(today=TODAY), "bakery")["id"]
    imported(ledger, entry("-36.00", order=order, back="AC04"))
    assert "the account is closed" in row_of(ledger.collect(today="2025-07-20"), "bakery")["reason"]
    edit(ledger, BAKERY, OTHER)
    root = checked(row_of(ledger.collect(today="2025-07-20"), "bakery")["file"])[1]
    assert root.findtext(".//AmdmntInfDtls/OrgnlDbtrAcct/Id/Othr/Id") == "SMNDA"


def test_a_withdrawn_file_is_removed_and_its_debts_are_collected_anew(ledger):
    rows = ledger.collect(today=TODAY)
    first, file = row_of(rows, "shop")["id"], Path(row_of(rows, "shop")["file"])
    ledger.withdraw(first)
    assert file.exists()
    again = ledger.collect(today=TODAY)
    assert ordered(again) == {"shop": "6.00"}
    assert row_of(again, "shop")["id"] != first

    assert ledger.withdraw(file.name)["member"].tolist() == ["bakery"]
    assert not file.exists()
    with pytest.raises(cw.InputError, match="withdrawn already"):
        ledger.withdraw(first)
    with pytest.raises(cw.InputError, match="unknown file or order"):
        ledger.withdraw("june.xml")


def test_a_file_that_cannot_be_written_loses_nothing(ledger):
    (blocker := ledger.path.with_name("bank")).write_text("")
    with pytest.raises(cw.InputError, match="cannot write there") as refusal:
        ledger.collect(today=TODAY)
    blocker.unlink()
    ledger.withdraw(re.findall(r"--withdraw ([\w/-]+\.xml)", str(refusal.value)))
    assert len(ordered(ledger.collect(today=TODAY))) == 3


def test_only_euros(ledger):
    edit(ledger, "format = 1", 'format = 1\ncurrency = "CHF"')
    with pytest.raises(cw.InputError, match="SEPA moves only euros"):
        ledger.collect()


def test_names_keep_to_the_letters_of_sepa():
    assert in_sepa_letters('Łąka "Süd"\n& Σχολή ✅', 70) == "Laka Sued + Skhole"
    assert in_sepa_letters("ä" * 70, 70) == "ae" * 35
