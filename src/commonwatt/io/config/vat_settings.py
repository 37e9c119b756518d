"""VAT rates in community.toml: one fraction, or a list of rates that each hold from a day."""

from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise
from typing import Annotated, Any, Protocol, TypeVar

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from commonwatt.io.meters.series.context import Section


def _as_day(given: Any) -> Any:
    if not isinstance(given, str | datetime):
        return given
    try:
        return date.fromisoformat(str(given))
    except ValueError:
        raise ValueError(f"{str(given)!r} is no day. Write it like 2025-03-31.") from None


Day = Annotated[date, BeforeValidator(_as_day)]
_Fraction = Annotated[float, Field(ge=0, le=1)]


class Dated(Protocol):
    @property
    def since(self) -> date: ...


_Dated = TypeVar("_Dated", bound=Dated)


def in_date_order(steps: list[_Dated]) -> list[_Dated]:
    steps = sorted(steps, key=lambda step: step.since)
    for earlier, later in pairwise(steps):
        if earlier.since == later.since:
            raise ValueError(f"two entries hold since {later.since}. Keep one.")
    return steps


def in_force(steps: Sequence[_Dated], day: date) -> _Dated | None:
    return next((step for step in reversed(steps) if step.since <= day), None)


def list_or_one(given: Any) -> str:
    return "<dated>" if isinstance(given, list) else "<one>"


class DatedRate(Section):
    since: Day
    rate: _Fraction


VatSetting = Annotated[
    Annotated[_Fraction, Tag("<one>")]
    | Annotated[
        list[DatedRate], Field(min_length=1), AfterValidator(in_date_order), Tag("<dated>")
    ],
    Discriminator(list_or_one),
]


class VatRates(Section):
    vat: VatSetting | None = None
    vat_on_sales: VatSetting | None = None
