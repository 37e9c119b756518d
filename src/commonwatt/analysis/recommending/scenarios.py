"""The same designs in each season, and with tariffs a fifth up or down."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.analysis.outcome import Outcome
from commonwatt.analysis.recommending.choosing import Standing
from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.facade import data_of
from commonwatt.dispatch.schedule import Flows
from commonwatt.model.community_data import CommunityData
from commonwatt.model.tariffs import Price
from commonwatt.simulation.aggregation import MemberTotals, accumulate
from commonwatt.simulation.blocks import Blocks

SEASONS = (
    "from December to February",
    "from March to May",
    "from June to August",
    "from September to November",
)
_PRICE_LEVELS = {"with tariffs a fifth higher": 1.2, "with tariffs a fifth lower": 0.8}
_FEWEST_DAYS = 14


def seasons_in(community: CommunityData) -> list[int]:
    """Give the seasons of which there is enough data to judge by."""
    days = np.bincount(_season_of(community), minlength=4) * community.interval_hours / 24
    return np.flatnonzero(days >= _FEWEST_DAYS).tolist()


def standings_by_scenario(outcomes: Sequence[Outcome]) -> dict[str, list[Standing]]:
    """Agreed prices stay as they are, and so do the plans for devices."""
    community = data_of(outcomes[0]).community
    found: dict[str, list[Standing]] = {}
    if len(seasons := seasons_in(community)) > 1:
        by_design = [_by_season(outcome, community) for outcome in outcomes]
        found = {
            SEASONS[at]: _standings(outcomes, [each[at] for each in by_design]) for at in seasons
        }
    for words, factor in _PRICE_LEVELS.items():
        buy, sell = _scaled(community.buy, factor), _scaled(community.sell, factor)
        other = replace(community, buy=buy, sell=sell)
        found[words] = _standings(outcomes, [_by_season(each, other).sum(0) for each in outcomes])
    return found


def _standings(outcomes: Sequence[Outcome], gains: Sequence[FloatArray]) -> list[Standing]:
    pairs = zip(outcomes, gains, strict=True)
    return [Standing.of(outcome, each[:-1], float(each[-1])) for outcome, each in pairs]


def _scaled(price: Price, factor: float) -> Price:
    plus = None if price.plus is None else price.plus * factor
    return Price(price.table * factor, price.column, plus)


def _season_of(community: CommunityData) -> IntArray:
    months_since_january = community.axis.clock.astype("datetime64[M]").astype(np.intp)
    return (months_since_january + 1) % 12 // 3


def _by_season(outcome: Outcome, community: CommunityData) -> FloatArray:
    """Give a row a season: each member's saving, and then the community's margin."""
    data, season = data_of(outcome), _season_of(community)
    blocks = replace(data.run.blocks, community=community)
    run = replace(data.run, blocks=blocks)
    gains = np.zeros((len(SEASONS), len(community.names) + 1))

    def parts(flows: Flows) -> list[tuple[int, Flows]]:
        span = flows.span
        cuts = [span.start, *(span.start + 1 + np.flatnonzero(np.diff(season[span]))), span.stop]
        spans = map(slice, map(int, cuts), map(int, cuts[1:]))
        return [(season[each.start], flows.during(each)) for each in spans]

    def of_trade(flows: Flows) -> FloatArray:
        own = np.zeros(gains.shape)
        for at, part in parts(flows):
            book, allocation = (trading := run.trade(part)).book, trading.allocation
            own[at, :-1] += MemberTotals(*accumulate(book, allocation)[0]).saving
            own[at, -1] += 0.0 if allocation.margin is None else allocation.margin.sum()
        return own

    def bills(under: Blocks) -> FloatArray:
        own = np.zeros(gains.shape)
        for at, part in (each for flows in under.flows() for each in parts(flows)):
            buy, sell = community.buy.during(part.span), community.sell.during(part.span)
            own[at, :-1] += (part.demand * buy - part.supply * sell).sum(axis=0)
        return own

    gains += sum(blocks.map(of_trade))
    if data.schedule_alone is not blocks.schedule:
        gains += bills(blocks.under(data.schedule_alone)) - bills(blocks)
    return gains
