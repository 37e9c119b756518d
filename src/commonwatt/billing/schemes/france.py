"""France: producers sell to consumers directly, and the organiser bills in their names."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from commonwatt.analysis.detail import cleared_again
from commonwatt.billing.documents.model import Document, Line, Principal, total
from commonwatt.billing.invoicing.energy import Tally
from commonwatt.billing.invoicing.period import Period
from commonwatt.billing.invoicing.vat import EXEMPT, VatRule
from commonwatt.billing.schemes.inputs import parts_of, require_members
from commonwatt.core.errors import InputError
from commonwatt.io.config.scheme_settings import France
from commonwatt.model.allocation import list_trades

_PAIRS_AT_ONCE = 4_000_000


def sold_directly(period: Period, scheme: France, drafts: Sequence[Document]) -> list[Document]:
    """Give an invoice for each producer and consumer, and each producer a statement of those."""
    tallies, found = _by_producer(period, scheme), []
    invoices: dict[str, list[Document]] = {}
    for draft in (each for each in drafts if each.kind == "invoice"):
        direct = {name: _invoice(period, draft, name, own) for name, own in tallies.items()}
        direct = {name: each for name, each in direct.items() if each.lines}
        for name, each in direct.items():
            invoices.setdefault(name, []).append(each)
        own = replace(draft, lines=tuple(line for line in draft.lines if line.item != "bought"))
        # The chart and the saving are about all of a member's energy, so they stand only once.
        documents = [*filter(lambda each: each.lines, [own]), *direct.values()]
        for first in documents[:1]:
            saving = _saving(draft, draft.net - total(each.net for each in documents))
            documents[0] = replace(first, saving=saving, energy=draft.energy)
        found += documents
    for draft in (each for each in drafts if each.kind == "self-billed"):
        sales = invoices.get(draft.member, [])
        saving = _saving(draft, total(each.net for each in sales) - draft.net)
        lines = tuple(_collected(draft, sales))
        found.append(replace(draft, statement="sales", lines=lines, saving=saving))
    return found


def _by_producer(period: Period, scheme: France) -> dict[str, list[Tally]]:
    """Give each producer's kWh at each price, by day and consumer."""
    run, totals, names = period.run, period.totals, period.community.names
    design = run.design
    if design.mechanism.name != "fixed" or design.options["price"] is None or design.congestion:
        raise InputError(
            'a consumer pays what the producer gets, so set design = { mechanism = "fixed", '
            "price = 0.12 }. The organiser's own income is a charge or the local_fee."
        )
    require_members(period, scheme.prices, "prices")
    parts, tallies = {}, {}
    for seller in np.flatnonzero(totals.sold.any(axis=0)).tolist():
        price = scheme.prices.get(names[seller], design.options["price"])
        parts[seller] = parts_of(period, price, f"the price of {names[seller]!r}")
        tallies[seller] = totals.tallies_for(parts[seller], len(names))
    max_rows = max(1, _PAIRS_AT_ONCE // (len(names) * max(len(parts), 1)))
    for flows, _, allocation in cleared_again(run, slice(0, len(period.community.axis)), max_rows):
        trades = list_trades(allocation)
        rows, sellers, buyers = (
            np.asarray(each, np.intp) for each in (trades.interval, trades.seller, trades.buyer)
        )
        for seller in parts:
            own = (sellers == seller) & (buyers != seller)  # nobody invoices themselves
            at, kwh = flows.span.start + rows[own], np.asarray(trades.kwh)[own]
            cells = totals.day_of_interval[at], buyers[own]
            for part, tally in zip(parts[seller], tallies[seller], strict=True):
                np.add.at(tally.kwh, cells, kwh * part.share[at])
                np.add.at(tally.money, cells, kwh * part.cost[at])
    return {names[seller]: own for seller, own in tallies.items()}


def _invoice(period: Period, draft: Document, producer: str, tallies: list[Tally]) -> Document:
    lines: tuple[Line, ...] = ()
    if (at := period.position.get(draft.member)) is not None:
        spans = VatRule.of(period.setup, producer, "self-billed").spans(draft.days)
        if any(vat.category == "AE" for _, vat in spans):
            raise InputError(
                f"{producer!r} sells to consumers, where no reverse charge applies. Change its "
                "vat_status."
            )
        lines = tuple(period.totals.lines("bought", tallies, at, spans))
    principal = Principal(producer, period.setup.party(producer))
    return replace(draft, principal=principal, lines=lines, saving=None, energy=None)


def _collected(statement: Document, invoices: Sequence[Document]) -> Iterator[Line]:
    """The VAT is the sum of that on the invoices. Computed anew, it could differ by cents."""
    for invoice in invoices:
        for line in invoice.lines:
            name = ", ".join(filter(None, (invoice.party.name, line.name)))
            yield replace(line, item="collected", name=name, vat=EXEMPT)
    if vat := total(each.vat for each in invoices):
        yield Line(
            item="collected_vat",
            days=statement.days,
            quantity=Decimal(1),
            unit="piece",
            price=vat,
            net=vat,
            vat=EXEMPT,
        )


def _saving(draft: Document, more: Decimal) -> Decimal | None:
    return None if draft.saving is None else draft.saving + more
