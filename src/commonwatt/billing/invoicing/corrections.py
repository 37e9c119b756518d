"""What must be issued so that the ledger says what today's drafts say."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from commonwatt.billing.documents.model import Document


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
