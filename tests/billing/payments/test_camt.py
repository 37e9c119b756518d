import json
import zipfile
from decimal import Decimal

import pytest
from banks import details, entry, statement
from files import write

import commonwatt as cw
from commonwatt.billing.payments.camt import read_statements

PLAIN = statement(entry("12.50", text="Süd"), opening="-2.50", closing="10.00")


def transactions(path):
    return [each for own in read_statements([path]) for each in own.transactions]


def test_banks_own_samples(reference):
    folder = reference / "billing" / "camt"
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        statements = expected["statements"]
        if not statements or statements[0]["balances_agree"] is False:
            with pytest.raises(cw.InputError, match=r"no bank statement|but it closes with"):
                read_statements([folder / name])
            continue
        for own, theirs in zip(read_statements([folder / name]), statements, strict=True):
            assert (own.account, own.kind) == (theirs["account"], expected["version"][:8])
            assert sum(each.amount for each in own.transactions) == Decimal(theirs["sum"])
            wanted = [(whole, part) for whole in theirs["entries"] for part in whole["details"]]
            for found, (whole, part) in zip(own.transactions, wanted, strict=True):
                size = Decimal(part.get("amount", whole["amount"]))
                assert found.amount == size.copy_sign(Decimal(whole["amount"]))
                assert (str(found.day), found.currency) == (whole["booked"], whole["currency"])
                assert found.end_to_end_id == part.get("end_to_end_id", "").replace(
                    "NOTPROVIDED", ""
                )
                assert "".join(found.references) == part.get("creditor_reference", "")
                assert found.return_reason[:4] == part.get("return_reason", "")
                assert found.is_return == ("return_reason" in part)

    notified, stated = (
        {each.key for each in transactions(folder / f"swiss-{name}.xml")}
        for name in ("camt054-v04", "v04-batches-returns")
    )
    assert len(notified & stated) == 5


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-16"),
        f'<?xml version="1.0" encoding="ISO-8859-1"?>{PLAIN}'.encode("latin-1"),
        PLAIN.replace("urn:iso:std:iso:20022:tech:xsd", "ISO:APC:STUZZA"),
        f"<Envelope><AppHdr/>{PLAIN}</Envelope>",
        PLAIN.replace("12.50", "12.50000"),
        PLAIN.replace("<Sts><Cd>BOOK</Cd>", "<Sts>BOOK").replace("OPBD", "PRCD"),
        PLAIN.replace("<Dt>2025-07-15</Dt>", "<DtTm>2025-07-15T00:10:00+02:00</DtTm>"),
        PLAIN.replace("Stmt>", "Rpt>"),
    ],
    ids=["utf-16", "latin-1", "Austrian", "wrapped", "decimals", "version 2", "time", "camt.052"],
)
def test_dialects_give_the_same_transaction(tmp_path, content):
    (found,) = transactions(write(tmp_path / "in.xml", content))
    assert (found.amount, str(found.day), found.text) == (Decimal("12.50"), "2025-07-15", "Süd")
    assert [found] == transactions(write(tmp_path / "plain.xml", PLAIN))


def test_archives_and_folders(tmp_path):
    with zipfile.ZipFile(tmp_path / "june.zip", "w") as archive:
        archive.writestr("a.xml", PLAIN)
        archive.writestr("a.csv", "day;amount")
    write(tmp_path / "july.XML", statement(entry("-3")))
    write(tmp_path / "july.pdf", "%PDF")
    assert [str(each.amount) for each in transactions(tmp_path)] == ["-3.00", "12.50"]


def test_details_that_do_not_add_up_are_doubted(tmp_path):
    file = write(tmp_path / "in.xml", statement(entry("9.50", details("4.00"), details("6.00"))))
    found = transactions(file)
    assert [str(each.amount) for each in found] == ["4.00", "6.00", "-0.50"]
    assert all("do not add up" in each.doubt for each in found)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("day;amount\n15.07.2025;12,50\n", "in the format camt.053"),
        (PLAIN[:-30], "not valid XML"),
        (f'<!DOCTYPE a [<!ENTITY b "c">]>{PLAIN}', "declares XML entities"),
        (PLAIN.replace("12.50", "12,50"), "entry 1: an amount is '12,50'"),
        (PLAIN.replace("12.50", "12.505"), "entry 1: an amount is '12.505'"),
        (PLAIN.replace("CRDT", ""), "neither CRDT nor DBIT"),
        (PLAIN.replace("BOOK", ""), "its status is ''"),
        (PLAIN.replace("2025-07-15", "15.07.2025"), "its date is '15.07.2025'"),
    ],
    ids=["CSV", "cut off", "entities", "comma", "mills", "sign", "status", "date"],
)
def test_a_faulty_file_is_named(tmp_path, content, words):
    with pytest.raises(cw.InputError, match=rf"in\.xml.*{words}"):
        transactions(write(tmp_path / "in.xml", content))
