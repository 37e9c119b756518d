"""What batteries and flexible load add, and how the batteries were run."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from commonwatt.analysis.comparison import Comparison
from commonwatt.analysis.outcome import Outcome
from commonwatt.core.errors import counted
from commonwatt.core.facade import data_of
from commonwatt.core.formats import in_words, money, number
from commonwatt.reports import style
from commonwatt.reports.comparison.market_charts import busiest_week
from commonwatt.reports.comparison.money_charts import stacked_by_design
from commonwatt.reports.style import Figure, axis, figure, literal, shortened, values

_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.SKY, style.VERMILION, style.GREY)


@dataclass(frozen=True)
class StorageView:
    dispatch: str
    split_chart: Figure
    states: dict[str, str]
    """By design, how far its schedule can be trusted."""
    times: pd.DatetimeIndex
    charge_charts: dict[str, Figure]
    """One for each schedule, under the names of its designs."""
    controllers: pd.DataFrame | None


def storage_view(comparison: Comparison) -> StorageView | None:
    """None if nothing in the community is flexible."""
    community, summary = comparison.community, comparison.summary
    if not community.is_flexible.any():
        return None
    parts = {
        "Trading": (summary["trading_saving"], style.GREEN),
        "Batteries and flexible load": (summary["storage_saving"], style.SKY),
    }
    sharing: dict[object, list[str]] = {}
    for label, outcome in comparison.outcomes.items():
        sharing.setdefault(data_of(outcome).run.blocks.schedule, []).append(label)
    first, charts, times = next(iter(comparison.outcomes.values())), {}, community.times
    if community.traits["battery_kwh"].any():
        stored = first.intervals["stored_kwh"].to_numpy()
        week = busiest_week(np.abs(np.diff(stored, prepend=stored[0])), data_of(community).axis)
        times = times[week]
        for labels in sharing.values():
            charts[in_words(labels)] = _charge_chart(comparison.outcomes[labels[0]], week)
    states = {label: state_of(outcome) for label, outcome in comparison.outcomes.items()}
    chart = stacked_by_design(comparison, parts, "Saving against having neither")
    dispatch = first.storage.dispatch
    return StorageView(dispatch, chart, states, times, charts, controllers(comparison))


def controllers(comparison: Comparison) -> pd.DataFrame | None:
    """Give `Storage.controllers` if batteries were planned. A rule's run is not slowed for it."""
    first = next(iter(comparison.outcomes.values()))
    has_batteries = comparison.community.traits["battery_kwh"].any()
    plans = data_of(first).experiment.dispatch.plans
    return first.storage.controllers if has_batteries and plans else None


def state_of(outcome: Outcome) -> str:
    storage = outcome.storage
    if storage.rounds:
        return f"{storage.status} after {counted(storage.rounds, 'round')}"
    if 0 < storage.optimality_gap < np.inf:
        return f"{storage.status}, by up to {number(np.ceil(100 * storage.optimality_gap) / 100)}"
    return storage.status


def storage_finding(comparison: Comparison) -> list[str]:
    """Split the saving of the recommended design, or else of the best that has a split."""
    community, currency = comparison.community, comparison.community.currency
    known = comparison.summary.dropna(subset="storage_saving")
    if not community.is_flexible.any() or known.empty:
        return []
    label = comparison.recommendation.mechanism
    if label not in known.index or not known["traded_kwh"][label]:
        label = str(known.index[0])
    best, outcome = known.to_dict("index")[label], comparison.outcomes[label]
    storage = outcome.storage
    totals = storage.members.sum()
    kinds = (
        ("batteries", "battery_kwh"),
        ("flexible load", "shift_share"),
        ("curtailment", "may_curtail"),
    )
    what = in_words([words for words, trait in kinds if community.traits[trait].any()])

    def change(amount: float) -> str:
        return f"{'saves' if amount > -0.005 else 'costs'} {money(abs(round(amount, 2)), currency)}"

    sentences = [
        f"Under {label}, trading by itself {change(best['trading_saving'])}. On top of that, "
        f"running the {what} by the dispatch {storage.dispatch} {change(best['storage_saving'])}.",
        f"Without a community, running the {what} {change(totals['storage_saving_alone'])}. That "
        "is already in the bills alone, so the community's saving leaves it out.",
        f"The members pay {money(best['total_bill'], currency)} in all. Compare dispatches by "
        "that, as their bills alone differ.",
    ]
    metered = data_of(outcome).idle
    is_shared = (metered.member_demand == 0) & (metered.member_supply == 0)
    for name, saving in outcome.members["saving"][is_shared & community.is_flexible].items():
        if saving <= -0.005:
            sentences.append(
                f"The shared battery {str(name)!r} counts as a member, and loses "
                f"{money(-saving, currency)} by trading. Its owners must cover that."
            )
    if best["discomfort"] >= 0.005:
        sentences.append(
            f"Shifting load brings discomfort worth {money(best['discomfort'], currency)}, which "
            "is in no bill."
        )
    if best["wear_cost"] >= 0.005:
        sentences.append(
            f"The batteries' wear costs {money(best['wear_cost'], currency)}, which is in no bill."
        )
    if best["curtailed_kwh"] >= 0.05:
        revenue = data_of(outcome).metered.curtailed_revenue
        sentences.append(
            f"Members switch off {number(best['curtailed_kwh'], 1)} kWh of surplus. Exporting it "
            f"would have {'earned' if revenue > 0 else 'cost'} {money(abs(revenue), currency)}."
        )
    if storage.status != "by rule":
        sentences.append("Optimised dispatch assumes perfect foresight, so real gains are lower.")
    if (by_owner := controllers(comparison)) is not None:
        rule, forecast, foresight = (money(each, currency) for each in by_owner.sum())
        beyond = " and beyond what curtailment saves" * bool(community.traits["may_curtail"].any())
        sentences.append(
            f"After wear{beyond}, the batteries alone save {forecast} if they plan from past "
            f"days, and {foresight} with perfect foresight. Without a plan they save {rule}."
        )
    return sentences


def _charge_chart(outcome: Outcome, week: slice) -> Figure:
    """Stack the batteries. Beyond the colours, the smallest are drawn as one."""
    community = outcome.community
    first, step = community.times[week.start], data_of(community).axis.step
    charge = outcome.storage.stored_kwh(first, community.times[week.stop - 1] + step)
    capacity = community.traits["battery_kwh"][community.traits["battery_kwh"] > 0]
    order = np.argsort(-capacity, kind="stable")
    named = len(order) if len(order) <= len(_COLOURS) else len(_COLOURS) - 1
    series = [(shortened(str(charge.columns[at]), 24), charge.iloc[:, at]) for at in order[:named]]
    if len(rest := order[named:]):
        series.append((f"{len(rest):,} more", charge.iloc[:, rest].sum(axis=1)))
    traces = [
        {
            "type": "scatter",
            "mode": "lines" if len(charge) > 1 else "markers",
            "stackgroup": "charge",
            "name": literal(name),
            "x0": str(pd.Timestamp(data_of(community).axis.clock[week.start]) + step),
            "dx": community.interval_hours * 3_600_000,
            "y": values(kwh, 3),
            "line": {"color": colour, "width": 1},
            "hovertemplate": f"%{{x}}, {literal(name)}: %{{y:,.2f}} kWh<extra></extra>",
        }
        for (name, kwh), colour in zip(series, _COLOURS, strict=False)
    ]
    return figure(
        traces,
        height=320,
        showlegend=True,
        xaxis=axis(type="date", hoverformat="%a %e %b, %H:%M"),
        yaxis=axis("In store (kWh)", range=[0, 1.03 * float(capacity.sum())]),
    )
