"""The figures by which designs are compared. One that is undefined is NaN, never 0."""

import numpy as np

from commonwatt.analysis.experiment import OutcomeData
from commonwatt.analysis.lines import LineLoads
from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray
from commonwatt.simulation.audit import rounding_allowance, worse_off
from commonwatt.simulation.run import Run

_MIN_BILL = 0.005
"""Under half a cent, a member has no bill to which a saving could be relative."""


def measure(outcome: OutcomeData) -> dict[str, float]:
    """Work out every indicator. docs/indicators.md defines them."""
    run, community, metered = outcome.run, outcome.community, outcome.metered
    accounts, savings = run.accounts, outcome.savings
    saving, baseline_bill = float(savings.sum()), float(outcome.baseline.bill.sum())
    no_money = float(rounding_allowance(accounts.turnover.sum()))
    traded = float(accounts.bought.sum())
    mean_price, volatility = price_moments(run.series["price"], run.series["traded_kwh"])
    net_kw = (metered.interval_demand - metered.interval_supply) / community.interval_hours
    fairness: dict[str, float] = {}
    for name, (mean, deviation) in run.fairness.items():
        fairness |= {name: mean, f"{name}_std": deviation}
    return {
        "total_bill": baseline_bill - saving,
        "baseline_bill": baseline_bill,
        "saving": saving,
        "prosumer_saving": float(savings[community.is_prosumer].sum()),
        "consumer_saving": float(savings[~community.is_prosumer].sum()),
        "members_worse_off": float(worse_off(savings, accounts).sum()),
        "community_margin": run.margin if abs(run.margin) > no_money else 0.0,
        "fees": float(accounts.fees.sum()),
        "traded_kwh": traded,
        **_counted_once(outcome, traded),
        "efficiency": _ratio(
            float(accounts.saving.sum()), outcome.references.best_saving, no_money
        ),
        "gross_profit_increase": _ratio(saving, abs(baseline_bill), no_money),
        "welfare": run.welfare,
        **_inequality(outcome, no_money),
        "self_sufficiency": _ratio(
            traded,
            float((metered.member_demand + accounts.undelivered).sum()),
            ENERGY_TOLERANCE_KWH,
        ),
        **fairness,
        "mean_price": mean_price,
        "price_volatility": volatility,
        "peak_import_kw": max(0.0, float(net_kw.max())),
        "peak_export_kw": max(0.0, float(-net_kw.min())),
        **_storage(outcome),
        **_congestion(run, outcome.line_loads),
    }


def _counted_once(outcome: OutcomeData, traded: float) -> dict[str, float]:
    run, alone = outcome.run, float(outcome.baseline.member_demand.sum())
    from_neighbours = max(
        traded - run.self_matched_kwh - float(run.accounts.undelivered.sum()), 0.0
    )
    more_demand = float(outcome.metered.member_demand.sum()) - alone
    shared = from_neighbours - run.resold_kwh
    return {
        "shared_kwh": shared if shared > ENERGY_TOLERANCE_KWH + 1e-12 * traded else 0.0,
        "self_matched_kwh": run.self_matched_kwh,
        "resold_kwh": run.resold_kwh,
        "demand_covered": _ratio(from_neighbours - more_demand, alone, ENERGY_TOLERANCE_KWH),
    }


def _inequality(outcome: OutcomeData, no_money: float) -> dict[str, float]:
    """Only those count who are members at some time in the period."""
    membership, bills = outcome.community.membership, np.abs(outcome.baseline.bill)
    belongs = membership.first < membership.stop
    has_bill = belongs & (bills >= _MIN_BILL)
    savings, relative = outcome.savings[belongs], outcome.savings[has_bill] / bills[has_bill]
    saves = savings.sum() > no_money
    return {
        "inequality": gini_index(savings) if saves else np.nan,
        "relative_inequality": gini_index(relative) if saves and relative.sum() > 1e-9 else np.nan,
    }


def _storage(outcome: OutcomeData) -> dict[str, float]:
    """The split clears a design a second time, which a slow one does only on request."""
    metered, community = outcome.metered, outcome.community
    trading = storage = np.nan
    if not (outcome.run.blocks.in_turn and community.is_flexible.any()):
        trading, storage = (float(part.sum()) for part in outcome.split)
    return {
        "trading_saving": trading,
        "storage_saving": storage,
        "discomfort": float(metered.member_discomfort.sum()),
        "wear_cost": float(metered.member_wear_cost.sum()),
        "curtailed_kwh": float(metered.member_curtailed.sum()),
        "stored_kwh": float(metered.final_soc_kwh.sum()),
    }


def _congestion(run: Run, loads: LineLoads | None) -> dict[str, float]:
    """Relief efficiency is eq. 4 of Regener et al. (2022), for each kWh of overload removed."""
    total = {name: float(values.sum()) for name, values in run.series.items()}
    managed = total if run.design.congestion else {}
    relieved = managed.get("relieved_kwh", 0.0)
    return {
        "contracted_hours_over": loads.hours_over("contracted") if loads else np.nan,
        "physical_hours_over": loads.hours_over("physical") if loads else np.nan,
        "relief_volume": _ratio(managed.get("lost_kwh", np.nan), relieved, ENERGY_TOLERANCE_KWH),
        "relief_welfare": _ratio(
            managed.get("lost_welfare", np.nan), relieved, ENERGY_TOLERANCE_KWH
        ),
        "flexibility_cost": managed.get("flexibility_cost", np.nan),
    }


def gini_index(savings: FloatArray) -> float:
    """Give the mean absolute difference over twice the mean: 0 where all save the same.

    Regener et al. (2022), eq. 3, with the double sum done by sorting.
    """
    count = len(savings)
    weights = 2 * np.arange(count) - (count - 1)
    return max(0.0, float((weights * np.sort(savings)).sum() / (count * savings.sum())))


def price_moments(price: FloatArray, kwh: FloatArray) -> tuple[float, float]:
    """Give the mean and the standard deviation of the price, weighted by volume."""
    priced = ~np.isnan(price)
    if not priced.any():
        return np.nan, np.nan
    mean = np.average(price[priced], weights=kwh[priced])
    variance = np.average((price[priced] - mean) ** 2, weights=kwh[priced])
    return float(mean), float(np.sqrt(variance))


def _ratio(part: float, whole: float, nothing: float) -> float:
    return part / whole if whole > nothing else np.nan
