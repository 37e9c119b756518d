"""What must be issued so that the ledger says what today's drafts say."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal

from commonwatt.billing.documents.model import Cause, Document, total

_ROUNDING_KWH = Decimal("0.01")


def changes(
    standing: Iterable[Document], drafts: Iterable[Document], reissued: Collection[str] = ()
) -> list[Document]:
    """Give cancellations and new drafts, by member. Documents whose figures hold are left alone."""
    groups: dict[tuple[str, ...], tuple[list[Document], list[Document]]] = {}
    for side, documents in enumerate((drafts, standing)):
        for document in documents:
            seller = document.principal.member if document.principal else ""
            key = document.member, document.kind, seller
            groups.setdefault(key, ([], []))[side].append(document)
    found = []
    for (member, *_), (wanted, outdated) in groups.items():
        new = []
        for draft in wanted:
            same = next((each for each in outdated if each.has_figures_of(draft)), None)
            if same and member not in reissued:
                outdated.remove(same)
            else:
                new.append(draft)
        found += [each.cancellation() for each in outdated]
        for at, draft in enumerate(new):
            found.append(
                replace(draft, replaces=outdated[at].citation()) if at < len(outdated) else draft
            )
    return found


def explained(corrections: Sequence[Document], reason: str) -> list[Document]:
    """Say on each document why it is issued: by default, what has changed for its member."""
    by_member: dict[str, list[Document]] = {}
    for each in corrections:
        by_member.setdefault(each.member, []).append(each)
    causes = {member: _cause(own) for member, own in by_member.items()}
    return [replace(each, cause=causes[each.member], reason=reason) for each in corrections]


def _cause(documents: Sequence[Document]) -> Cause:
    """A cancellation's quantities are negative, so what has not changed adds up to nothing."""
    lines = [line for each in documents for line in each.lines]
    for item in {line.item for line in lines if line.unit == "kWh"} - {"fee", "congestion"}:
        if abs(total(line.quantity for line in lines if line.item == item)) > _ROUNDING_KWH:
            return "energy"
    old = (line for each in documents if each.cancels for line in each.lines)
    new = (line for each in documents if not each.cancels for line in each.lines)
    undone = (replace(line, quantity=-line.quantity, net=-line.net) for line in old)
    is_same = sorted(line.figures for line in undone) == sorted(line.figures for line in new)
    return "details" if is_same else "prices"
