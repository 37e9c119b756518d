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
    from commonwatt.engine.stability import Stability
    from commonwatt.engine.storage import Storage
    from commonwatt.example import example_community
    from commonwatt.generators.community import generate_community
    from commonwatt.generators.market import generate_market
    from commonwatt.markets import Negotiation, negotiate, write_market
    from commonwatt.mechanisms.catalogue import catalogue
    from commonwatt.mechanisms.corridor import Corridor, find_corridor
    from commonwatt.mechanisms.disclosure import Disclosure
    from commonwatt.mechanisms.mechanism import Mechanism
    from commonwatt.model.allocation import Allocation, Trades
    from commonwatt.model.book import Book
    from commonwatt.model.community import Community
    from commonwatt.model.errors import AuditError, InfeasibleError, InputError, InputWarning
    from commonwatt.negotiation.agents import Agent, Asset
    from commonwatt.negotiation.formats.reading import read_market
    from commonwatt.negotiation.links import Link
    from commonwatt.negotiation.market import Market
    from commonwatt.negotiation.problem import Problem, Solution
    from commonwatt.readers.community_file import read_community
    from commonwatt.readers.file_summary import FileSummary, check_file
    from commonwatt.report.rounds_page import write_rounds
    from commonwatt.starter import init_community
    from commonwatt.studies.result import Sweep
    from commonwatt.studies.sweeping import sweep

__version__ = VERSION

__all__ = [
    "Agent",
    "Allocation",
    "Asset",
    "AuditError",
    "Book",
    "Community",
    "Comparison",
    "Corridor",
    "Disclosure",
    "Explanation",
    "FileSummary",
    "InfeasibleError",
    "InputError",
    "InputWarning",
    "Link",
    "Market",
    "Mechanism",
    "Negotiation",
    "Outcome",
    "Problem",
    "Settlement",
    "Solution",
    "Stability",
    "Storage",
    "Sweep",
    "Trades",
    "catalogue",
    "check_file",
    "clear",
    "compare",
    "example_community",
    "find_corridor",
    "generate_community",
    "generate_market",
    "init_community",
    "negotiate",
    "read_community",
    "read_market",
    "settle",
    "sweep",
    "write_market",
    "write_rounds",
]

# Names load on first use, so that `commonwatt --help` waits for neither pandas nor Numba.
_HOMES = {
    "Agent": "negotiation.agents",
    "Allocation": "model.allocation",
    "Asset": "negotiation.agents",
    "AuditError": "model.errors",
    "Book": "model.book",
    "Community": "model.community",
    "Comparison": "comparison",
    "Corridor": "mechanisms.corridor",
    "Disclosure": "mechanisms.disclosure",
    "Explanation": "engine.explanation",
    "FileSummary": "readers.file_summary",
    "InfeasibleError": "model.errors",
    "InputError": "model.errors",
    "InputWarning": "model.errors",
    "Link": "negotiation.links",
    "Market": "negotiation.market",
    "Mechanism": "mechanisms.mechanism",
    "Negotiation": "markets",
    "Outcome": "engine.outcome",
    "Problem": "negotiation.problem",
    "Settlement": "billing.settlement",
    "Solution": "negotiation.problem",
    "Stability": "engine.stability",
    "Storage": "engine.storage",
    "Sweep": "studies.result",
    "Trades": "model.allocation",
    "catalogue": "mechanisms.catalogue",
    "check_file": "readers.file_summary",
    "clear": "engine.outcome",
    "compare": "comparison",
    "example_community": "example",
    "find_corridor": "mechanisms.corridor",
    "generate_community": "generators.community",
    "generate_market": "generators.market",
    "init_community": "starter",
    "negotiate": "markets",
    "read_community": "readers.community_file",
    "read_market": "negotiation.formats.reading",
    "settle": "billing.settlement",
    "sweep": "studies.sweeping",
    "write_market": "markets",
    "write_rounds": "report.rounds_page",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
