"""The platform of Baroche et al. (2019) tells agents apart by number, so names may repeat."""

from collections import Counter
from collections.abc import Mapping

from commonwatt.model.errors import listing


def distinct_names(by_number: Mapping[str, str]) -> tuple[dict[str, str], list[str]]:
    """Add the number to each name that is shared, and give a note if one was."""
    counts = Counter(by_number.values())
    names = {
        number: f"{name} ({number})" if counts[name] > 1 and name else name or f"Agent {number}"
        for number, name in by_number.items()
    }
    changed = [names[number] for number, name in by_number.items() if name and counts[name] > 1]
    note = f"Agents with different numbers share a name, so they are called {listing(changed)}."
    return names, [note] if changed else []
