"""An entry of the catalogue, what it discloses, and the same with its options set."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NoReturn, cast, get_args

from commonwatt.core.errors import InputError, suggestion, unknown
from commonwatt.core.options import Option, options_of
from commonwatt.markets.auctions.clearing import Matching
from commonwatt.model.allocation import Allocation, Rounds
from commonwatt.model.book import Book
from commonwatt.model.member_columns import is_custom

Audience = Literal["nobody", "manager", "manager and members"]
Level = Literal["none", "low", "medium", "high"]

# Tariffs are not among the paper's rows: there, everybody has the same public one.
DISCLOSED_DATA = {
    "net_metered_load": "Net metered load",
    "tariffs": "Tariffs",
    "trading_volumes": "Trading volumes",
    "preferences": "Preferences",
    "asset_specifications": "Type and size of assets",
    "asset_demand": "Demand of each asset",
}


@dataclass(frozen=True, kw_only=True)
class Disclosure:
    """Who must be told what for the market to clear. It is declared, not measured."""

    net_metered_load: Audience = "nobody"
    tariffs: Audience = "nobody"
    trading_volumes: Audience = "nobody"
    preferences: Audience = "nobody"
    asset_specifications: Audience = "nobody"
    asset_demand: Audience = "nobody"
    detail: Level
    """How fine the shared data is."""
    complexity: Level
    """How hard the method is to follow."""
    price_transparency: str
    """What a member needs in order to check an interval's price."""


Method = Literal["zonal", "flexibility", "price-signal", "central"]
Charge = Literal["virtual", "paid"]
METHOD_DESCRIPTIONS = {
    "zonal": "A trade is blocked as far as it would overload a line.",
    "flexibility": "Where trades would overload a line, the cheapest offers to trade more or less "
    "correct them.",
    "price-signal": "Where trades would overload a line, those that use it face the least charge "
    "that relieves it.",
    "central": "Where trades would overload a line, they are chosen centrally at the least cost.",
}


@dataclass(frozen=True)
class Mechanism:
    """A market design: its function, and what is declared of it."""

    name: str
    rule: Callable[..., Allocation]
    """A pure function from a Book to an Allocation. Its keyword parameters are the options."""
    _: KW_ONLY
    description: str = ""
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
    deterministic: bool = False
    """Declares that the seed changes nothing, so that a comparison need not try several."""
    comparison_limit: int | None = None
    """For a slow design: comparing the whole catalogue leaves it out of larger communities."""
    member_limit: int | None = None
    """A larger community is refused, and comparing the whole catalogue leaves the design out."""
    slow: Callable[..., bool] | None = None
    """Gets the options, and tells whether one interval takes long. Intervals are then cleared in
    turn, with progress after each, and the rule may use `Book.threads`. No interval's result may
    depend on another, as `commonwatt explain` clears only the one that is asked for."""
    discloses: Callable[..., Disclosure] | None = None
    """Gets the options, if `disclosure` depends on them."""
    member_columns: type | None = None
    """A dataclass whose fields, each named custom_..., are its columns of the members table."""
    rounds: Callable[..., Rounds] | None = None
    """Gets a Book of one interval and then what the rule gets, for `Outcome.rounds`."""
    matching: Callable[..., Matching] | None = None
    """Gets the options, and tells how to match around a line that is full; or raises
    InputError if that cannot be done. By default, pro rata at the mechanism's own prices."""

    @property
    def options(self) -> dict[str, dict[str, Any]]:
        """A JSON Schema for each option: its type, bounds, default and description."""
        return {name: option.schema() for name, option in typed_options(self).items()}

    @property
    def required_options(self) -> list[str]:
        """The options that have no default."""
        return [name for name, option in typed_options(self).items() if option.required]


def typed_options(mechanism: Mechanism) -> dict[str, Option]:
    """Give the rule's options. They are kept, as checking a type is slow the first time."""
    kept = vars(mechanism)
    if "_options" not in kept:
        kept["_options"] = options_of(mechanism.rule, skip=2 if mechanism.survey else 1)
    return cast(dict[str, Option], kept["_options"])


@dataclass(frozen=True, eq=False)
class Design:
    """A mechanism with a checked value for each of its options."""

    label: str
    mechanism: Mechanism
    options: Mapping[str, Any]
    congestion: Method | None = None
    charge: Charge = "virtual"
    own_limits: object = None
    """A table that was given as `bids`. The simulation lays it over the community."""

    @property
    def settings(self) -> dict[str, Any]:
        """The options, with those that say how lines are kept within their limits."""
        managed = {"congestion": self.congestion} if self.congestion else {}
        charged = {"charge": self.charge} if self.congestion == "price-signal" else {}
        return {**self.options, **managed, **charged}

    @property
    def description(self) -> str:
        managed = METHOD_DESCRIPTIONS[self.congestion] if self.congestion else ""
        return f"{self.mechanism.description} {managed}".strip()

    @property
    def matching(self) -> Matching:
        describe = self.mechanism.matching
        try:
            matching = describe(**self.options) if describe else Matching("pro rata")
            if not isinstance(matching, Matching):
                raise InputError(f"Its `matching` gave {matching!r}. Return a Matching.")
        except InputError as error:
            raise InputError(
                f"mechanism {self.mechanism.name!r} cannot be used with "
                f"congestion={self.congestion}. {error}"
            ) from None
        return matching

    @property
    def nobody_worse_off(self) -> bool:
        """Whether the mechanism promises this under these options."""
        may_lose = self.mechanism.may_lose
        return self.mechanism.nobody_worse_off and not (may_lose and may_lose(**self.options))

    @property
    def member_columns(self) -> dict[str, Option]:
        declared = self.mechanism.member_columns
        columns = options_of(declared, skip=0) if declared else {}
        for name in columns:
            if not is_custom(name):
                raise InputError(
                    f"mechanism {self.mechanism.name!r} declares the member column {name!r}. "
                    f"Name it custom_{name}."
                )
        return columns

    @property
    def is_slow(self) -> bool:
        return bool(self.mechanism.slow and self.mechanism.slow(**self.options))

    @property
    def disclosure(self) -> Disclosure | None:
        discloses = self.mechanism.discloses
        return discloses(**self.options) if discloses else self.mechanism.disclosure

    def require_at_most(self, members: int) -> None:
        if (limit := self.mechanism.member_limit) is not None and members > limit:
            raise InputError(
                f"mechanism {self.mechanism.name!r} takes at most {limit:,} members, and the "
                f"community has {members:,}. Choose another mechanism."
            )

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
        """Give the mechanism's own account of one interval, or else its description."""
        mechanism = self.design.mechanism
        if mechanism.explain is None:
            return [
                f"This mechanism gives no account of its steps. {mechanism.description}".strip()
            ]
        return list(mechanism.explain(book, member, *self.surveyed, **self.design.options))

    def rounds(self, book: Book) -> Rounds:
        mechanism = self.design.mechanism
        if mechanism.rounds is None:
            raise InputError(
                f"mechanism {self.design.label!r} has no prices by round. Use a game, or give "
                "your own Mechanism the hook `rounds`."
            )
        return mechanism.rounds(book, *self.surveyed, **self.design.options)


def refusing_congestion(owners: str) -> Callable[..., NoReturn]:
    """Give the `matching` of a mechanism without one price for all."""

    def refuse(**_: object) -> NoReturn:
        raise InputError(
            f"Its {owners} have prices of their own, so there is none for trades that are matched "
            "anew. Leave congestion out: flows are reported all the same."
        )

    return refuse


def configure(label: str, mechanism: Mechanism, given: Mapping[str, Any]) -> Design:
    """Check the given options and fill in the defaults."""
    name, known, given = mechanism.name, typed_options(mechanism), dict(given)
    congestion, charge = (
        _one_of(words, given.pop(key, None) if key not in known else None, f"{name!r}: {key}")
        for key, words in (("congestion", Method), ("charge", Charge))
    )
    if charge and congestion != "price-signal":
        raise InputError(f"mechanism {name!r}: charge needs congestion=price-signal. Add that.")
    own_limits = None
    if mechanism.matching and "bids" in known and hasattr(given.get("bids"), "items"):
        own_limits, given["bids"] = given["bids"], "own"
    for key in given:
        if key not in known:
            hint = suggestion(key, ["congestion"]) if key.lower().startswith("con") else ""
            fault = f"unknown option {key!r}. {hint}" if hint else unknown("option", key, known)
            raise InputError(f"mechanism {name!r}: {fault}")
    values = {}
    for key, option in known.items():
        if key not in given and option.required:
            raise InputError(
                f"mechanism {name!r} needs the option {key}. Write {name}:{key}=VALUE."
            )
        owner = f"mechanism {name!r}"
        values[key] = option.checked(given[key], owner) if key in given else option.default
    if mechanism.check:
        mechanism.check(**values)
    design = Design(label, mechanism, values, congestion, charge or "virtual", own_limits)
    if congestion:
        _ = design.matching  # it refuses what cannot be managed, before any work starts
    return design


def _one_of(words: Any, given: object, location: str) -> Any:
    if given is None or given == "none":
        return None
    if given not in get_args(words):
        raise InputError(f"mechanism {location}: {unknown('value', str(given), get_args(words))}")
    return given
