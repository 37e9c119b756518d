"""SEPA files: direct debits as pain.008.001.08, and credit transfers as pain.001.001.09.

sepaxml's own writer draws random identifiers and cannot say that a debtor's account has changed,
so only its schemas are used.
"""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple
from xml.etree.ElementTree import Element, indent, tostring

from commonwatt.billing.documents.model import Party, total

Scheme = Literal["CORE", "B2B", "TRANSFER"]
MAX_AMOUNT = Decimal("999999999.99")
_DEBITS, _TRANSFERS = "pain.008.001.08", "pain.001.001.09"
_EEA = frozenset(
    "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT RO SE SI SK".split()  # noqa: SIM905, E501
)
_BEYOND_EEA = frozenset(("AD", "AL", "CH", "GB", "GI", "MC", "MD", "ME", "MK", "RS", "SM", "VA"))
_SPELLED_OUT = str.maketrans(
    {"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "&": "+"}
)


class Order(NamedTuple):
    id: str
    party: Party
    amount: Decimal
    """Positive, in euros."""
    text: str
    has_new_account: bool = False
    """Whether the mandate was last used with another IBAN."""


def is_business_day(day: date) -> bool:
    """Tell whether TARGET, which settles all SEPA payments, is open."""
    import holidays

    return day.weekday() < 5 and day not in holidays.financial_holidays("XECB", years=day.year)


def business_day_from(day: date) -> date:
    while not is_business_day(day):
        day += timedelta(days=1)
    return day


def in_sepa_letters(text: str, length: int) -> str:
    """Keep to the Latin letters and the few signs that every bank must pass on."""
    from text_unidecode import unidecode

    plain = re.sub(r"[^A-Za-z0-9/?:().,'+-]+", " ", unidecode(text.translate(_SPELLED_OUT)))
    return plain.strip()[:length].rstrip()


def obstacle(issuer: Party, party: Party) -> str:
    """Say why a bank would refuse a payment between these two, if it would."""
    for whose, own in (("the community's", issuer), ("the member's", party)):
        if own.iban[:2] not in _EEA | _BEYOND_EEA:
            return f"{whose} iban is outside SEPA. Use another, or pay by hand."
        if not in_sepa_letters(own.holder, 70):
            return f"{whose} name has no letters. Set account_holder."
        if _leaves_eea(issuer, party) and not (own.street and own.town and own.country):
            return f"a bank outside the EEA needs {whose} street, town and country. Add them."
    return ""


def sepa_file(
    scheme: Scheme, batch: str, issuer: Party, orders: Sequence[Order], day: date, made: datetime
) -> bytes:
    """Give a file with one batch, checked against its schema."""
    from sepaxml.validation import try_valid_xml

    def totals() -> list[Element]:
        amount = total(order.amount for order in orders)
        return [_tag("NbOfTxs", str(len(orders))), _tag("CtrlSum", f"{amount:.2f}")]

    is_transfer = scheme == "TRANSFER"
    schema, root, method, body = (
        (_TRANSFERS, "CstmrCdtTrfInitn", "TRF", _transfers(issuer, orders, day))
        if is_transfer
        else (_DEBITS, "CstmrDrctDbtInitn", "DD", _debits(scheme, issuer, orders, day))
    )
    header = _tag(
        "GrpHdr",
        _tag("MsgId", batch),
        _tag("CreDtTm", made.isoformat(timespec="seconds")),
        *totals(),
        _tag(
            "InitgPty",
            _tag("Nm", in_sepa_letters(issuer.holder, 70)),
            None if is_transfer else _tag("Id/OrgId/Othr/Id", issuer.creditor_id),
        ),
    )
    payments = _tag("PmtInf", _tag("PmtInfId", batch), _tag("PmtMtd", method), *totals(), *body)
    document = _tag(f"Document/{root}", header, payments)
    document.set("xmlns", f"urn:iso:std:iso:20022:tech:xsd:{schema}")
    indent(document)
    content = b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(document) + b"\n"
    try_valid_xml(content, schema)
    return content


def _debits(scheme: Scheme, issuer: Party, orders: Sequence[Order], day: date) -> list[Element]:
    return [
        _tag(
            "PmtTpInf",
            _tag("SvcLvl/Cd", "SEPA"),
            _tag("LclInstrm/Cd", scheme),
            _tag("SeqTp", "RCUR"),
        ),
        _tag("ReqdColltnDt", day.isoformat()),
        *_own_side("Cdtr", issuer, orders),
        _tag(
            "CdtrSchmeId/Id/PrvtId/Othr",
            _tag("Id", issuer.creditor_id),
            _tag("SchmeNm/Prtry", "SEPA"),
        ),
        *(
            _tag(
                "DrctDbtTxInf",
                _tag("PmtId/EndToEndId", order.id),
                _amount(order),
                _mandate(order),
                _bank("DbtrAgt", order.party),
                *_holder("Dbtr", order.party, _leaves_eea(issuer, order.party)),
                _text(order),
            )
            for order in orders
        ),
    ]


def _transfers(issuer: Party, orders: Sequence[Order], day: date) -> list[Element]:
    return [
        _tag("PmtTpInf/SvcLvl/Cd", "SEPA"),
        _tag("ReqdExctnDt/Dt", day.isoformat()),
        *_own_side("Dbtr", issuer, orders),
        *(
            _tag(
                "CdtTrfTxInf",
                _tag("PmtId/EndToEndId", order.id),
                _tag("Amt", _amount(order)),
                _bank("CdtrAgt", order.party) if order.party.bic else None,
                *_holder("Cdtr", order.party, _leaves_eea(issuer, order.party)),
                _text(order),
            )
            for order in orders
        ),
    ]


def _own_side(role: str, issuer: Party, orders: Sequence[Order]) -> list[Element]:
    with_address = any(_leaves_eea(issuer, order.party) for order in orders)
    holder = _holder(role, issuer, with_address)
    return [*holder, _bank(f"{role}Agt", issuer), _tag("ChrgBr", "SLEV")]


def _mandate(order: Order) -> Element:
    mandate = order.party.mandate
    assert mandate
    amendment = [
        _tag("AmdmntInd", "true"),
        _tag("AmdmntInfDtls/OrgnlDbtrAcct/Id/Othr/Id", "SMNDA"),  # same mandate, new account
    ]
    return _tag(
        "DrctDbtTx/MndtRltdInf",
        _tag("MndtId", mandate.id),
        _tag("DtOfSgntr", mandate.signed.isoformat()),
        *(amendment if order.has_new_account else ()),
    )


def _holder(role: str, party: Party, with_address: bool) -> list[Element]:
    parts = ("StrtNm", party.street, 70), ("PstCd", party.postcode, 16), ("TwnNm", party.town, 35)
    lines = ((tag, in_sepa_letters(text, length)) for tag, text, length in parts)
    address = (*(_tag(tag, text) for tag, text in lines if text), _tag("Ctry", party.country))
    name = _tag("Nm", in_sepa_letters(party.holder, 70))
    return [
        _tag(role, name, _tag("PstlAdr", *address) if with_address else None),
        _tag(f"{role}Acct/Id/IBAN", party.iban),
    ]


def _bank(role: str, party: Party) -> Element:
    known = _tag("BICFI", party.bic) if party.bic else _tag("Othr/Id", "NOTPROVIDED")
    return _tag(f"{role}/FinInstnId", known)


def _amount(order: Order) -> Element:
    amount = _tag("InstdAmt", f"{order.amount:.2f}")
    amount.set("Ccy", "EUR")
    return amount


def _text(order: Order) -> Element:
    return _tag("RmtInf/Ustrd", in_sepa_letters(order.text, 140))


def _leaves_eea(issuer: Party, party: Party) -> bool:
    return not {issuer.iban[:2], party.iban[:2]} <= _EEA


def _tag(path: str, *content: str | Element | None) -> Element:
    """Nest an element for each step of the path, and put the content in the last."""
    name, _, rest = path.partition("/")
    element = Element(name)
    for part in [_tag(rest, *content)] if rest else content:
        if isinstance(part, str):
            element.text = part
        elif part is not None:
            element.append(part)
    return element
