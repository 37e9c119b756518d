"""Clear, compare and settle local electricity markets.

The names in `__all__` are public. Every module below this one is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from commonwatt.model.version import VERSION

if TYPE_CHECKING:
    from commonwatt.billing.settlement import Settlement, settle
    from commonwatt.comparison import Comparison, compare
    from commonwatt.engine.explanation import Explanation
    from commonwatt.engine.outcome import Outcome, clear
    from commonwatt.example import example_community
    from commonwatt.mechanisms.catalogue import catalogue
    from commonwatt.mechanisms.corridor import Corridor, find_corridor
    from commonwatt.mechanisms.disclosure import Disclosure
    from commonwatt.mechanisms.mechanism import Mechanism
    from commonwatt.model.allocation import Allocation, Trades
    from commonwatt.model.book import Book
    from commonwatt.model.community import Community
    from commonwatt.model.errors import AuditError, InputError, InputWarning
    from commonwatt.readers.community_file import read_community
    from commonwatt.readers.file_summary import FileSummary, check_file
    from commonwatt.starter import init_community

__version__ = VERSION

__all__ = [
    "Allocation",
    "AuditError",
    "Book",
    "Community",
    "Comparison",
    "Corridor",
    "Disclosure",
    "Explanation",
    "FileSummary",
    "InputError",
    "InputWarning",
    "Mechanism",
    "Outcome",
    "Settlement",
    "Trades",
    "catalogue",
    "check_file",
    "clear",
    "compare",
    "example_community",
    "find_corridor",
    "init_community",
    "read_community",
    "settle",
]

# Names load on first use, so that `commonwatt --help` waits for neither pandas nor Numba.
_HOMES = {
    "Allocation": "model.allocation",
    "AuditError": "model.errors",
    "Book": "model.book",
    "Community": "model.community",
    "Comparison": "comparison",
    "Corridor": "mechanisms.corridor",
    "Disclosure": "mechanisms.disclosure",
    "Explanation": "engine.explanation",
    "FileSummary": "readers.file_summary",
    "InputError": "model.errors",
    "InputWarning": "model.errors",
    "Mechanism": "mechanisms.mechanism",
    "Outcome": "engine.outcome",
    "Settlement": "billing.settlement",
    "Trades": "model.allocation",
    "catalogue": "mechanisms.catalogue",
    "check_file": "readers.file_summary",
    "clear": "engine.outcome",
    "compare": "comparison",
    "example_community": "example",
    "find_corridor": "mechanisms.corridor",
    "init_community": "starter",
    "read_community": "readers.community_file",
    "settle": "billing.settlement",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
