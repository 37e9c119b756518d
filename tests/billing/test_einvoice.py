"""The XML inside a document, held against the official schema and rules, and against arithmetic."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from subprocess import PIPE

import pytest
from books import edit, write_community
from hypothesis import given, settings
from hypothesis import strategies as st
from invoices import (
    BAKERY,
    EXEMPT,
    ISSUER,
    MARKUP,
    REDUCED,
    REVERSE,
    STANDARD,
    cancellation,
    invoice,
    line,
    of_every_kind,
    self_billed,
)
from lxml import etree
from pypdf import PdfReader

import commonwatt as cw
from commonwatt.billing.documents.einvoice import invoice_xml, why_no_xml
from commonwatt.billing.documents.render import render, rendering_notes
from commonwatt.billing.invoicing.energy import energy_line

RULES = Path(find_spec("facturx").origin).with_name("xsd_and_schematron") / "facturx-en16931"
WITH_XML = {name: each for name, each in of_every_kind().items() if name != "household"}


@pytest.fixture(scope="module")
def broken_rules():
    schema = etree.XMLSchema(file=str(RULES / "Factur-X_EN16931.xsd"))
    script = Path(__file__).parents[1] / "schematron.py"
    command = [sys.executable, "-P", script, RULES / "FACTUR-X_EN16931.xslt"]
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True) as saxon:

        def check(xml):
            schema.validate(etree.fromstring(xml.encode()))
            print(json.dumps(xml), file=saxon.stdin, flush=True)
            report = etree.fromstring(json.loads(saxon.stdout.readline()).encode())
            assert report.findall("{*}fired-rule")
            found = report.findall("{*}failed-assert") + report.findall("{*}successful-report")
            broken = [" ".join("".join(each.itertext()).split()) for each in found]
            return broken + [each.message for each in schema.error_log]

        yield check


def parsed(document):
    return etree.fromstring(invoice_xml(document).encode())


def text(node, path):
    return node.findtext(".//" + "/".join(f"{{*}}{step}" for step in path.split("/")))


def embedded(pdf):
    return PdfReader(BytesIO(pdf)).attachments["factur-x.xml"][0].decode()


def cents(exact):
    """Half away from zero, without the decimal module."""
    return Fraction(int(abs(exact) * 100 + Fraction(1, 2)), 100) * (1 if exact >= 0 else -1)


def assert_it_adds_up(root):
    """The official rules let a line be 5.00 off, and VAT 0.99."""
    nets = {}
    for item in root.iterfind(".//{*}IncludedSupplyChainTradeLineItem"):
        price = Fraction(text(item, "ChargeAmount")) / Fraction(text(item, "BasisQuantity") or 1)
        net = Fraction(text(item, "LineTotalAmount"))
        assert cents(Fraction(text(item, "BilledQuantity")) * price) == net
        key = text(item, "CategoryCode"), Fraction(text(item, "RateApplicablePercent"))
        nets[key] = nets.get(key, 0) + net
    taxes = {
        (text(tax, "CategoryCode"), Fraction(text(tax, "RateApplicablePercent"))): (
            Fraction(text(tax, "BasisAmount")),
            Fraction(text(tax, "CalculatedAmount")),
        )
        for tax in root.iterfind(".//{*}ApplicableHeaderTradeSettlement/{*}ApplicableTradeTax")
    }
    assert taxes == {key: (net, cents(net * key[1] / 100)) for key, net in nets.items()}
    assert Fraction(text(root, "GrandTotalAmount")) == sum(map(sum, taxes.values()))


@pytest.mark.parametrize("name", WITH_XML)
def test_every_kind_passes_the_official_rules_and_adds_up(name, broken_rules):
    xml = embedded(render(WITH_XML[name]))
    assert broken_rules(xml) == []
    assert_it_adds_up(etree.fromstring(xml.encode()))


def test_the_official_rules_do_notice_a_cent(broken_rules):
    wrong = invoice_xml(invoice()).replace("GrandTotalAmount>46.19", "GrandTotalAmount>46.20")
    assert any("BR-CO-15" in rule for rule in broken_rules(wrong))


@pytest.mark.slow
def test_what_is_issued_and_corrected_passes_too(tmp_path, broken_rules):
    folder = write_community(tmp_path, ('vat_status = "exempt"', 'tax_number = "12 345/6789"'))
    files = list(cw.bill(folder, "2025-06", issue=True).documents["file"])
    edit(folder, "buyer_price = 0.115, seller_price = 0.10", "price = -0.01")
    files += list(cw.bill(folder, "2025-06", issue=True).documents["file"])
    types = set()
    for file in files:
        xml = embedded(file.read_bytes())
        assert broken_rules(xml) == []
        assert_it_adds_up(root := etree.fromstring(xml.encode()))
        types.add(text(root, "ExchangedDocument/TypeCode"))
    assert types == {"380", "381", "389", "261"}


@pytest.mark.slow
@pytest.mark.parametrize("country", ["austria", "france", "spain"])
def test_the_countries_invoices_pass_too(country, tmp_path, broken_rules):
    folder = shutil.copytree(Path(__file__).parents[2] / "examples" / country, tmp_path / country)
    files = cw.bill(folder, issue=True).documents["file"]
    found = [xml for file in files for (xml,) in PdfReader(file).attachments.values()]
    assert found
    for xml in found:
        assert broken_rules(xml.decode()) == []
        assert_it_adds_up(etree.fromstring(xml))


def test_vat_is_computed_once_on_the_sum():
    root = parsed(invoice())
    totals = ("TaxBasisTotalAmount", "TaxTotalAmount", "GrandTotalAmount", "DuePayableAmount")
    assert [text(root, each) for each in totals] == ["38.49", "7.70", "46.19", "46.19"]
    assert text(root, "PayeePartyCreditorFinancialAccount/IBANID") == ISSUER.iban


@pytest.mark.parametrize(
    ("name", "category", "gross"),
    [("exempt", "E", "80.00"), ("reverse-charge", "AE", "80.00"), ("flat-rate", "S", "90.40")],
)
def test_the_producer_is_the_seller_of_a_self_billed_invoice(name, category, gross):
    root = parsed(WITH_XML[name])
    assert text(root, "SellerTradeParty/Name") == "Farm"
    assert text(root, "BuyerTradeParty/Name") == "EEG Beispiel"
    assert text(root, "ExchangedDocument/TypeCode") == "389"
    assert (text(root, "CategoryCode"), text(root, "GrandTotalAmount")) == (category, gross)


def test_a_cancellation_is_a_credit_note_that_cites_the_invoice():
    root = parsed(cancellation(invoice()))
    assert text(root, "ExchangedDocument/TypeCode") == "381"
    assert text(root, "InvoiceReferencedDocument/IssuerAssignedID") == "INV-2025-00001"
    assert (text(root, "BilledQuantity"), text(root, "GrandTotalAmount")) == ("312.457", "46.19")
    assert text(root, "DuePayableAmount") == "0.00"


def test_a_negative_price_moves_its_sign_to_the_quantity():
    root = parsed(WITH_XML["negative"])
    assert (text(root, "BilledQuantity"), text(root, "ChargeAmount")) == ("-100.000", "0.05")


def test_credit_is_prepaid_and_a_debit_names_its_mandate():
    root = parsed(WITH_XML["replacement"])
    assert (text(root, "TotalPrepaidAmount"), text(root, "DuePayableAmount")) == ("40.00", "6.19")
    root = parsed(WITH_XML["debited"])
    assert text(root, "SpecifiedTradeSettlementPaymentMeans/TypeCode") == "59"
    assert text(root, "DirectDebitMandateID") == "M-17"
    assert text(root, "CreditorReferenceID") == ISSUER.creditor_id


def test_markup_and_control_characters_stay_text(broken_rules):
    root = parsed(WITH_XML["markup"])
    for path in ("SellerTradeParty/Name", "BuyerTradeParty/Name", "SpecifiedTradeProduct/Name"):
        assert text(root, path) == MARKUP
    odd = invoice(member="a\0\x1b\ufffeb", party=replace(BAKERY, number="", name="面包店"))
    xml = embedded(render(odd))
    assert broken_rules(xml) == []
    root = etree.fromstring(xml.encode())
    assert [text(root, f"BuyerTradeParty/{each}") for each in ("ID", "Name")] == ["a b", "面包店"]


@pytest.mark.parametrize(
    ("document", "reason", "rule"),
    [
        (self_billed(party=BAKERY), "the member has no vat_id or tax_number", "BR-E-02"),
        (invoice(issuer=replace(ISSUER, vat_id="")), "the issuer has no vat_id", "BR-S-02"),
        (
            self_billed(REVERSE, issuer=replace(ISSUER, vat_id="", number="")),
            "needs the vat_id of the issuer",
            "BR-AE-02",
        ),
        (invoice(currency="Taler"), "currency", "InvoiceCurrencyCode"),
        (invoice(party=replace(BAKERY, country="")), "country", "BR-11"),
    ],
)
def test_xml_is_left_out_only_where_it_would_be_invalid(document, reason, rule, broken_rules):
    assert reason in why_no_xml(document)
    assert any(rule in each for each in broken_rules(invoice_xml(document)))
    reader = PdfReader(BytesIO(render(document)))
    assert not reader.attachments
    assert b"factur-x" not in reader.xmp_metadata.stream.get_data()
    (note,) = rendering_notes([document, invoice(member="other")])
    assert re.search(f"for 'bakery' are plain PDFs.*{reason}", note)


@settings(max_examples=25)
@given(
    figures=st.lists(
        st.tuples(
            st.integers(0, 10**9),
            st.integers(-(10**5), 10**6),
            st.booleans(),
            st.sampled_from([STANDARD, REDUCED, EXEMPT]),
        ),
        min_size=1,
        max_size=5,
    ),
    make=st.sampled_from([invoice, self_billed]),
    is_cancelled=st.booleans(),
)
def test_any_lines_are_valid_and_add_up(figures, make, is_cancelled, broken_rules):
    lines = []
    for wh, micro, is_mean, vat in figures:
        kwh, price = wh / 1000, micro / 10**6 + is_mean / 3e6
        money = kwh * price
        lines.append(
            energy_line("fee", invoice().days, kwh, money, None if is_mean else price, vat)
        )
    document = make(lines=tuple(lines))
    xml = invoice_xml(cancellation(document) if is_cancelled else document)
    assert broken_rules(xml) == []
    assert_it_adds_up(root := etree.fromstring(xml.encode()))
    assert Decimal(text(root, "GrandTotalAmount")) == document.gross


def test_tiny_prices_have_no_exponent(broken_rules):
    xml = invoice_xml(invoice(lines=(line("fee", "1E+8", "1E-7", "10.00"),)))
    assert ">0.0000001<" in xml
    assert broken_rules(xml) == []
