"""What community.toml may hold under [billing]."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from commonwatt.io.config.data_settings import FileName, as_list
from commonwatt.io.config.party_settings import Issuer, Language, Paragraph, Text
from commonwatt.io.config.scheme_settings import Scheme
from commonwatt.io.config.vat_settings import Day, VatSetting, in_date_order, list_or_one
from commonwatt.io.meters.series.context import Section

PeriodLength = Literal["month", "quarter", "year"]
_Amount = Annotated[float, Field(ge=-1e9, le=1e9)]


class DatedAmount(Section):
    since: Day
    price: _Amount


Amount = Annotated[
    Annotated[_Amount, Tag("<one>")]
    | Annotated[
        list[DatedAmount], Field(min_length=1), AfterValidator(in_date_order), Tag("<dated>")
    ],
    Discriminator(list_or_one),
]


def _as_flag(given: Any) -> Any:
    if not isinstance(given, bool):
        raise ValueError("this is true or false. Write it like per_month = 0.53, per_meter = true.")
    return given


class Charge(Section):
    """An amount before VAT that does not depend on the energy."""

    name: Annotated[Text, Field(min_length=1)]
    per_month: Amount | None = None
    per_year: Amount | None = None
    on_joining: Amount | None = None
    per_meter: Annotated[bool, BeforeValidator(_as_flag)] = False
    members: Annotated[list[str] | None, BeforeValidator(as_list)] = None
    vat: VatSetting | None = None

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        if [self.per_month, self.per_year, self.on_joining].count(None) != 2:
            raise ValueError(
                f"the charge {self.name!r} needs one of per_month, per_year and on_joining."
            )
        return self


def _as_prefix(given: str) -> str:
    if not re.fullmatch(r"[A-Z]{1,8}", given):
        raise ValueError(f"{given!r} cannot be part of a payment reference. Give 1 to 8 of A to Z.")
    return given


class Series(Section):
    prefix: Annotated[str, AfterValidator(_as_prefix)] | None = None
    start: Annotated[int, Field(ge=1, le=10**8)] = 1


class Numbers(Section):
    invoice: Series = Series()
    self_billed: Series = Series()
    cancellation: Series = Series()

    @property
    def prefixes(self) -> dict[str, str]:
        return {
            "invoice": self.invoice.prefix or "INV",
            "self-billed": self.self_billed.prefix or "SB",
            "cancellation": self.cancellation.prefix or "CAN",
        }

    @model_validator(mode="after")
    def _has_three_prefixes(self) -> Self:
        if len(set(self.prefixes.values())) < len(self.prefixes):
            raise ValueError("two series have the same prefix. Give each its own.")
        return self


class MemberList(Section):
    file: FileName
    sheet: str | None = None
    encoding: str | None = None
    dates: Literal["day-first", "month-first"] | None = None
    columns: dict[str, str] = {}


class Mail(Section):
    host: Annotated[Text, Field(min_length=1)]
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    security: Literal["starttls", "tls"] | None = None
    user: Text = ""

    @model_validator(mode="before")
    @classmethod
    def _has_no_password(cls, given: Any) -> Any:
        if isinstance(given, dict) and "password" in given:
            raise ValueError(
                "a password does not belong in a file. Remove it: `send` asks for it, or takes it "
                "from the variable COMMONWATT_SMTP_PASSWORD."
            )
        return given


def _as_design(given: Any) -> Any:
    design = {"mechanism": given} if isinstance(given, str) else given
    if not isinstance(design, dict) or not isinstance(design.get("mechanism"), str):
        raise ValueError('name its mechanism, like design = { mechanism = "fixed", price = 0.15 }.')
    return design


def _as_file(given: Any) -> Any:
    return given if isinstance(given, dict) else {"file": given}


class Billing(Section):
    design: Annotated[dict[str, Any] | None, BeforeValidator(_as_design)] = None
    scheme: Scheme | None = None
    issuer: Issuer = Issuer()
    language: Language = "en"
    period: PeriodLength = "month"
    charges: Annotated[list[Charge], BeforeValidator(as_list)] = []
    fees_billed_by: Literal["community", "retailer"] = "community"
    payment_days: Annotated[int, Field(ge=0, le=365)] = 14
    note: Paragraph = ""
    numbers: Numbers = Numbers()
    member_list: Annotated[MemberList | None, BeforeValidator(_as_file)] = None
    accounts: dict[str, Text] = {}
    mail: Mail | None = None
