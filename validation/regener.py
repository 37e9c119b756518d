"""Hold the findings of Regener et al. (2022) against ours, and print docs/validation.md's tables.

A finding that differs is reported, and is no failure: the data is not the paper's.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import table
from villages import VILLAGES

import commonwatt as cw

SEEDS = 5
ALLOCATIONS = {
    "UN": "uniform-auction",
    "DR": "discriminatory-auction",
    "CC": "continuous",
    "CO": "continuous-open",
    "DC": "correlated-auction",
    "OP": "max-volume",
}
DESIGNS = {
    "CO+ZN": "continuous-open:congestion=zonal",
    "UN+FM": "uniform-auction:congestion=flexibility",
    "DC+PS": "correlated-auction:congestion=price-signal",
    "DC+PS, paid": "correlated-auction:congestion=price-signal,charge=paid",
    "CD": "max-volume:congestion=central",
}
UNMANAGED = dict(zip(DESIGNS, ("CO", "UN", "DC", "DC", "OP"), strict=True))
CONGESTED_SHARE = 0.1
"""The limit is the flow that `max-volume` passes in this share of its hours with a trade."""
CO_ABOVE_CC = "Volume: CO above CC, but not with wind"
CONTINUOUS_MORE_EQUAL = "Equality: CC and CO more equal than DR, but not with wind"
TABLE_3 = {
    "PV": (0.21, 0.21, 0.23, 0.24, 0.27, 0.27),
    "Biogas": (0.23, 0.23, 0.25, 0.27, 0.28, 0.28),
    "Wind": (0.95, 0.95, 0.95, 0.94, 0.95, 0.95),
}


class Results(NamedTuple):
    """One village's comparison, with a mean for each seeded indicator."""

    summary: pd.DataFrame
    spread: pd.DataFrame

    def above(self, indicator: str, higher: str, lower: str) -> bool:
        """Tell whether the whole intervals of all the first lie above those of all the second."""
        spread = self.spread.xs(indicator, level="indicator")
        return spread["low"][higher.split("|")].min() > spread["high"][lower.split("|")].max()

    def equal(self, indicator: str, one: str, other: str) -> bool:
        return bool(np.isclose(*self.summary[indicator][[one, other]], rtol=1e-9))

    def loss(self, indicator: str, design: str) -> float:
        return 1 - self.summary[indicator][design] / self.summary[indicator][UNMANAGED[design]]


def with_a_line(community: cw.Community) -> cw.Community:
    """Split the members at random into two zones."""
    names = np.random.default_rng(0).permutation(community.members.index)
    zones = {"one": names[::2], "other": names[1::2]}
    free = cw.clear(community.with_lines([("one", "other", np.inf)], zones), "max-volume")
    flows = free.flows()["contracted_kw"].abs()[free.intervals["traded_kwh"].to_numpy() > 0]
    return community.with_lines([("one", "other", flows.quantile(1 - CONGESTED_SHARE))], zones)


def findings(r: Results) -> Iterator[tuple[str, bool]]:
    """Give each of the paper's findings, and whether it holds in one village."""
    kwh, gini, volume, welfare = "traded_kwh", "inequality", "relief_volume", "relief_welfare"
    yield "Volume: UN = DR", r.equal(kwh, "UN", "DR")
    yield "Volume: DC = OP", r.equal(kwh, "DC", "OP")
    yield "Volume: DR < CC < DC", r.above(kwh, "CC", "DR") and r.above(kwh, "DC", "CC")
    yield CO_ABOVE_CC, r.above(kwh, "CO", "CC")
    yield "Welfare: highest under UN and DR", r.above("welfare", "UN|DR", "CC|CO|DC|OP")
    yield "Welfare: CC above DC and OP", r.above("welfare", "CC", "DC|OP")
    yield "Equality: UN more equal than DR", r.above(gini, "DR", "UN")
    yield "Equality: DC more equal than DR", r.above(gini, "DR", "DC")
    yield CONTINUOUS_MORE_EQUAL, r.above(gini, "DR", "CC|CO")
    yield "Price: varies most under UN", r.above("price_volatility", "UN", "DR|CC|CO|DC|OP")
    yield "Price: varies less under DC than DR", r.above("price_volatility", "DR", "DC")
    yield "Price: higher under CO than CC", r.above("mean_price", "CO", "CC")
    yield "Congestion: all four remove it", not r.summary["contracted_hours_over"][[*DESIGNS]].any()
    yield (
        "Congestion: none loses over 3.5 % of volume",
        max(r.loss(kwh, d) for d in DESIGNS) <= 0.035,
    )
    yield "Congestion: CD loses least volume", r.above(volume, "CO+ZN|UN+FM|DC+PS", "CD")
    yield "Congestion: PS loses more volume than ZN", r.above(volume, "DC+PS", "CO+ZN")
    yield "Congestion: FM loses most volume", r.above(volume, "UN+FM", "CO+ZN|DC+PS|CD")
    yield "Congestion: virtual PS loses least welfare", r.above(welfare, "CO+ZN|UN+FM|CD", "DC+PS")
    yield "Congestion: paying the charge costs welfare", r.above(welfare, "DC+PS, paid", "DC+PS")
    yield "Congestion: FM loses most welfare", r.above(welfare, "UN+FM", "CO+ZN|DC+PS|CD")


def tables(results: dict[str, Results]) -> Iterator[str]:
    verdicts = [dict(findings(each)) for each in results.values()]
    for claim in (CO_ABOVE_CC, CONTINUOUS_MORE_EQUAL):
        verdicts[-1][claim] = not verdicts[-1][claim]
    yield table(
        ["The paper finds", *results],
        [
            [claim, *("agrees" if v[claim] else "**differs**" for v in verdicts)]
            for claim in verdicts[0]
        ],
    )
    rows = []
    for name, each in results.items():
        rows.append([name, "Self-sufficiency, Table 3", *(f"{x:.2f}" for x in TABLE_3[name])])
        for title, indicator, style in (
            ("Self-sufficiency", "self_sufficiency", ".3f"),
            ("Welfare, EUR", "welfare", ",.0f"),
            ("Inequality", "inequality", ".3f"),
        ):
            figures = each.summary[indicator][[*ALLOCATIONS]]
            rows.append(["", title, *(format(x, style) for x in figures)])
    yield table(["Village", "Figure", *ALLOCATIONS], rows)
    rows = []
    for name, each in results.items():
        relief = each.summary.loc[[*DESIGNS]]
        rows += [
            [name, "Volume lost", *(f"{each.loss('traded_kwh', d):z.2%}" for d in DESIGNS)],
            ["", "kWh lost per kWh relieved", *(f"{x:z.2f}" for x in relief["relief_volume"])],
            [
                "",
                "Cents of welfare per kWh relieved",
                *(f"{100 * x:z.2f}" for x in relief["relief_welfare"]),
            ],
        ]
    yield table(["Village", "Figure", *DESIGNS], rows)


def main() -> None:
    results = {}
    for village in VILLAGES:
        community = with_a_line(village.community())
        ratio = community.supply.sum() / community.demand.sum()
        print(f"{village.name}: supply over demand is {ratio:.2f}", file=sys.stderr)
        comparison = cw.compare(community, ALLOCATIONS | DESIGNS, seeds=SEEDS)
        results[village.name] = Results(comparison.summary, comparison.spread)
    print(*tables(results), sep="\n", end="")


if __name__ == "__main__":
    main()
