"""A document as an EN 16931 invoice in Factur-X's syntax, wherever that can be valid."""

from decimal import Decimal
from functools import cache
from typing import Any
from xml.etree import ElementTree

from babel.core import get_global
from drafthorse.models.accounting import ApplicableTradeTax
from drafthorse.models.document import Document as Invoice
from drafthorse.models.note import IncludedNote
from drafthorse.models.party import TaxRegistration
from drafthorse.models.payment import PaymentMeans, PaymentTerms
from drafthorse.models.tradelines import LineItem

from commonwatt.billing.accounts import EXACT, rounded
from commonwatt.billing.documents.language import Language, language_of
from commonwatt.billing.documents.model import Document, Line, Party, Vat, reference_of
from commonwatt.billing.documents.page import about, meter_list, vat_reason
from commonwatt.billing.documents.payment import instruction
from commonwatt.io.config.party_settings import one_line

_TYPES = {"invoice": ("380", "381"), "self-billed": ("389", "261")}
"""UNTDID 1001: each kind, and the credit note that cancels it."""
_UNITS = {"kWh": "KWH", "month": "MON", "year": "ANN", "day": "DAY", "piece": "C62"}
_SEPA_TRANSFER, _SEPA_DEBIT, _TRANSFER = "58", "59", "30"
_COUNTRIES = {"XK": "1A"}  # the standard's code for Kosovo


def why_no_xml(document: Document) -> str | None:
    """Name what the standard asks for and the document lacks."""
    seller, buyer = document.seller, document.buyer
    selling, buying = ("the issuer", "the member")[:: document.sign]
    if document.statement:
        return "a statement is no invoice"
    if document.principal:
        selling = f"the seller {document.principal.member!r}"
    if document.currency not in _currencies():
        return "the currency is not a code such as EUR"
    if not (seller.name and buyer.name and seller.country and buyer.country):
        return "a name or a country is missing"
    if not (seller.vat_id or seller.tax_number):  # BR-S-02, BR-E-02, BR-AE-02
        return f"{selling} has no vat_id or tax_number"
    is_registered = buyer.vat_id or (buyer is document.issuer and buyer.number)
    if not is_registered and any(line.vat.category == "AE" for line in document.lines):
        return f"a reverse charge needs the vat_id of {buying}"  # BR-AE-02
    return None


def invoice_xml(document: Document) -> str:
    """A cancellation becomes a credit note, whose amounts are those of what it cancels."""
    assert document.number
    language, sign = language_of(document), -1 if document.cancels else 1
    invoice = Invoice()
    invoice.context.guideline_parameter.id = "urn:cen.eu:en16931:2017"
    header, trade = invoice.header, invoice.trade
    header.id, header.issue_date_time = document.number, document.issued
    header.type_code = _TYPES[document.kind][sign < 0]
    for text in _notes(document, language):
        header.notes.add(IncludedNote(content=text))
    for position, line in enumerate(document.lines, 1):
        trade.items.add(_item(position, line, sign, language))
    _fill_party(trade.agreement.seller, document.seller, document)
    _fill_party(trade.agreement.buyer, document.buyer, document)
    trade.delivery.event.occurrence = document.days.last

    settlement = trade.settlement
    settlement.currency_code = document.currency
    if document.principal and document.issuer.name != document.seller.name:  # BR-17
        settlement.payee.name = one_line(document.issuer.name)
    for vat, net, amount in document.vat_totals:
        tax = ApplicableTradeTax(
            basis_amount=_plain(sign * net),
            calculated_amount=_plain(sign * amount),
            exemption_reason=one_line(vat_reason(vat, document, language)),
        )
        settlement.trade_tax.add(_with_vat(tax, vat))
    settlement.period.start, settlement.period.end = document.days.first, document.days.last
    if cited := document.cancels or document.replaces:
        settlement.invoice_referenced_document.issuer_assigned_id = cited.number
        settlement.invoice_referenced_document.issue_date_time = cited.issued
    _fill_payment(settlement, document, language)

    totals, due = settlement.monetary_summation, sign * document.sign * document.payable
    totals.line_total = _plain(sign * document.net)
    totals.tax_basis_total = _plain(sign * document.net), None
    totals.tax_total = _plain(sign * document.vat), document.currency
    totals.grand_total = _plain(sign * document.gross), None
    totals.prepaid_total, totals.due_amount = _plain(sign * document.gross - due), _plain(due)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(
        invoice.to_etree(), "unicode"
    )


def _notes(document: Document, language: Language) -> list[str]:
    notes = [
        *about(document, language),
        language.labelled(*meter_list(document, language)) if document.meters else "",
        *(language.remark(remark, document.currency) for remark in document.remarks),
        document.note,
    ]
    return list(filter(None, map(one_line, notes)))


def _item(position: int, line: Line, sign: int, language: Language) -> LineItem:
    item, unit, net = LineItem(), _UNITS[line.unit], sign * line.net
    item.document.line_id, item.product.name = str(position), one_line(language.item(line))
    # A price may not be negative (BR-27), so the quantity takes its sign.
    quantity = line.quantity * (-sign if line.price < 0 else sign)
    item.delivery.billed_quantity = _plain(quantity), unit
    if rounded(quantity * abs(line.price)) == net:
        item.agreement.net.amount = _plain(abs(line.price))
    else:  # a mean price or a share of a month is rounded, but the price of the whole is exact
        item.agreement.net.amount = _plain(abs(net))
        item.agreement.net.basis_quantity = _plain(abs(quantity)), unit
    _with_vat(item.settlement.trade_tax, line.vat)
    item.settlement.period.start, item.settlement.period.end = line.days.first, line.days.last
    item.settlement.monetary_summation.total_amount = _plain(net)
    return item


def _with_vat(tax: Any, vat: Vat) -> Any:
    tax.type_code, tax.category_code = "VAT", vat.category
    tax.rate_applicable_percent = _plain((100 * vat.rate).normalize())
    return tax


def _fill_party(element: Any, party: Party, document: Document) -> None:
    element.name, is_seller = one_line(party.name), party is document.seller
    if party is document.party:
        element.id = one_line(party.number or document.member)
    elif document.principal and is_seller:
        element.id = one_line(party.number or document.principal.member)
    elif party.number:
        element.legal_organization.id = party.number
    if is_seller and not (str(element.id) or party.number or party.vat_id):  # BR-CO-26
        element.id = party.tax_number
    address = element.address
    address.line_one, address.postcode, address.city_name = party.street, party.postcode, party.town
    address.country_id = _COUNTRIES.get(party.country, party.country)
    if party.email:
        element.electronic_address.uri_ID = "EM", party.email
    if party.vat_id:
        element.tax_registrations.add(TaxRegistration(id=("VA", party.vat_id)))
    if party.tax_number and is_seller:
        element.tax_registrations.add(TaxRegistration(id=("FC", party.tax_number)))


def _fill_payment(settlement: Any, document: Document, language: Language) -> None:
    assert document.number
    terms = PaymentTerms(description=one_line(instruction(document, language).headline))
    settlement.terms.add(terms)
    if not document.payable:
        return
    terms.due, settlement.payment_reference = document.due, reference_of(document.number)
    issuer, member = document.issuer, document.party
    payee = issuer if document.payable > 0 else member
    if document.payable > 0 and document.is_debited and member.mandate:
        means = PaymentMeans(type_code=_SEPA_DEBIT)
        means.payer_account.iban = member.iban
        settlement.creditor_reference_id = issuer.creditor_id
        terms.debit_mandate_id = member.mandate.id
    elif payee.iban:
        means = PaymentMeans(type_code=_SEPA_TRANSFER if document.currency == "EUR" else _TRANSFER)
        means.payee_account.iban = payee.iban
        means.payee_account.account_name = one_line(payee.holder)
        means.payee_institution.bic = payee.bic
    else:
        return
    settlement.payment_means.add(means)


def _plain(number: Decimal) -> str:
    """XML has no exponents, and zero no sign."""
    return f"{EXACT.plus(number):f}"


@cache
def _currencies() -> set[str]:
    uses = (use for own in get_global("territory_currencies").values() for use in own)
    return {code for code, _, end, is_tender in uses if is_tender and not end}
