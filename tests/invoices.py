"""Documents for tests. The invoice is the example of docs/invoices.md: 38.49 and 7.70 of VAT."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import (
    Citation,
    DailyEnergy,
    Document,
    Line,
    Mandate,
    Party,
    Principal,
    Remark,
    Vat,
)

JUNE = Days.named("2025-06")
STANDARD, REDUCED = Vat("S", Decimal("0.2")), Vat("S", Decimal("0.13"))
EXEMPT, REVERSE = Vat("E"), Vat("AE", reverse_rate=Decimal("0.2"))
ISSUER = Party(
    name="EEG Beispiel", street="Weg 1", postcode="1010", town="Wien", country="AT",
    email="office@example.org", number="ZVR 123456789", vat_id="ATU12345675",
    iban="AT611904300234573201", creditor_id="AT88ZZZ00000000001",
)  # fmt: skip
BAKERY = Party(
    name="Bakery", street="Weg 2", postcode="1010", town="Wien", country="AT", number="17",
    email="bakery@example.org",
)  # fmt: skip
FARM = replace(BAKERY, name="Farm", vat_id="ATU13585627", iban="DE89370400440532013000")
MANDATE = Mandate("M-17", date(2025, 1, 15), "CORE")
MARKUP = '#panic("x") *b* _i_ $x$ <a> @r `c` // \\ ]]> &amp; {amount} "q" -- ~ </ram:Name>'


def line(item, quantity, price, net, unit="kWh", vat=STANDARD, **more):
    figures = {"quantity": Decimal(quantity), "price": Decimal(price), "net": Decimal(net)}
    return Line(item=item, unit=unit, vat=vat, **{"days": JUNE} | figures | more)


def invoice(**changes):
    """Unless told otherwise, all of it is still to be paid."""
    document = Document(
        kind="invoice", member="bakery", days=JUNE, currency="EUR", language="en",
        issuer=ISSUER, party=BAKERY, meters=("AT0010000000000000001000000123456",),
        lines=(
            line("bought", "312.457", "0.115", "35.93"),
            line("charge", "1.000000", "2.03", "2.03", "month", name="Membership"),
            line("charge", "1.000000", "0.53", "0.53", "month", name="Meter fee"),
        ),
        saving=Decimal("41.18"),
        energy=DailyEnergy(
            [4.0 + day * 7 % 13 for day in range(30)], [12.0 - day * 5 % 9 for day in range(30)]
        ),
        number="INV-2025-00001", issued=date(2025, 7, 3), due=date(2025, 7, 17),
    )  # fmt: skip
    document = replace(document, **changes)
    payable = changes.get("payable", document.owed)
    return replace(document, payable=payable, balance=changes.get("balance", payable))


def self_billed(vat=EXEMPT, **changes):
    sold = (line("sold", "1000.000", "0.08", "80.00", vat=vat),)
    usual = {"kind": "self-billed", "party": FARM, "lines": sold, "number": "SB-2025-00001"}
    return invoice(**usual | changes)


def cancellation(document):
    day = date(2025, 8, 1)
    return replace(document.cancellation(), number="CAN-2025-00001", issued=day, due=day)


def many_lines(count):
    return invoice(
        lines=tuple(
            line("bought", "10.000", "0.1", "1.00", name=f"Band {at + 1}") for at in range(count)
        )
    )


def of_every_kind():
    late = Days(date(2025, 6, 16), JUNE.last)
    mixed = (
        line("bought", "200.000", "0.115", "23.00", name="Day"),
        line("bought", "50.500", "-0.02", "-1.01", name="Noon", days=late),
        line("fee", "123456.789", "0.008100", "1000.04", is_mean_price=True, vat=REDUCED),
        line("congestion", "1", "-0.40", "-0.40", "piece"),
        line("charge", "0.500000", "2.03", "1.02", "month", EXEMPT, name="Membership", days=late),
        line("charge", "0.082192", "12", "0.99", "year", name="Insurance"),
    )
    remarks = (Remark("missing", {"intervals": 1200}), Remark("estimated", {"intervals": 4}))
    return {
        "invoice": invoice(),
        "debited": invoice(party=replace(FARM, mandate=MANDATE)),
        "mixed": invoice(
            lines=mixed, remarks=remarks, note="General meeting on 3 September.",
            saving=Decimal("-3.10"), balance=Decimal("1300.00"),
        ),
        "replacement": invoice(
            replaces=Citation("INV-2025-00000", date(2025, 7, 1)), payable=Decimal("6.19")
        ),
        "covered": invoice(payable=Decimal("0.00"), balance=Decimal("-33.81")),
        "negative": invoice(lines=(line("bought", "100.000", "-0.05", "-5.00"),)),
        "francs": invoice(currency="CHF", party=replace(BAKERY, country="CH", town="Bern")),
        "tax-number": invoice(
            issuer=replace(ISSUER, vat_id="", number="", tax_number="12 345/6789", iban=""),
            lines=(line("bought", "100.000", "0.1", "10.00", vat=EXEMPT),),
        ),
        "on-behalf": invoice(
            principal=Principal("farm", FARM),
            lines=(line("capacity", "30", "0.6", "18.00", "day"),),
        ),
        "exempt": self_billed(payable=Decimal("-33.81")),
        "reverse-charge": self_billed(REVERSE, payable=Decimal("0.00"), balance=Decimal("20.00")),
        "flat-rate": self_billed(REDUCED, party=replace(FARM, vat_id="", tax_number="68 123/4567")),
        "household": self_billed(party=replace(BAKERY, name="House 3")),
        "cancellation": cancellation(invoice(lines=mixed)),
        "self-billed-cancellation": cancellation(self_billed(REVERSE)),
        "markup": invoice(
            issuer=replace(ISSUER, name=MARKUP), party=replace(BAKERY, name=MARKUP, street="= x"),
            note=MARKUP, meters=("- a", "+ b"), lines=(line("charge", 1, 1, "1.00", name=MARKUP),),
        ),
    }  # fmt: skip
