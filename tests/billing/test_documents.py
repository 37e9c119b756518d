"""The pages, read back with PDFium, which has nothing in common with what wrote them."""

import re
import subprocess
import sys
import tomllib
from dataclasses import replace
from datetime import date
from decimal import Decimal, localcontext
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from string import Formatter
from typing import get_args

import pypdfium2
import pytest
import zxingcpp
from hypothesis import given, settings
from hypothesis import strategies as st
from invoices import BAKERY, ISSUER, MARKUP, invoice, line, many_lines, of_every_kind, self_billed
from lxml import etree
from pypdf import PdfReader

from commonwatt.billing.days import Days
from commonwatt.billing.documents.chart import chart
from commonwatt.billing.documents.language import language_of
from commonwatt.billing.documents.model import DailyEnergy, Document
from commonwatt.billing.documents.render import render, render_all, rendering_notes
from commonwatt.io.config.party_settings import Language

KINDS, LANGUAGES = of_every_kind(), get_args(Language)


def pages(document):
    """Give each page's text, with plain spaces and signs."""
    with pypdfium2.PdfDocument(render(document)) as pdf:
        texts = [page.get_textpage().get_text_range() for page in pdf]
    return [" ".join(each.replace("\N{MINUS SIGN}", "-").split()) for each in texts]


def page(document):
    (only,) = pages(document)
    return only.replace("\N{EN DASH}", "-")


def scanned(document, dpi=100):
    with pypdfium2.PdfDocument(render(document)) as pdf:
        return zxingcpp.read_barcodes(pdf[0].render(scale=dpi / 72).to_pil())


def assert_within_the_margins(document):
    with pypdfium2.PdfDocument(render(document)) as pdf:
        for each in pdf:
            text = each.get_textpage()
            boxes = [text.get_rect(at) for at in range(text.count_rects())]
            assert max(right for _, _, right, _ in boxes) * 25.4 / 72 < 191  # of A4's 210 mm
            assert min(bottom for _, bottom, _, _ in boxes) * 25.4 / 72 > 5


def test_an_invoice_says_all_that_a_member_needs():
    text = page(invoice())
    for part in (
        "EEG Beispiel Weg 1, 1010 Wien",
        "Bakery Weg 2 1010 Wien",
        "Number INV-2025-00001 Date 3 July 2025",
        "Meter AT0010000000000000001000000123456",
        "Please pay €46.19 by 17 July 2025",
        "IBAN AT61 1904 3002 3457 3201 Reference RF81 INV2 0250 0001",
        "Electricity from your neighbours 312.457 kWh €0.115 20% €35.93",
        "Membership 1 month €2.03 20% €2.03",
        "Total before VAT €38.49 VAT, 20% of €38.49 €7.70 Total €46.19",
        "Your saving: €41.18",
        "VAT no. ATU12345675",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("debited", ["We will debit €46.19 on 17 July 2025", "Mandate M-17", ISSUER.creditor_id]),
        ("replacement", ["replaces INV-2025-00000 of 1 July", "-€40.00 Left to pay €6.19"]),
        ("covered", ["You have nothing to pay", "you have a credit of €33.81"]),
        ("negative", ["You receive €6.00", "100 kWh -€0.05 20% -€5.00"]),
        ("exempt", ["You receive €33.81", "Less what you owe us -€46.19", "Exempt from VAT."]),
        ("reverse-charge", ["deducted €80.00", "Reverse charge", "Your VAT no. ATU13585627"]),
        ("flat-rate", ["VAT, 13% of €80.00 €10.40 Total €90.40", "Your tax no. 68 123/4567"]),
        ("household", ["Self-billing", "You receive €80.00", "send us your IBAN"]),
        ("cancellation", ["INV-2025-00001 of 3 July 2025 is cancelled", "Total -€1,158.17"]),
        (
            "mixed",
            [
                "neighbours, Day 200 kWh €0.115",
                "50.5 kWh -€0.02 20% -€1.01",
                "123,456.789 kWh avg. €0.0081 13% €1,000.04",
                "15/30 month €2.03 - €1.02",
                "30/365 year €12.00",
                "No VAT on €1.02: Exempt from VAT.",
                "Missing readings of your meter: 1,200.",
                "Your extra cost: €3.10",
                "you owe €1,300.00 in total",
                "General meeting on 3 September.",
            ],
        ),
    ],
)
def test_each_kind_says_what_happens_to_the_money(name, parts):
    text = page(KINDS[name])
    assert [part for part in parts if part not in text] == []


@pytest.mark.parametrize("language", LANGUAGES)
def test_every_kind_is_one_page_in_every_language(language):
    for name, document in KINDS.items():
        text = page(replace(document, language=language))
        assert document.number in text
        assert name == "markup" or "{" not in text


@pytest.mark.parametrize(
    ("language", "country", "parts"),
    [
        ("en", "AT", ["€1,158.17 by 17 July 2025", "123,456.789 kWh"]),
        ("en", "US", ["€1,158.17 by July 17, 2025"]),
        ("de", "DE", ["1.158,17 € bis 17. Juli 2025", "123.456,789 kWh", "Deutschland"]),
        ("de", "AT", ["€ 1.158,17 bis 17. Juli 2025"]),
        ("fr", "FR", ["1 158,17 € au plus tard le 17 juillet 2025", "123 456,789 kWh"]),
        ("es", "ES", ["158,17 € a más tardar el 17 de julio de 2025", "123.456,789 kWh"]),
    ],
)
def test_numbers_and_dates_are_local(language, country, parts):
    party = replace(BAKERY, country=country)
    text = page(replace(KINDS["mixed"], language=language, party=party)).replace(" ", "")
    assert [part for part in parts if part.replace(" ", "") not in text] == []


@pytest.mark.parametrize(
    ("language", "words"),
    [
        ("en", ["Self-billing", "Reverse charge"]),
        ("de", ["Gutschrift", "Steuerschuldnerschaft des Leistungsempfängers"]),
        ("fr", ["Autofacturation", "Autoliquidation"]),
        ("es", ["Facturación por el destinatario", "Inversión del sujeto pasivo"]),
    ],
)
def test_the_words_that_vat_law_prescribes_are_there(language, words):
    text = page(replace(KINDS["reverse-charge"], language=language))
    assert [each for each in words if each not in text] == []


def test_a_sellers_own_reason_for_an_exemption_is_printed():
    text = page(self_billed(party=replace(BAKERY, vat_note="Exempt under § 6 (1) 27 UStG")))
    assert "Exempt under § 6 (1) 27 UStG." in text
    assert "Exempt from VAT" not in text


def test_all_languages_have_the_same_keys_and_placeholders():
    def shape(value):
        if isinstance(value, dict):
            return {key: shape(each) for key, each in value.items()}
        return {name for _, name, _, _ in Formatter().parse(value) if name}

    folder = files("commonwatt.billing.documents") / "languages"
    shapes = {each.name: shape(tomllib.loads(each.read_text("utf-8"))) for each in folder.iterdir()}
    assert shapes == {f"{code}.toml": shapes["en.toml"] for code in LANGUAGES}


def test_the_qr_code_on_the_page_orders_the_transfer():
    (code,) = scanned(invoice())
    assert code.ec_level == "M"
    assert code.bytes.decode().split("\n") == [
        *("BCD", "002", "1", "SCT", "", "EEG Beispiel", "AT611904300234573201", "EUR46.19", ""),
        "RF81INV202500001",
    ]
    # ISO 11649: with its head moved to the end and A as 10, a reference is 1 modulo 97.
    assert int("".join(str(int(char, 36)) for char in "INV202500001RF81")) % 97 == 1


@settings(max_examples=15)
@given(
    name=st.text("aZ ß€Ж😀", min_size=1, max_size=200).filter(str.strip),
    cents=st.integers(1, 10**11 - 1),
)
def test_any_payee_and_amount_fit_the_qr_code(name, cents):
    issuer = replace(ISSUER, account_holder=name, bic="BKAUATWWXXX")
    (code,) = scanned(invoice(issuer=issuer, payable=Decimal(cents).scaleb(-2)), dpi=150)
    _, _, _, _, bic, payee, _, amount, _, _ = code.bytes.decode().split("\n")
    assert (bic, amount) == ("BKAUATWWXXX", f"EUR{cents // 100}.{cents % 100:02}")
    assert len(code.bytes) <= 331
    assert 0 < len(payee) <= 70
    assert " ".join(name.split()).startswith(payee)


@pytest.mark.parametrize(
    "name", ["debited", "covered", "negative", "francs", "tax-number", "exempt", "cancellation"]
)
def test_there_is_no_qr_code_unless_euros_are_to_be_transferred(name):
    assert scanned(KINDS[name]) == []


def test_a_draft_cannot_be_paid():
    draft = invoice(number=None, issued=None, due=None)
    assert "This is a draft. No money is due." in page(draft)
    assert scanned(draft) == []
    assert not PdfReader(BytesIO(render(draft))).attachments


def test_markup_stays_text():
    text = pages(KINDS["markup"])[0].replace(" ", "")
    assert text.count(MARKUP.replace(" ", "")) == 6  # head, address, payee, line, note and foot
    assert "=x" in text


def test_other_scripts_are_printed_and_hidden_marks_are_not():
    party = replace(BAKERY, name="Пекарня Φούρνος Łódź", street="Weg\u202e 12\ufeff\0b")
    assert "Пекарня Φούρνος Łódź Weg 12 b 1010 Wien" in page(invoice(party=party))
    assert rendering_notes([invoice(party=party)]) == []


def test_a_letter_that_no_font_has_is_spelled_out_and_reported():
    document = invoice(party=replace(BAKERY, name="House \U0010ff00"))
    assert "House [U+10FF00]" in page(document)
    (note,) = rendering_notes([document])
    assert re.search(r"No font .* for 'bakery' show codes such as \[U\+10FF00\]", note)


@settings(max_examples=15)
@given(st.text(st.characters(exclude_categories=["Cs"]), max_size=8))
def test_any_text_can_be_printed(text):
    document = invoice(member=text, meters=(text,), party=replace(BAKERY, name=f"a{text}"))
    assert "Total €46.19" in page(replace(document, note=text))


def test_twenty_lines_fit_one_page_and_more_go_on_numbered_pages():
    assert "Band 20 10 kWh" in page(many_lines(20))
    first, second = pages(many_lines(50))
    assert re.findall(r"Band (\d+)", first + second) == [str(at + 1) for at in range(50)]
    assert "INV-2025-00001 · 1 / 2" in first
    assert "Item Quantity Price VAT Amount" in second
    assert "Total €60.00" in second


def test_the_longest_texts_stay_on_the_paper():
    long, words = "W" * 200, "Bakery " * 28
    issuer = replace(ISSUER, name=words, street=long, tax_number=words, email=f"{'w' * 90}@a.org")
    document = invoice(
        issuer=issuer,
        party=replace(BAKERY, name=long, number="W" * 30),
        note=long * 5,
        meters=tuple(f"AT{at:031}" for at in range(120)),
        lines=(line("charge", "98765432.123", "0.123456789", "12193263.12", name=long),),
    )
    assert_within_the_margins(document)
    assert re.findall(r"AT\d{31}", "".join(pages(document))) == list(document.meters)


def test_the_bars_are_as_high_as_the_energy():
    days = Days(date(2025, 6, 1), date(2025, 6, 2))
    document = invoice(days=days, energy=DailyEnergy([10.0, 5.0], [30.0, 5.0]))
    drawn = chart(document, language_of(document))
    _, whole, local, _ = (path.get("d") for path in etree.fromstring(drawn["svg"]))
    assert drawn["levels"][-1] == (0, "40")  # the plot is 240 high, so a kWh is 6
    assert re.findall(r"v-([\d.]+)", whole + local) == ["240.0", "60.0", "60.0", "30.0"]
    assert drawn["share"].startswith("30%")


def test_a_year_has_a_bar_for_each_month_and_no_energy_has_no_chart():
    document = invoice(days=Days.named("2025"), energy=DailyEnergy([1.0] * 365, [0.0] * 365))
    heights = re.findall(r"v-([\d.]+)", chart(document, language_of(document))["svg"])[12:]
    assert [float(each) / 6 for each in heights] == [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
    assert "in kWh a month" in page(document)
    assert "in kWh" not in page(invoice(energy=DailyEnergy([0.0] * 30, [0.0] * 30)))


def test_the_file_declares_pdf_a_3_and_factur_x():
    reader = PdfReader(BytesIO(render(invoice())), strict=True)
    xmp = etree.fromstring(reader.xmp_metadata.stream.get_data())
    names = "part", "conformance", "DocumentFileName", "ConformanceLevel"
    assert [xmp.findtext(f".//{{*}}{name}") for name in names] == [
        *("3", "B", "factur-x.xml", "EN 16931")
    ]
    (schemas,) = xmp.iterfind(".//{*}schemas")
    assert "fx" in [each.text for each in schemas.iterfind(".//{*}prefix")]
    (attached,) = reader.root_object["/AF"]
    assert attached.get_object()["/AFRelationship"] == "/Alternative"
    assert reader.metadata.creation_date.date() == date(2025, 7, 3)


def test_many_come_in_order_and_as_each_would_alone():
    documents = list(KINDS.values())
    with localcontext(prec=2):
        together = list(render_all(documents))
    assert together == [render(Document.from_json(each.to_json())) for each in documents]


@pytest.mark.slow
def test_another_process_in_another_time_zone_writes_the_same_bytes(monkeypatch):
    monkeypatch.setenv("TZ", "Pacific/Auckland")
    script = (
        "import sys, invoices; from commonwatt.billing.documents.render import render;"
        "sys.stdout.buffer.write(render(invoices.invoice()))"
    )
    written = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[1])
    assert written == render(invoice())
