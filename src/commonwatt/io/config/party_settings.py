"""Who stands on an invoice: what community.toml may say of the community and of each member.

Check digits are verified when a period is billed, so that a slip in an IBAN stops nothing else.
"""

import re
import unicodedata
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from commonwatt.core.errors import brief
from commonwatt.io.config.vat_settings import Day
from commonwatt.io.meters.series.context import Section

Language = Literal["en", "de", "fr", "es"]
VatStatus = Literal["standard", "exempt", "reverse-charge", "flat-rate"]

_ATOM = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+"
_EMAIL = re.compile(rf"{_ATOM}(\.{_ATOM})*@[^\W_][\w-]*(\.[^\W_][\w-]*)+")


def one_line(text: str) -> str:
    """Give text that XML, a page and a mail header can all hold."""
    if not text.isprintable():
        text = "".join(
            " " if unicodedata.category(char) in ("Cc", "Cs", "Cn") else char for char in text
        )
    return " ".join(unicodedata.normalize("NFC", text).split())


def _as_text(given: Any) -> Any:
    """A postcode or a member's number may be typed without quotes."""
    return one_line(str(given)) if type(given) in (str, int) else given


def _as_email(given: str) -> str:
    if given and not _EMAIL.fullmatch(given):
        raise ValueError(f"{brief(given)} is not one e-mail address. Write it like a@example.org.")
    return given


Text = Annotated[str, Field(max_length=200), BeforeValidator(_as_text)]
Paragraph = Annotated[str, Field(max_length=1000), BeforeValidator(_as_text)]
Code = Annotated[Text, AfterValidator(lambda text: re.sub(r"[ .-]", "", text).upper())]
Email = Annotated[Text, AfterValidator(_as_email)]


class Address(Section):
    name: Text = ""
    street: Text = ""
    postcode: Text = ""
    town: Text = ""
    country: Text = ""


class Mandate(Section):
    """A member's permission for SEPA direct debits."""

    id: Text
    signed: Day
    scheme: Literal["CORE", "B2B"] = "CORE"


def _as_mandate(given: Any) -> Any:
    if isinstance(given, str | int):
        raise ValueError(
            'a mandate needs its date too. Write it like { id = "M-17", signed = 2025-01-15 }.'
        )
    return given


class PartyDetails(Section):
    email: Email = ""
    iban: Code = ""
    bic: Code = ""
    account_holder: Text = ""
    vat_id: Code = ""
    tax_number: Text = ""
    vat_note: Paragraph = ""


class MemberDetails(PartyDetails):
    address: Address = Address()
    number: Text = ""
    language: Language | None = None
    mandate: Annotated[Mandate | None, BeforeValidator(_as_mandate)] = None
    vat_status: VatStatus | None = None


class Issuer(PartyDetails, Address):
    register_number: Text = ""
    creditor_id: Code = ""
    vat_status: Literal["standard", "exempt"] = "standard"
