"""What the treasurer should look at before issuing."""

from collections.abc import Iterator, Sequence

from commonwatt.billing.caveats import implausible_readings
from commonwatt.billing.documents.model import Document, Party
from commonwatt.billing.invoicing.overlooked import skipped_days, unread_files
from commonwatt.billing.invoicing.period import Period
from commonwatt.billing.invoicing.usual import unusual_readings
from commonwatt.billing.ledger.books import Books
from commonwatt.core.errors import listing
from commonwatt.model.gaps import TREATMENTS, by_member


def checks_of(period: Period, drafts: Sequence[Document], books: Books) -> list[str]:
    earlier = [each for days, each in books.periods.items() if days.last < period.days.first]
    found = [
        *_of_readings(period),
        *unusual_readings(period, earlier[-1].daily_kwh if earlier else {}),
        *_of_details(period, drafts),
        *_of_vat(period, drafts),
        *period.community.warnings,
        *skipped_days(period.setup, period.read, {*books.periods, period.days}),
        *unread_files(period.setup, books, period.days, period.sources),
    ]
    if not period.run.design.is_additive:
        found.append(
            f"Under {period.outcome.label}, a bill depends on the whole period, so twelve months "
            "do not add up to their year. Agree on one length of period, and always bill by that."
        )
    return list(dict.fromkeys(found))


def notes_of(period: Period) -> Iterator[str]:
    """The community's notes on the period are worded for comparisons, not for invoices."""
    community = period.community
    replaced = set(community.notes) - set(community.steady_notes)
    yield from (note for note in period.outcome.notes if note not in replaced)
    if some := [member for member, own in period.members.items() if own != period.days]:
        yield f"Billed only for their own days, as they joined or left: {listing(some)}."
    yield from period.notes


def checks_of_correction(changes: Sequence[Document]) -> Iterator[str]:
    """A rate that was overwritten for the future would change the past too."""
    cancelled = {each.cancels: each for each in changes if each.cancels}
    pairs = [(cancelled[each.replaces], each) for each in changes if each.replaces]
    for what, rates in (("VAT rates", _vat_rates), ("prices", _agreed_prices)):
        if members := dict.fromkeys(new.member for old, new in pairs if rates(new) - rates(old)):
            yield (
                f"The {what} differ from those that {listing(list(members))} had. If they changed "
                "only after this period, give the old and the new ones each a date."
            )


def _vat_rates(document: Document) -> set[object]:
    return {line.vat for line in document.lines}


def _agreed_prices(document: Document) -> set[object]:
    lines = (line for line in document.lines if line.unit != "piece" and not line.is_mean_price)
    return {(line.item, line.price) for line in lines}


def _of_readings(period: Period) -> Iterator[str]:
    community = period.community
    names, axis = community.names, community.axis
    if community.missing:
        yield f"Gaps {TREATMENTS[community.gap_rule]}: {by_member(community.missing, names, axis)}."
    if community.estimated:
        yield (
            "The grid operator's estimates are used as given: "
            f"{by_member(community.estimated, names, axis)}."
        )
    if cut_short := [member for member in names if _has_unstated_dates(period, member)]:
        yield (
            f"The grid operator's report lacks days of {listing(cut_short)}, which are not billed. "
            "Wait for the rest, or else set `joined` or `left`."
        )
    for at, reading in implausible_readings(community).items():
        if not any(repr(names[at]) in warning for warning in community.warnings):
            yield f"{names[at]!r} has an implausible reading: {reading}. Check the readings."


def _has_unstated_dates(period: Period, member: str) -> bool:
    stated, own = period.setup.section(member).model_extra or {}, period.members.get(member)
    if own is None:
        return not {"joined", "left"} & stated.keys()
    is_late, is_early = own.first > period.days.first, own.last < period.days.last
    return (is_late and "joined" not in stated) or (is_early and "left" not in stated)


def _of_details(period: Period, drafts: Sequence[Document]) -> Iterator[str]:
    setup = period.setup
    parties = {draft.member: draft.party for draft in drafts}
    sellers = {draft.member for draft in drafts if draft.kind == "self-billed"}
    for members, sentence in (
        (
            [member for member, party in parties.items() if not _has_address(party)],
            "There is no full address for {}. Add the street, postcode and town.",
        ),
        (
            [member for member, party in parties.items() if member in sellers and not party.iban],
            "There is no IBAN for {}, so sales cannot be paid out. Add it.",
        ),
        (
            [name for name, party in parties.items() if setup.billing.mail and not party.email],
            "There is no e-mail address for {}. Add it, or send these documents by post.",
        ),
        (
            [member for member in period.members if member not in period.position],
            "There is no meter for {}, so only charges are billed. If there is one, add `meters`.",
        ),
    ):
        if members:
            yield sentence.format(listing(members))
    if not setup.issuer.iban:
        yield "billing.issuer has no iban, so invoices cannot say where to pay. Add it."
    if not setup.issuer.creditor_id and any(party.mandate for party in parties.values()):
        yield "billing.issuer has no creditor_id, so the members' mandates cannot be used. Add it."


def _of_vat(period: Period, drafts: Sequence[Document]) -> Iterator[str]:
    setup = period.setup
    invoices = [draft for draft in drafts if draft.kind == "invoice" and not draft.principal]
    if any(draft.vat for draft in invoices):
        if not _has_tax_identity(setup.issuer):
            yield "billing.issuer charges VAT, but has no vat_id or tax_number. Add one."
    elif setup.settings.tariff.vat is None and setup.billing.issuer.vat_status != "exempt":
        yield (
            "No VAT rate is set, so the invoices say that they are exempt. Set vat under [tariff], "
            'or vat_status = "exempt" in billing.issuer.'
        )
    if members := [
        draft.principal.member if draft.principal else draft.member
        for draft in drafts
        if (draft.kind == "self-billed" or draft.principal)
        and any(line.vat.category != "E" for line in draft.lines)
        and not _has_tax_identity(draft.seller)
    ]:
        yield (
            f"Sales by {listing(sorted(set(members)))} are taxed, but there is no vat_id or "
            'tax_number. Add one, or for a household set vat_status = "exempt".'
        )


def _has_address(party: Party) -> bool:
    return bool(party.street and party.postcode and party.town)


def _has_tax_identity(party: Party) -> bool:
    return bool(party.vat_id or party.tax_number)
