"""All that stands on a document's page, as plain text in the member's language."""

from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Any

from commonwatt.billing.documents.chart import chart
from commonwatt.billing.documents.language import Language, language_of
from commonwatt.billing.documents.model import Document, Line, Party, Vat
from commonwatt.billing.documents.payment import (
    account_status,
    in_fours,
    instruction,
    qr_svg,
    transfer_code,
)

_MAX_UNBROKEN = 50
_MAX_METERS_IN_HEAD = 3


def page_content(document: Document) -> dict[str, Any]:
    """Give what assets/document.typ lays out."""
    language = language_of(document)
    issuer, party, table = document.issuer, document.party, language.words["table"]
    is_abroad = issuer.country != party.country
    todo, code = instruction(document, language), transfer_code(document)
    title = language.say("title", document.title)
    return {
        "language": language.code,
        "title": title,
        "name": f"{title} {document.number or language.say('title', 'draft')}",
        "date": (document.issued or document.days.last).timetuple()[:3],
        "issuer": _address(document.seller if document.principal else issuer, language, is_abroad),
        "recipient": _address(party, language, is_abroad),
        "facts": [fact for fact in _facts(document, language) if fact[1]],
        "about": " ".join(about(document, language)),
        "headline": todo.headline,
        "how": todo.how,
        "details": todo.details,
        "status": account_status(document, language),
        "qr": code and qr_svg(code),
        "headings": [table[key] for key in ("item", "quantity", "price", "vat", "amount")],
        "lines": [_line(line, document, language) for line in document.lines],
        "totals": list(_totals(document, language)),
        "saving": _saving(document, language),
        "chart": chart(document, language),
        "remarks": " ".join(_remarks(document, language)),
        "note": document.note,
        "footer": " \N{MIDDLE DOT} ".join(_footer(issuer, language)),
    }


def about(document: Document, language: Language) -> Iterator[str]:
    if document.kind == "self-billed":
        yield language.say("about", document.statement or "self-billed")
    if document.principal:
        names = {"issuer": document.issuer.name, "seller": document.seller.name}
        yield language.say("about", "principal", **names)
    if old := document.replaces:
        yield language.say("about", "replaces", number=old.number, day=language.day(old.issued))
    if reason := reason_of(document, language):
        yield reason


def reason_of(document: Document, language: Language) -> str:
    """Say why a document was corrected."""
    reason = document.reason or (document.cause and language.say("reason", document.cause))
    return reason and language.labelled(language.say("label", "reason"), reason)


def meter_list(document: Document, language: Language) -> tuple[str, str]:
    label = language.say("label", "meters" if len(document.meters) > 1 else "meter")
    return label, ", ".join(document.meters)


def vat_reason(vat: Vat, document: Document, language: Language) -> str:
    """Say why no VAT is charged. The words for a reverse charge are prescribed, so they stay."""
    if document.statement:
        return ""
    own = document.seller.vat_note
    if vat.category == "AE":
        return f"{language.say('vat', 'AE')} {own}".rstrip()
    return (own or language.say("vat", "E")) if vat.category == "E" else ""


def _address(party: Party, language: Language, with_country: bool) -> list[str]:
    country = language.country(party.country) if with_country else ""
    lines = party.street, f"{party.postcode} {party.town}".strip(), country
    return [party.name, *filter(None, lines)]


def _facts(document: Document, language: Language) -> list[tuple[str, str]]:
    party, label = document.party, language.words["label"]
    is_seller, meters = document.kind == "self-billed", meter_list(document, language)
    return [
        (label["number"], document.number or language.say("title", "draft")),
        (label["issued"], language.day(document.issued) if document.issued else ""),
        (label["period"], language.period(document.days)),
        (label["member_number"], party.number),
        (label["sellers_vat_id"], document.seller.vat_id if document.principal else ""),
        (label["sellers_tax_number"], document.seller.tax_number if document.principal else ""),
        (label["your_vat_id"], party.vat_id),
        (label["your_tax_number"], party.tax_number if is_seller or not party.vat_id else ""),
        *([meters] if len(document.meters) <= _MAX_METERS_IN_HEAD else []),
    ]


def _line(line: Line, document: Document, language: Language) -> list[str]:
    price = language.money(line.price, document.currency)
    return [
        language.item(line),
        "" if line.days == document.days else language.period(line.days),
        language.quantity(line),
        language.say("table", "mean", price=price) if line.is_mean_price else price,
        language.percent(line.vat.rate) if line.vat.category == "S" else "\N{EN DASH}",
        language.money(line.net, document.currency),
    ]


def _totals(document: Document, language: Language) -> Iterator[tuple[str, str, bool]]:
    """Give each row's label and amount, and whether it stands out."""
    say = partial(language.say, "table")

    def money(amount: Decimal) -> str:
        return language.money(amount, document.currency)

    if any(each.vat.category == "S" for each in document.vat_totals):
        yield say("net"), money(document.net), False
        for vat, net, amount in document.vat_totals:
            key = "vat_on" if vat.category == "S" else "no_vat_on"
            yield say(key, rate=language.percent(vat.rate), net=money(net)), money(amount), False
    yield say("gross"), money(document.gross), True
    if document.number and not document.cancels and document.payable != document.owed:
        left, is_debt = document.sign * document.payable, document.owed > 0
        yield say("less_credit" if is_debt else "less_debt"), money(left - document.gross), False
        yield say("to_pay" if is_debt else "to_receive"), money(left), True


def _saving(document: Document, language: Language) -> list[str] | None:
    if (saving := document.saving) is None:
        return None
    amount = language.money(abs(saving), document.currency)
    headline = language.say("saving", "loss" if saving < 0 else document.kind, amount=amount)
    basis = ("basis", "one_off") if document.one_off else ("basis",)
    return [headline, " ".join(language.say("saving", key) for key in basis)]


def _remarks(document: Document, language: Language) -> Iterator[str]:
    for vat, net, _ in document.vat_totals:
        if reason := vat_reason(vat, document, language):
            if len(document.vat_totals) > 1:  # then it holds for a part only
                part = language.money(net, document.currency)
                reason = language.labelled(language.say("table", "no_vat_on", net=part), reason)
            yield reason if reason.endswith(".") else f"{reason}."
    if any(line.is_mean_price for line in document.lines):
        yield language.say("remark", "mean_price")
    if document.type == "invoice" and document.energy and any(document.energy.grid):
        yield language.say("remark", "retailer")
    yield from (language.remark(remark, document.currency) for remark in document.remarks)
    if len(document.meters) > _MAX_METERS_IN_HEAD:
        yield language.labelled(*meter_list(document, language))


def _footer(issuer: Party, language: Language) -> Iterator[str]:
    label = language.words["label"]
    yield from filter(None, (issuer.name, issuer.email))
    for name, value in (
        (label["register_number"], issuer.number),
        (label["vat_id"], issuer.vat_id),
        (label["tax_number"], issuer.tax_number),
        ("IBAN", in_fours(issuer.iban)),
    ):
        if value:
            whole = f"{name} {value}"
            yield whole.replace(" ", "\N{NO-BREAK SPACE}") if len(whole) < _MAX_UNBROKEN else whole
