"""Hold the findings of Dynge et al. (2023) against ours, and print docs/validation.md's tables.

A finding that differs is reported, and is no failure: the homes are not the paper's.
"""

import sys

import numpy as np
import pandas as pd
from common import EXAMPLE, reference_folder, table

import commonwatt as cw

DEMAND_KWH = (3527, 2341, 3433, 2203, 2476, 3350, 2933, 2948, 3565, 3366)
"""Table 1."""
PROSUMERS = {"30 %": (3, 6, 10), "60 %": (2, 3, 5, 6, 8, 10)}
PV_KWH = 3 * 1_100
"""3 kWp, at a yield that is usual in southern Germany."""
SURCHARGES, FEED_IN_TARIFF = 0.03 + 0.2388, 0.0816
DESIGNS = ["sdr-linear", "cadmm", "equilibrium"]
PRINTED = {
    "Prosumers' saving, EUR": {"30 %": (90, 445, 243), "60 %": (13, 78, 25)},
    "Consumers' saving, EUR": {"30 %": (857, 502, 704), "60 %": (628, 563, 616)},
    "Total cost, EUR": {"30 %": (6410,) * 3, "60 %": (5099,) * 3},
    "Quality of experience": {"30 %": (0.94, 0.86, 1.00), "60 %": (0.98, 0.82, 1.00)},
    "Quality of service": {"30 %": (0.57, 0.58, 0.69), "60 %": (0.58, 0.45, 0.78)},
    "Min-max fairness": {"30 %": (0.33, 0.28, 0.33), "60 %": (0.35, 0.26, 0.35)},
}
"""Tables 2 to 4. A saving is the cost under business as usual less that under the design."""
INDICATORS = (
    "prosumer_saving",
    "consumer_saving",
    "total_bill",
    "quality_of_experience",
    "quality_of_service",
    "min_max_fairness",
)


def ten_homes(prosumers: tuple[int, ...]) -> cw.Community:
    homes, roofs = (pd.read_parquet(EXAMPLE / f"{name}.parquet") for name in ("load", "generation"))
    times = pd.date_range("2020-01-01", "2020-12-31 23:00", freq="h", tz="Europe/Berlin")
    rows = (homes.index.get_loc("2017-01-01 00:00") + np.arange(len(times))) % len(homes)
    load, pv = homes.to_numpy()[rows, :10], roofs.to_numpy()[rows, :1]
    file = reference_folder() / "prices" / "de_day_ahead_2016_2024.csv.gz"
    spot = pd.read_csv(file, index_col=0, parse_dates=True)["eur_per_mwh"] / 1000
    return cw.Community(
        pd.DataFrame(load / load.sum(axis=0) * DEMAND_KWH, times, range(1, 11)),
        pd.DataFrame(np.tile(pv / pv.sum() * PV_KWH, len(prosumers)), times, prosumers),
        buy_price=spot + SURCHARGES,
        sell_price=FEED_IN_TARIFF,
    )


def findings(comparison: cw.Comparison) -> dict[str, bool]:
    summary, outcomes = comparison.summary, comparison.outcomes
    without_admin = summary["total_bill"] - [
        each.members["fees"].sum() for each in outcomes.values()
    ]
    price = {name: each.intervals["price"].dropna() for name, each in outcomes.items()}
    mid_market = cw.clear(comparison.community, "mmr").intervals["price"].dropna()
    at_floor = np.isclose(price["equilibrium"], FEED_IN_TARIFF)
    at_ceiling = np.isclose(price["equilibrium"], 2 * mid_market - FEED_IN_TARIFF - 0.0001)
    hours = outcomes["equilibrium"].intervals.loc[price["equilibrium"].index]
    is_balanced = (hours["supply_kwh"] - hours["demand_kwh"]).abs().to_numpy() < 0.001
    experience, service = summary["quality_of_experience"], summary["quality_of_service"]
    drift = (price["cadmm"] - mid_market).abs()
    print(
        f"cadmm is {drift.mean():.4f} from mid-market, at most {drift.max():.4f}", file=sys.stderr
    )
    gaps = {}
    for name, outcome in outcomes.items():
        groups = outcome.members.groupby(comparison.community.is_prosumer).sum()
        gaps[name] = np.ptp(groups["saving"] / groups["baseline_bill"])
    return {
        "The total cost is the same under all three": np.ptp(without_admin) < 0.005,
        "Quality of experience is 1.00 at equilibrium": experience["equilibrium"] > 0.995,
        "Quality of experience is lowest under `cadmm`": experience.idxmin() == "cadmm",
        "Quality of service is highest at equilibrium": service.idxmax() == "equilibrium",
        "Consumers gain most under `sdr-linear`": summary["consumer_saving"].idxmax()
        == "sdr-linear",
        "Prosumers gain most under `cadmm`": summary["prosumer_saving"].idxmax() == "cadmm",
        "The two groups save the most alike at equilibrium, in per cent": min(gaps, key=gaps.get)
        == "equilibrium",
        "The equilibrium price is one of the two tariffs, unless supply equals demand": (
            at_floor | at_ceiling | is_balanced
        ).all(),
        "`cadmm` stays near mid-market: within a cent on average": drift.mean() < 0.01,
    }


def main() -> None:
    cases = {case: cw.compare(ten_homes(homes), DESIGNS) for case, homes in PROSUMERS.items()}
    found = [findings(comparison) for comparison in cases.values()]
    verdicts = [
        [finding, *("agrees" if each[finding] else "**differs**" for each in found)]
        for finding in found[0]
    ]
    print(table(["The paper finds", *(f"{case} prosumers" for case in cases)], verdicts))
    rows = []
    for case, comparison in cases.items():
        for (figure, printed), indicator in zip(PRINTED.items(), INDICATORS, strict=True):
            style = ",.0f" if figure.endswith("EUR") else ".2f"
            pairs = zip(printed[case], comparison.summary[indicator][DESIGNS], strict=True)
            rows.append(
                [case, figure, *(f"{theirs:{style}} / {ours:{style}}" for theirs, ours in pairs)]
            )
    print(table(["Prosumers", "Figure", *(f"`{design}`" for design in DESIGNS)], rows), end="")


if __name__ == "__main__":
    main()
