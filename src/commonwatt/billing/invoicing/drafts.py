"""Each member's invoice and self-billed document for a period, still without numbers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from commonwatt.billing.accounts import rounded
from commonwatt.billing.caveats import implausible_readings
from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import DailyEnergy, Document, Line, Remark, total
from commonwatt.billing.invoicing.charges import charge_lines
from commonwatt.billing.invoicing.period import Period
from commonwatt.billing.invoicing.vat import VatRule
from commonwatt.billing.schemes.catalogue import with_scheme
from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import InputError, unknown
from commonwatt.model.community_data import CommunityData
from commonwatt.model.energy import implausible_reading


def draft_documents(period: Period) -> list[Document]:
    _require_known_members(period)
    implausible = set(_with_implausible_readings(period.community))
    drafts = []
    for member, days in period.members.items():
        blank = _blank(period, member, days, period.position.get(member) in implausible)
        drafts += [_invoice(period, blank), _self_billed(period, blank)]
    return [draft for draft in with_scheme(period, drafts) if draft.lines]


def _with_implausible_readings(community: CommunityData) -> Iterator[int]:
    """Readings from outside a membership may be someone else's, so they do not count."""
    for at in implausible_readings(community):
        own = slice(community.membership.first[at], community.membership.stop[at])
        for kwh in (community.demand, community.supply) if own.start < own.stop else ():
            if implausible_reading(kwh[:, at][own], community.interval_hours) is not None:
                yield at


def _blank(period: Period, member: str, days: Days, is_implausible: bool) -> Document:
    setup, community, at = period.setup, period.community, period.position.get(member, -1)
    remarks = [
        Remark(key, counts={"intervals": len(found[at])})
        for key, found in (("missing", community.missing), ("estimated", community.estimated))
        if at in found
    ]
    return Document(
        kind="invoice",
        member=member,
        days=days,
        currency=setup.currency,
        language=setup.language(member),
        issuer=setup.issuer,
        party=setup.party(member),
        meters=tuple(period.assignment.meters.get(member, ())),
        lines=(),
        remarks=(*remarks, *([Remark("implausible")] if is_implausible else ())),
        note=setup.billing.note,
    )


def _invoice(period: Period, blank: Document) -> Document:
    charges = list(_charges(period, blank))
    if (at := period.position.get(blank.member)) is None:
        return replace(blank, lines=tuple(charges))
    totals, rows = period.totals, blank.days.within(period.days)
    spans = VatRule.of(period.setup, blank.member, "invoice").spans(blank.days)
    energy, fees = totals.purchases(at, spans), totals.fees(at, spans)
    by_retailer = period.setup.billing.fees_billed_by == "retailer"
    one_off = replace(blank, lines=tuple(charges)).one_off
    cost = total(line.net for line in (*energy, *fees, *charges)) - one_off
    return replace(
        blank,
        lines=(*energy, *(() if by_retailer else fees), *charges),
        saving=rounded(totals.avoided_cost[rows, at].sum()) - cost if energy else None,
        energy=_by_day(totals.bought[rows, at], totals.demand[rows, at]),
    )


def _self_billed(period: Period, blank: Document) -> Document:
    draft = replace(blank, kind="self-billed")
    if (at := period.position.get(blank.member)) is None:
        return draft
    totals, rows = period.totals, blank.days.within(period.days)
    lines = totals.sales(at, VatRule.of(period.setup, blank.member, draft.kind).spans(blank.days))
    forgone = rounded(totals.forgone_revenue[rows, at].sum())
    return replace(
        draft,
        lines=tuple(lines),
        saving=total(line.net for line in lines) - forgone,
        energy=_by_day(totals.sold[rows, at], totals.supply[rows, at]),
    )


def _charges(period: Period, blank: Document) -> Iterator[Line]:
    member, joined = blank.member, period.joining_day(blank.member)
    for charge in period.setup.billing.charges:
        if charge.members is None or member in charge.members:
            vat = VatRule.of(period.setup, member, "invoice", charge.vat)
            yield from charge_lines(charge, blank.days, joined, len(blank.meters), vat)


def _by_day(local: FloatArray, metered: FloatArray) -> DailyEnergy | None:
    if not metered.any():
        return None
    return DailyEnergy(local.round(3).tolist(), np.maximum(metered - local, 0).round(3).tolist())


def _require_known_members(period: Period) -> None:
    known = period.position | period.setup.settings.members
    for charge in period.setup.billing.charges:
        for member in charge.members or ():
            if member not in known:
                raise InputError(
                    f"{period.setup.path}, the charge {charge.name!r}: "
                    f"{unknown('member', member, known)}"
                )
