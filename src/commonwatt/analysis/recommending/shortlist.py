"""`recommend`: compare the few designs that a community can bill by, and name one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np

from commonwatt.analysis.comparison import ForAll, rank_designs
from commonwatt.analysis.experiment import Experiment
from commonwatt.analysis.outcome import Outcome
from commonwatt.analysis.recommending.choosing import Priority
from commonwatt.analysis.recommending.fixed_price import PriceResponse
from commonwatt.analysis.recommending.recommendation import Recommendation
from commonwatt.core.errors import InputError, unknown
from commonwatt.core.progress import Progress
from commonwatt.markets.catalogue import choose
from commonwatt.markets.pricing.keys import KeyName
from commonwatt.model.community import Community
from commonwatt.model.community_data import CommunityData

_WITH_A_KEY = ("mmr", "imr:weight=0.75", "sdr-compensated")


def recommend(
    community: Community,
    *,
    priority: Priority = "balance",
    binding: bool = False,
    key: KeyName | None = None,
    dispatch: str = "self",
    threads: int | None = None,
    progress: Progress | None = None,
) -> Recommendation:
    """Compare the designs that a community can bill by, and name one.

    A design without losers always comes before one with losers. Of designs that nearly
    tie, the simplest is taken. docs/choosing.md gives the whole rule.

    Parameters
    ----------
    community : Community
        The members, their readings and their tariffs.
    priority : str, default "balance"
        What matters most.

        - "balance": the simplest design within 5 % of the largest saving.
        - "simplicity": the simplest design.
        - "saving": the largest saving.
        - "evenness": the most equal savings.
        - "producers": the largest saving for members who generate.
    binding : bool, default False
        Whether the grid operator's allocation is binding, so that only the price is open.
        The allocation in the data is used, or else the members' shares, or else the key
        "dynamic".
    key : str, optional
        The sharing key by which the grid operator allocates. It implies `binding`.
    dispatch : str, default "self"
        As for `clear`.
    threads : int, optional
        As for `clear`.
    progress : callable, optional
        As for `clear`.

    Returns
    -------
    Recommendation
        The design, the reasons, and up to two alternatives.

    Raises
    ------
    InputError
        If the priority or the key is unknown, or the community lacks the key's shares.

    Examples
    --------
    On one tariff all designs save the same, so the simplest wins.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> advice = cw.recommend(community)
    >>> advice.mechanism, advice.price_range
    ('fixed:price=0.2', (0.1, 0.3))
    """
    for name, word, words in (("priority", priority, Priority), ("key", key or "given", KeyName)):
        if word not in get_args(words):
            raise InputError(unknown(name, str(word), get_args(words)))
    experiment = Experiment.of(community, dispatch, 0, threads)
    data = experiment.blocks.community
    key = key or (_operators_key(data) if binding else None)
    unpriced = Outcome(experiment.run(experiment.blocks, choose(_with_key("fixed", key))))
    designs = [f"fixed:price={price:g}" for price in _prices(unpriced, priority)]
    labels = [_with_key(each, key) for each in (*designs, *_WITH_A_KEY)]
    comparison = rank_designs(
        experiment, labels if key else [*labels, "pool"], [0], ForAll(None, None, None), progress
    )
    remarks = tuple(_remarks(data, key))
    return replace(comparison, _priority=priority, _remarks=remarks).recommendation


def _remarks(community: CommunityData, key: KeyName | None) -> Iterator[str]:
    if key:
        how = "as the data gives it" if key == "given" else f"by the key {key}"
        yield f"The grid operator allocates the energy, {how}. Only the price is yours to choose."
    elif community.sharing.allocated is not None:
        yield (
            "The data includes the grid operator's allocation. If you must bill by it, say that "
            "it is binding: --binding, or binding=True."
        )


def _operators_key(community: CommunityData) -> KeyName:
    sharing = community.sharing
    if sharing.allocated is not None:
        return "given"
    if sharing.pair_shares is not None:
        return "per-pair"
    if sharing.shares is not None:
        return "per-interval"
    return "dynamic" if np.isnan(community.traits["share"]).all() else "static"


def _with_key(label: str, key: KeyName | None) -> str:
    return f"{label}{',' if ':' in label else ':'}key={key}" if key else label


def _prices(unpriced: Outcome, priority: Priority) -> list[float]:
    if (response := PriceResponse.of(unpriced)) is None:
        return []
    usual = response.most_even if priority == "evenness" else response.proposed
    return list(dict.fromkeys([usual, response.for_producers]))
