"""Italy: members keep their retail bills, and the community divides what GSE pays for sharing.

Decreto ministeriale 414/2023. All rates are the user's.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from commonwatt.analysis.detail import cleared_again
from commonwatt.billing.accounts import ZERO, as_rate, rounded
from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import Document, total
from commonwatt.billing.invoicing.energy import energy_line
from commonwatt.billing.invoicing.period import Period
from commonwatt.billing.invoicing.vat import EXEMPT
from commonwatt.billing.schemes.inputs import prices_of, require_members
from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import InputError, listing, located
from commonwatt.io.config.scheme_settings import Italy, Plant


def premium(plant: Plant, zonal_price: FloatArray, reference_price: float) -> FloatArray:
    """Give the rate per shared kWh, before any reduction for a capital grant."""
    variable = np.maximum(0.0, reference_price - zonal_price)
    return np.minimum(plant.cap, plant.base + variable) + plant.region


def with_incentive(period: Period, scheme: Italy, drafts: Sequence[Document]) -> list[Document]:
    """Producers share by what their plants earned, and consumers by their part of each hour."""
    _require_fitting(period, scheme)
    kwh, earned, premiums, refund = _by_member(period, scheme)
    computed = rounded(premiums) + rounded(refund)
    received = _received(period, scheme)
    pot = computed if received is None else received
    if pot and not earned.any():
        raise InputError(f"received has {pot} for {period.days}, but no energy was shared.")
    fractions = as_rate(scheme.to_producers), as_rate(scheme.to_consumers)
    to_producers = rounded(pot * fractions[0])
    pots = to_producers, min(rounded(pot * sum(fractions)), pot) - to_producers
    amounts = [_divided(own, weights) for own, weights in zip(pots, earned, strict=True)]
    period.notes.append(
        f"{kwh[0].sum():,.1f} kWh were shared, for a premium of {rounded(premiums)} and a refund "
        f"of {rounded(refund)}. "
        + ("" if received is None else f"GSE has paid {received}, and that is divided. ")
        + f"The community keeps {pot - sum(pots)}."
    )

    charged = {each.member: each.net - each.one_off for each in drafts if each.kind == "invoice"}
    found = []
    for draft in drafts:
        draft = replace(draft, saving=None, energy=None)
        if draft.kind == "self-billed" and (at := period.position.get(draft.member)) is not None:
            lines = tuple(
                energy_line(item, draft.days, shared[at], float(own[at]), None, EXEMPT)
                for item, shared, own in zip(_ITEMS, kwh, amounts, strict=True)
                if own[at]
            )
            saving = total(line.net for line in lines) - charged[draft.member]
            draft = replace(draft, statement="incentive", lines=lines, saving=saving)
        found.append(draft)
    return found


_ITEMS = ("incentive_fed_in", "incentive_used")


def _require_fitting(period: Period, scheme: Italy) -> None:
    if period.run.design.mechanism.name != "none":
        raise InputError('no energy is sold between the members, so set design = "none".')
    if (1 / period.community.axis.hours) % 1 > 1e-9:
        raise InputError("energy is shared by the hour. Give readings by hour or quarter-hour.")
    require_members(period, scheme.exempt, "exempt")
    require_members(period, plants := [plant.member for plant in scheme.plants], "plants")
    supplies = zip(period.community.names, period.totals.supply.sum(axis=0), strict=True)
    if others := [name for name, kwh in supplies if kwh and name not in plants]:
        period.notes.append(f"What {listing(others)} fed in earns nothing: it is not in plants.")


def _by_member(period: Period, scheme: Italy) -> tuple[FloatArray, FloatArray, float, float]:
    """Give the shared kWh and their incentive, with a row for producers and one for consumers."""
    community, whole = period.community, slice(0, len(period.community.axis))
    _, hour = np.unique(community.axis.instants.astype("datetime64[h]"), return_inverse=True)
    plants = [plant for plant in scheme.plants if plant.member in period.position]
    columns = [period.position[plant.member] for plant in plants]
    is_reduced = ~np.isin(community.names, scheme.exempt)

    injection = np.zeros((hour[-1] + 1, len(plants)))
    withdrawal, reduced = np.zeros((2, hour[-1] + 1))
    for flows, book, _ in cleared_again(period.run, whole):
        np.add.at(injection, hour[flows.span], book.supply[:, columns])
        np.add.at(withdrawal, hour[flows.span], book.demand.sum(axis=1))
        np.add.at(reduced, hour[flows.span], book.demand @ is_reduced)

    zonal_price, refund_rate = (
        np.bincount(hour, prices_of(period, getattr(scheme, key), key)) / np.bincount(hour)
        for key in ("zonal_price", "refund")
    )
    per_kwh_used = 1 / np.where(withdrawal > 0, withdrawal, np.inf)
    kwh, earned = np.zeros((2, 2, len(community.names)))
    left, premiums = withdrawal, np.zeros(len(withdrawal))
    for plant, at, injected in zip(plants, columns, injection.T, strict=True):
        shared = np.minimum(injected, left)
        rate = premium(plant, zonal_price, scheme.reference_price)
        own = shared * rate * (1 - plant.reduction * reduced * per_kwh_used)
        kwh[0, at], earned[0, at] = shared.sum(), own.sum() + shared @ refund_rate
        left, premiums = left - shared, premiums + own
    refunds = (withdrawal - left) * refund_rate
    for flows, book, _ in cleared_again(period.run, whole):
        kwh[1] += ((withdrawal - left) * per_kwh_used)[hour[flows.span]] @ book.demand
        earned[1] += ((premiums + refunds) * per_kwh_used)[hour[flows.span]] @ book.demand
    return kwh, earned, float(premiums.sum()), float(refunds.sum())


def _received(period: Period, scheme: Italy) -> Decimal | None:
    with located("received"):
        amounts = {Days.named(label): amount for label, amount in scheme.received.items()}
    for days in (days for days in amounts if days & period.days and days != period.days):
        raise InputError(f"received has an amount for {days}. Bill exactly that period.")
    return rounded(amounts[period.days]) if period.days in amounts else None


def _divided(amount: Decimal, weights: FloatArray) -> list[Decimal]:
    """Round down, and give the cents that are left to the largest remainders."""
    if not weights.any():
        return [ZERO] * len(weights)
    exact = np.round(float(100 * amount) * weights / weights.sum(), 6)
    cents = np.floor(exact)
    cents[np.argsort(cents - exact, kind="stable")[: int(100 * amount) - int(cents.sum())]] += 1
    return [Decimal(int(each)).scaleb(-2) for each in cents]
