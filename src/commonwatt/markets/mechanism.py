"""An entry of the catalogue, what it discloses, and the same with its options set."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Literal, NoReturn, cast, get_args

from pydantic import Field

from commonwatt.core.errors import InputError, suggestion, unknown
from commonwatt.core.options import Option, options_of
from commonwatt.markets.auctions.clearing import Matching
from commonwatt.markets.auctions.learning import Learned, learn_limits
from commonwatt.markets.auctions.placing import Bids
from commonwatt.markets.auctions.strategies import StrategicBook
from commonwatt.model.allocation import Allocation, Rounds
from commonwatt.model.book import Book
from commonwatt.model.member_columns import is_custom
from commonwatt.model.price_schedule import PriceSchedule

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
    """Who must be told what, so that a market can clear.

    The author of a `Mechanism` declares it, and reports show it. Nothing is measured. The
    kinds of data follow Tables 5 and 6 of [1]_, with tariffs added.

    The first six parameters each name who is told: "nobody", "manager" or "manager and
    members".

    Parameters
    ----------
    net_metered_load : str, default "nobody"
        Who learns each member's load less generation.
    tariffs : str, default "nobody"
        Who learns each member's buy and sell prices.
    trading_volumes : str, default "nobody"
        Who learns the kWh that each member trades.
    preferences : str, default "nobody"
        Who learns each member's preferences.
    asset_specifications : str, default "nobody"
        Who learns the type and size of each member's assets.
    asset_demand : str, default "nobody"
        Who learns the demand of each single asset.
    detail : {"none", "low", "medium", "high"}
        How detailed the shared data is.
    complexity : {"none", "low", "medium", "high"}
        How hard the method is to follow.
    price_transparency : str
        A sentence on what a member needs in order to check an interval's price.

    References
    ----------
    .. [1] Dynge, M. F., Berg, K., Bjarghov, S. and Cali, Ü. (2023). Local electricity
       market pricing mechanisms' impact on welfare distribution, privacy and transparency.
       Applied Energy.

    Examples
    --------
    >>> import commonwatt as cw
    >>> disclosure = cw.Disclosure(
    ...     net_metered_load="manager",
    ...     detail="low",
    ...     complexity="low",
    ...     price_transparency="Needs total supply and demand.",
    ... )
    >>> disclosure.net_metered_load, disclosure.tariffs
    ('manager', 'nobody')
    """

    net_metered_load: Audience = "nobody"
    tariffs: Audience = "nobody"
    trading_volumes: Audience = "nobody"
    preferences: Audience = "nobody"
    asset_specifications: Audience = "nobody"
    asset_demand: Audience = "nobody"
    detail: Level
    complexity: Level
    price_transparency: str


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
Deviations = Literal["tariff", "pool"]
DEVIATION_DESCRIPTIONS = {
    "tariff": "The market clears the day before, on forecasts. Members settle their deviations "
    "at their own tariffs.",
    "pool": "The market clears the day before, on forecasts. Members trade their deviations in a "
    "pool after delivery.",
}
FORECAST_DAYS = Option(
    "forecast_days",
    Annotated[int, Field(ge=1, le=60, description="The past days whose mean is the forecast.")],
    7,
)


@dataclass(frozen=True)
class Mechanism:
    """A market design: the function that clears the market, and what is declared about it.

    `catalogue` gives the built-in mechanisms. `clear` takes a plain function too, so make a
    Mechanism only to declare promises or to add the optional functions below. Those
    functions get the options as keyword arguments.

    Parameters
    ----------
    name : str
        The name in tables and messages.
    rule : callable
        ``rule(book, **options)`` turns a `Book` into an `Allocation`. Its further
        parameters are the mechanism's options, and values are checked against their
        annotations. It is called for many Books on several threads, so it must keep no
        state.
    title : str, default ""
        A few plain words, which reports show beside the name.
    description : str, default ""
        One sentence that a member would understand.
    family : str, default "own"
        The group under which the mechanism is listed.
    source : str, default ""
        The paper that the design comes from.
    balanced_budget : bool, default False
        Promises that the community keeps no money over the whole period. The audit checks
        it.
    nobody_worse_off : bool, default False
        Promises that trading raises no member's bill. The audit checks it.
    disclosure : Disclosure, optional
        Who must be told what.
    survey : callable, optional
        ``survey(books, **options)`` sees all Books before any is cleared. Its result is
        passed to `rule`, `explain` and `rounds`, just before the options.
    additive : callable, optional
        With a `survey`, ``additive(**options)`` returns True if the bills of single months
        add up to the bill of their year. Otherwise `settle` warns that they do not.
    check : callable, optional
        ``check(**options)`` runs before any work, and raises `InputError` if the options do
        not fit together.
    explain : callable, optional
        ``explain(book, member, **options)`` gives sentences for `Outcome.explain`. The Book
        has one interval, and `member` is a column of it or None.
    may_lose : callable, optional
        ``may_lose(**options)`` returns True if these options lift the promise
        `nobody_worse_off`.
    deterministic : bool, default False
        Declares that the seed changes nothing, so that `compare` tries only one.
    comparison_limit : int, optional
        With more members than this, `compare` leaves the mechanism out unless you name it.
    member_limit : int, optional
        With more members than this, the mechanism is refused.
    slow : callable, optional
        ``slow(**options)`` returns True if one interval takes long. Intervals are then
        cleared one by one, and the rule may use `Book.threads`. No interval's result may
        depend on another's.
    discloses : callable, optional
        ``discloses(**options)`` returns the `Disclosure`, if that depends on the options.
    member_columns : type, optional
        A dataclass with a field for each column of the members table that the mechanism
        adds. Names must start with ``custom_``. Values are checked against the field's
        type, and empty cells take its default. The rule finds them in `Book.traits`.
    rounds : callable, optional
        ``rounds(book, **options)`` returns the `Rounds` of a Book of one interval, for
        `Outcome.rounds`.
    matching : callable, optional
        ``matching(**options)`` returns the `Matching` for congestion management, or raises
        `InputError` to refuse it. By default, trades are cut pro rata at the mechanism's
        price for each side. A design with other prices by member is refused.

    Examples
    --------
    Half of the gap between the tariffs is 0.10, which the school gains on each of 5 kWh.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> def split(book, seller_part: float = 0.25):
    ...     corridor = cw.find_corridor(book)
    ...     return corridor.trade_at(corridor.floor + seller_part * corridor.width)
    >>> mechanism = cw.Mechanism("split", split, balanced_budget=True, deterministic=True)
    >>> mechanism.options
    {'seller_part': {'type': 'number', 'default': 0.25}}
    >>> cw.clear(community, mechanism, seller_part=0.5).members["saving"].round(2).to_dict()
    {'bakery': 0.5, 'school': 0.5}

    The next mechanism reads a column of its own. Its price is the mean of the school's
    0.29 and the default of 0.15 for the bakery.

    >>> from dataclasses import dataclass
    >>> @dataclass
    ... class Columns:
    ...     custom_price: float = 0.15
    >>> def mean_wish(book):
    ...     return cw.find_corridor(book).trade_at(book.traits["custom_price"].mean())
    >>> wishes = pd.DataFrame({"custom_price": {"school": 0.29}})
    >>> prices = {"buy_price": 0.30, "sell_price": 0.10}
    >>> community = cw.Community(load, generation, members=wishes, **prices)
    >>> mechanism = cw.Mechanism("mean wish", mean_wish, member_columns=Columns)
    >>> cw.clear(community, mechanism).intervals["price"].round(2).tolist()
    [0.22, 0.22]
    """

    name: str
    rule: Callable[..., Allocation]
    _: KW_ONLY
    title: str = ""
    description: str = ""
    family: str = "own"
    source: str = ""
    balanced_budget: bool = False
    nobody_worse_off: bool = False
    disclosure: Disclosure | None = None
    survey: Callable[..., Any] | None = None
    additive: Callable[..., bool] | None = None
    check: Callable[..., None] | None = None
    explain: Callable[..., Iterable[str]] | None = None
    may_lose: Callable[..., bool] | None = None
    deterministic: bool = False
    comparison_limit: int | None = None
    member_limit: int | None = None
    slow: Callable[..., bool] | None = None
    discloses: Callable[..., Disclosure] | None = None
    member_columns: type | None = None
    rounds: Callable[..., Rounds] | None = None
    matching: Callable[..., Matching] | None = None

    @property
    def options(self) -> dict[str, dict[str, Any]]:
        """A JSON Schema for each option, by name: its type, bounds, default and description."""
        return {name: option.schema() for name, option in typed_options(self).items()}

    @property
    def required_options(self) -> list[str]:
        """The names of the options that have no default."""
        return [name for name, option in typed_options(self).items() if option.required]


def typed_options(mechanism: Mechanism) -> dict[str, Option]:
    """Give the rule's options. They are kept, as checking a type is slow the first time."""
    kept = vars(mechanism)
    if "_options" not in kept:
        kept["_options"] = options_of(mechanism.rule, skip=2 if mechanism.survey else 1)
    return cast(dict[str, Option], kept["_options"])


def is_auction(mechanism: Mechanism) -> bool:
    """Tell whether it has a `matching`, and the built-in auctions' option `bids`."""
    bids = typed_options(mechanism).get("bids")
    if mechanism.matching is None or bids is None:
        return False
    return bids.annotation == Bids or Bids in get_args(bids.annotation)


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
    deviations: Deviations | None = None
    """If it is set, the market clears the day before."""
    forecast_days: int = FORECAST_DAYS.default

    @property
    def settings(self) -> dict[str, Any]:
        """The options, with those that any mechanism takes, if they are set."""
        managed = {"congestion": self.congestion} if self.congestion else {}
        charged = {"charge": self.charge} if self.congestion == "price-signal" else {}
        ahead = {"deviations": self.deviations, "forecast_days": self.forecast_days}
        written = {key: each.written for key, each in self.schedules.items()}
        return {**self.options} | written | managed | charged | (ahead if self.deviations else {})

    @property
    def schedules(self) -> dict[str, PriceSchedule]:
        """The options that are prices by time. The simulation lays them over the community."""
        return {key: each for key, each in self.options.items() if isinstance(each, PriceSchedule)}

    @property
    def description(self) -> str:
        managed = METHOD_DESCRIPTIONS[self.congestion] if self.congestion else ""
        ahead = DEVIATION_DESCRIPTIONS[self.deviations] if self.deviations else ""
        return " ".join(filter(None, (self.mechanism.description, managed, ahead))).strip()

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
    def bids(self) -> Bids | None:
        """Where an auction's limit prices come from. None for any other design."""
        return self.options["bids"] if is_auction(self.mechanism) else None

    @property
    def nobody_worse_off(self) -> bool:
        """Whether the mechanism promises this under these options."""
        if self.deviations:
            return False
        may_lose = self.mechanism.may_lose
        return self.mechanism.nobody_worse_off and not (may_lose and may_lose(**self.options))

    @property
    def member_columns(self) -> dict[str, Option]:
        declared = self.mechanism.member_columns
        columns = options_of(declared, skip=0) if declared else {}
        if declared and not columns:
            raise InputError(
                f"mechanism {self.mechanism.name!r}: its member_columns has no fields. Put "
                "@dataclass above that class."
            )
        for name in columns:
            if not is_custom(name):
                raise InputError(
                    f"mechanism {self.mechanism.name!r} declares the member column {name!r}. "
                    f"Name it custom_{name}."
                )
        return columns

    @property
    def is_additive(self) -> bool:
        """Whether months add up to their year. A forecast needs the days before."""
        return not (self.deviations or self.needs_whole_period)

    @property
    def needs_whole_period(self) -> bool:
        """Whether it takes prices, shares or limits from all of the period."""
        additive = self.mechanism.additive
        is_by_part = self.mechanism.survey is None or bool(additive and additive(**self.options))
        return self.bids == "learned" or not is_by_part

    @property
    def is_slow(self) -> bool:
        return bool(self.mechanism.slow and self.mechanism.slow(**self.options))

    @property
    def disclosure(self) -> Disclosure | None:
        discloses = self.mechanism.discloses
        declared = discloses(**self.options) if discloses else self.mechanism.disclosure
        if declared and self.deviations == "pool":
            needed = ("net_metered_load", "tariffs")
            told: Any = {kind: "manager" for kind in needed if getattr(declared, kind) == "nobody"}
            return replace(declared, **told)
        return declared

    def require_at_most(self, members: int) -> None:
        if (limit := self.mechanism.member_limit) is not None and members > limit:
            raise InputError(
                f"mechanism {self.mechanism.name!r} takes at most {limit:,} members, and the "
                f"community has {members:,}. Choose another mechanism."
            )

    def prepare(self, books: Iterable[Book]) -> Rule:
        """Give the function that clears each block, after any survey and any learning."""
        mechanism, options = self.mechanism, self.options
        surveyed = (mechanism.survey(books, **options),) if mechanism.survey else ()
        learned = learn_limits(books, self.matching) if self.bids == "learned" else None
        return Rule(self, surveyed, learned)


@dataclass(frozen=True, eq=False)
class Rule:
    """A design that is ready to clear any block."""

    design: Design
    surveyed: tuple[Any, ...]
    learned: Learned | None = None

    def with_strategies(self, book: Book) -> Book:
        """Add what the members have learned, from which their limits are drawn."""
        return StrategicBook.of(book, self.learned.chances) if self.learned else book

    def __call__(self, book: Book) -> Allocation:
        book = self.with_strategies(book)
        return self.design.mechanism.rule(book, *self.surveyed, **self.design.options)

    def explain(self, book: Book, member: int | None) -> list[str]:
        """Give the mechanism's own account of one interval, or else its description."""
        mechanism = self.design.mechanism
        if mechanism.explain is None:
            return [
                f"This mechanism gives no account of its steps. {mechanism.description}".strip()
            ]
        book = self.with_strategies(book)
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


_FOR_ANY = ("congestion", "deviations", "forecast_days")


def configure(label: str, mechanism: Mechanism, given: Mapping[str, Any]) -> Design:
    """Check the given options and fill in the defaults."""
    name, known, given = mechanism.name, typed_options(mechanism), dict(given)
    if not (mechanism.matching is None or callable(mechanism.matching)):
        raise InputError(f"mechanism {name!r}: write matching=lambda **options: Matching(...).")
    congestion, charge, deviations = (
        _one_of(words, given.pop(key, None) if key not in known else None, f"{name!r}: {key}")
        for key, words in (("congestion", Method), ("charge", Charge), ("deviations", Deviations))
    )
    if charge and congestion != "price-signal":
        raise InputError(f"mechanism {name!r}: charge needs congestion=price-signal. Add that.")
    days = FORECAST_DAYS.default
    if "forecast_days" in given.keys() - known.keys():
        if not deviations:
            raise InputError(
                f"mechanism {name!r}: forecast_days needs deviations=tariff or deviations=pool. "
                "Add one."
            )
        days = FORECAST_DAYS.checked(given.pop("forecast_days"), f"mechanism {name!r}")
    if deviations and isinstance(key := given.get("key"), str) and key == "given":
        raise InputError(
            f"mechanism {name!r}: the grid operator allocates after delivery, so key=given cannot "
            "clear the day before. Choose another key, or leave deviations out."
        )
    own_limits = None
    if mechanism.matching and "bids" in known and hasattr(given.get("bids"), "items"):
        own_limits, given["bids"] = given["bids"], "own"
    for key in given:
        if key not in known:
            hint = suggestion(key, [each for each in _FOR_ANY if key.lower()[:3] == each[:3]])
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
    design = Design(
        label, mechanism, values, congestion, charge or "virtual", own_limits, deviations, days
    )
    if congestion:
        _ = design.matching  # it refuses what cannot be managed, before any work starts
    return design


def _one_of(words: Any, given: object, location: str) -> Any:
    if given is None or given == "none":
        return None
    if given not in get_args(words):
        raise InputError(f"mechanism {location}: {unknown('value', str(given), get_args(words))}")
    return given
