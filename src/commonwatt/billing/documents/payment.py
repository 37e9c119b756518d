"""What a member has to do about a document: in words, and as a QR code for a banking app."""

import re
from dataclasses import dataclass, field

import segno

from commonwatt.billing.documents.language import Language
from commonwatt.billing.documents.model import Document, reference_of
from commonwatt.io.config.party_settings import one_line

_MAX_QR_BYTES, _MAX_QR_NAME, _MAX_QR_AMOUNT = 331, 70, 10**9
_QUIET_ZONE, _DARK_RUN = 4, re.compile(b"\x01+")


@dataclass(frozen=True)
class Instruction:
    headline: str
    how: str = ""
    details: list[tuple[str, str]] = field(default_factory=list)


def instruction(document: Document, language: Language) -> Instruction:
    def say(key: str, **values: str) -> str:
        return language.say("payment", key, **values)

    if not document.number:
        return Instruction(say("draft"))
    if cancels := document.cancels:
        headline = say("cancelled", number=cancels.number, day=language.day(cancels.issued))
        return Instruction(headline, say(f"cancelled_{document.kind}"))
    issuer, party, label = document.issuer, document.party, language.words["label"]
    amount = language.money(abs(document.payable or document.owed), document.currency)
    if not document.payable:
        if document.owed < 0:
            return Instruction(say("set_off", amount=amount))
        return Instruction(say("nothing"), say("covered") if document.owed else "")
    account = label["your_account"], masked(party.iban)
    if document.payable < 0:
        if party.iban:
            return Instruction(say("receive", amount=amount), say("receive_how"), [account])
        return Instruction(say("receive", amount=amount), say("receive_later"))
    assert document.due
    day = language.day(document.due)
    if document.is_debited and party.mandate:
        mandate = [(label["mandate"], party.mandate.id), (label["creditor_id"], issuer.creditor_id)]
        headline = say("debit", amount=amount, day=day)
        return Instruction(headline, say("debit_how"), [account, *mandate])
    details = [
        (label["payee"], issuer.holder),
        ("IBAN", in_fours(issuer.iban)),
        ("BIC", issuer.bic),
        (label["reference"], in_fours(reference_of(document.number))),
    ]
    return Instruction(
        say("pay", amount=amount, day=day),
        say("scan" if transfer_code(document) else "quote"),
        [(name, value) for name, value in details if value],
    )


def account_status(document: Document, language: Language) -> str:
    """Say what the member owes in all, unless the document's own amount says so already."""
    if not document.number or document.balance in (0, document.payable):
        return ""
    amount = language.money(abs(document.balance), document.currency)
    owing = "owing_debited" if document.is_debited else "owing"
    return language.say("payment", owing if document.balance > 0 else "in_credit", amount=amount)


def transfer_code(document: Document) -> str | None:
    """Give the text of an EPC QR code (EPC069-12, version 2), if a SEPA transfer is due."""
    issuer = document.issuer
    is_due = 0 < document.payable < _MAX_QR_AMOUNT and not document.is_debited
    if not (is_due and document.number and issuer.iban and document.currency == "EUR"):
        return None
    before = f"BCD\n002\n1\nSCT\n{issuer.bic}\n"
    after = f"\n{issuer.iban}\nEUR{document.payable:.2f}\n\n{reference_of(document.number)}"
    room = _MAX_QR_BYTES - len(before + after)
    name = one_line(issuer.holder)[:_MAX_QR_NAME].encode()[:room].decode(errors="ignore")
    return before + name + after


def qr_svg(text: str) -> str:
    # Readers take any of the eight masks. Trying them all costs half as much as the page.
    code = segno.make_qr(text.encode(), error="M", mode="byte", mask=2, boost_error=False)
    size = len(code.matrix) + 2 * _QUIET_ZONE
    dark = "".join(
        f"M{run.start() + _QUIET_ZONE} {y}.5h{len(run[0])}"
        for y, row in enumerate(code.matrix, _QUIET_ZONE)
        for run in _DARK_RUN.finditer(row)
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {size} {size}">'
        f'<path fill="#fff" d="M0 0H{size}V{size}H0z"/><path stroke="#000" d="{dark}"/></svg>'
    )


def in_fours(code: str) -> str:
    return " ".join(code[at : at + 4] for at in range(0, len(code), 4))


def masked(iban: str) -> str:
    """Documents travel by e-mail, and the ends are enough to tell one's accounts apart."""
    return f"{iban[:4]} \N{HORIZONTAL ELLIPSIS} {iban[-4:]}"
