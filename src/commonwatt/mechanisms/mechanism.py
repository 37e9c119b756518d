"""An entry of the catalogue, and the same with its options set."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

from commonwatt.mechanisms.disclosure import Disclosure
from commonwatt.mechanisms.options import Option, options_of
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book
from commonwatt.model.errors import InputError, unknown


@dataclass(frozen=True)
class Mechanism:
    """A market design: its function, and what is declared of it."""

    name: str
    rule: Callable[..., Allocation]
    """A pure function from a Book to an Allocation. Its keyword parameters are the options."""
    _: KW_ONLY
    summary: str = ""
    """One sentence that a member would understand."""
    family: str = "own"
    source: str = ""
    balanced_budget: bool = False
    """Promises that the community keeps no money over the whole period. The audit checks it."""
    nobody_worse_off: bool = False
    """Promises that no bill is higher than it would be alone. The audit checks it."""
    disclosure: Disclosure | None = None
    survey: Callable[..., Any] | None = None
    """For a design that must see the whole period first. It gets an iterable of all Books and
    the options. What it returns is the rule's second argument."""
    check: Callable[..., None] | None = None
    """Gets the options before any work starts, and raises InputError if they do not fit."""
    explain: Callable[..., Iterable[str]] | None = None
    """Says in sentences how the price and the quantities came about. It gets a Book of one
    interval, the position of the member that asks or None, and then what the rule gets."""
    may_lose: Callable[..., bool] | None = None
    """Gets the options, and tells whether they lift the promise that nobody is worse off."""

    @cached_property
    def _options(self) -> dict[str, Option]:
        return options_of(self.rule, skip=2 if self.survey else 1)

    @property
    def options(self) -> dict[str, dict[str, Any]]:
        """A JSON Schema for each option: its type, bounds, default and description."""
        return {name: option.schema() for name, option in self._options.items()}

    @property
    def required_options(self) -> list[str]:
        """The options that have no default."""
        return [name for name, option in self._options.items() if option.required]


@dataclass(frozen=True, eq=False)
class Design:
    """A mechanism with a checked value for each of its options."""

    label: str
    mechanism: Mechanism
    options: Mapping[str, Any]

    @property
    def nobody_worse_off(self) -> bool:
        """Whether the mechanism promises this under these options."""
        may_lose = self.mechanism.may_lose
        return self.mechanism.nobody_worse_off and not (may_lose and may_lose(**self.options))

    def prepare(self, books: Iterable[Book]) -> "Rule":
        """Give the function that clears each block, after a survey if the mechanism has one."""
        mechanism, options = self.mechanism, self.options
        surveyed = (mechanism.survey(books, **options),) if mechanism.survey else ()
        return Rule(self, surveyed)


@dataclass(frozen=True, eq=False)
class Rule:
    """A design that is ready to clear any block."""

    design: Design
    surveyed: tuple[Any, ...]

    def __call__(self, book: Book) -> Allocation:
        return self.design.mechanism.rule(book, *self.surveyed, **self.design.options)

    def explain(self, book: Book, member: int | None) -> list[str]:
        """Give the mechanism's own account of one interval, or else its summary."""
        mechanism = self.design.mechanism
        if mechanism.explain is None:
            return [f"This mechanism gives no account of its steps. {mechanism.summary}".strip()]
        return list(mechanism.explain(book, member, *self.surveyed, **self.design.options))


def configure(label: str, mechanism: Mechanism, given: Mapping[str, Any]) -> Design:
    """Check the given options and fill in the defaults."""
    name, known = mechanism.name, mechanism._options
    for key in given:
        if key not in known:
            raise InputError(f"mechanism {name!r}: {unknown('option', key, known)}")
    values = {}
    for key, option in known.items():
        if key not in given and option.required:
            raise InputError(
                f"mechanism {name!r} needs the option {key}. Write {name}:{key}=VALUE."
            )
        values[key] = option.checked(given[key], name) if key in given else option.default
    if mechanism.check:
        mechanism.check(**values)
    return Design(label, mechanism, values)
