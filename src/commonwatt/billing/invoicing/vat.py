"""Which VAT applies to what a member buys and sells on each day. The seller's status decides."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Self

from commonwatt.billing.accounts import ZERO, as_rate
from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import Kind, Vat
from commonwatt.billing.setup import Setup
from commonwatt.core.errors import InputError
from commonwatt.io.config.party_settings import VatStatus
from commonwatt.io.config.schema import checked
from commonwatt.io.config.vat_settings import VatRates, VatSetting, in_force

EXEMPT = Vat("E")
_NO_RATES = VatRates()


@dataclass(frozen=True)
class VatRule:
    """For one seller. Of several rates, the first that is set holds."""

    status: VatStatus | None
    rates: tuple[VatSetting | None, ...]
    location: str
    no_rate: str = ""
    """What to say if the status needs a rate and has none."""

    @classmethod
    def of(cls, setup: Setup, member: str, kind: Kind, rate: VatSetting | None = None) -> Self:
        """`rate` is that of a charge which has its own."""
        section, tariff = setup.section(member), setup.settings.tariff
        location, extra = f"{setup.path}, member {member!r}", section.model_extra or {}
        given = {key: extra[key] for key in VatRates.model_fields if key in extra}
        own = checked(VatRates, given, location) if given else _NO_RATES
        if kind == "invoice":
            is_exempt = setup.billing.issuer.vat_status == "exempt"
            return cls("exempt" if is_exempt else None, (rate, own.vat, tariff.vat), location)
        no_rate = _no_rate(setup, member)
        if section.vat_status == "flat-rate":
            return cls("flat-rate", (own.vat_on_sales,), location, no_rate)
        rates = own.vat_on_sales, tariff.vat_on_sales, own.vat, tariff.vat
        return cls(section.vat_status, rates, location, no_rate)

    def on(self, day: date) -> Vat:
        if self.status == "exempt":
            return EXEMPT
        if self.status is None:
            rate = next(self._rates_on(day), ZERO)
            return Vat("S", rate) if rate else EXEMPT
        # These sellers are taxed, so a rate of 0 that is meant for households is passed over.
        if not (rate := next(filter(None, self._rates_on(day)), ZERO)):
            raise InputError(self.no_rate)
        return Vat("AE", reverse_rate=rate) if self.status == "reverse-charge" else Vat("S", rate)

    def spans(self, days: Days) -> list[tuple[Days, Vat]]:
        """Cut the days wherever the VAT changes."""
        dates = {step.since for rate in self.rates if isinstance(rate, list) for step in rate}
        spans: list[tuple[Days, Vat]] = []
        for part in days.cut_at(dates):
            vat = self.on(part.first)
            if spans and spans[-1][1] == vat:
                part = Days(spans.pop()[0].first, part.last)
            spans.append((part, vat))
        return spans

    def _rates_on(self, day: date) -> Iterator[Decimal]:
        for rate in self.rates:
            if isinstance(rate, list):
                if (step := in_force(rate, day)) is None:
                    raise InputError(
                        f"{self.location}: there is no VAT rate for {day}, as the first holds "
                        f"since {rate[0].since}. Add the rate before that."
                    )
                yield as_rate(step.rate)
            elif rate is not None:
                yield as_rate(rate)


def _no_rate(setup: Setup, member: str) -> str:
    origin, status = setup.settings.origin, setup.section(member).vat_status
    mend = "like vat_on_sales = 0.13."
    if origin.gives(member, "vat_on_sales"):
        title = origin.titles.get("vat_on_sales", "vat_on_sales")
        mend = f"like 13 % in a column {title!r}.{origin.hint}"
    return (
        f"{setup.place_of(member, 'vat_on_sales')}: the vat_status {status!r} needs a rate. Give "
        f"this member one, {mend}"
    )


def deducts_vat(setup: Setup, day: date) -> bool:
    """A community that charges no VAT deducts none."""
    is_exempt = setup.billing.issuer.vat_status == "exempt"
    rate = setup.settings.tariff.vat
    step = in_force(rate, day) if isinstance(rate, list) else None
    return not is_exempt and bool(step.rate if step else rate)
