"""The least cost with every variable of every member, and an integer for each either-or."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

NAMES = (
    *("imported", "exported", "bought", "sold", "taken", "given", "charge", "up", "down"),
    *("curtailed", "imports", "charges"),
)
BIG = 60


def least_cost(load, generation, buy, sell, fee, members, has_market):
    """Give the sum of all bills, discomfort and wear. Load and generation are hourly and netted."""
    shape, net = load.shape, (load - generation).to_numpy()
    at = dict(zip(NAMES, np.arange(len(NAMES) * net.size).reshape(-1, *shape), strict=True))
    cost, upper = np.zeros((2, len(NAMES) * net.size))
    rows, limits = [], []

    def hold(low, high, **terms):
        row = np.zeros(len(cost))
        for name, (where, factor) in terms.items():
            row[at[name.removesuffix("_before")][where]] += factor
        rows.append(row)
        limits.append((low, high))

    for (t, i), own in np.ndenumerate(net):
        member, here = members.iloc[i], (t, i)
        one_way_efficiency, part = (
            np.sqrt(member["battery_efficiency"]),
            member["participation"] * has_market,
        )
        for name, price, most in (
            ("imported", buy[here], BIG),
            ("exported", -sell[here], BIG),
            ("bought", fee - buy[here], BIG),
            ("sold", sell[here], BIG),
            ("taken", 0, member["battery_kw"]),
            ("given", member["battery_wear_cost"], member["battery_kw"]),
            ("curtailed", 0, member["may_curtail"] * max(-own, 0)),
            ("charge", 0, member["battery_kwh"]),
            ("up", 0, member["shift_kw"]),
            (
                "down",
                member["shift_cost"],
                min(member["shift_kw"], member["shift_share"] * load.iloc[here]),
            ),
            ("imports", 0, 1),
            ("charges", 0, 1),
        ):
            cost[at[name][here]], upper[at[name][here]] = price, most
        signs = {"imported": 1, "exported": -1, "taken": -1, "given": 1, "up": -1, "down": 1}
        signs["curtailed"] = -1
        hold(own, own, **{name: (here, sign) for name, sign in signs.items()})
        start = 0 if t else member["battery_start_kwh"]
        before = {"charge_before": ((t - 1, i), -1)} if t else {}
        hold(
            start,
            start,
            charge=(here, 1),
            taken=(here, -one_way_efficiency),
            given=(here, 1 / one_way_efficiency),
            **before,
        )
        hold(-np.inf, 0, bought=(here, 1), imported=(here, -part))
        hold(-np.inf, 0, sold=(here, 1), exported=(here, -part))
        hold(-np.inf, 0, imported=(here, 1), imports=(here, -BIG))
        hold(-np.inf, BIG, exported=(here, 1), imports=(here, BIG))
        hold(-np.inf, 0, taken=(here, 1), charges=(here, -BIG))
        hold(-np.inf, BIG, given=(here, 1), charges=(here, BIG))
    for t in range(shape[0]):
        hold(0, 0, bought=(t, 1), sold=(t, -1))
    for day in set(load.index.date):
        for i in range(shape[1]):
            hold(0, 0, up=((load.index.date == day, i), 1), down=((load.index.date == day, i), -1))
    whole = np.arange(len(cost)) >= at["imports"].min()
    constraints = LinearConstraint(np.array(rows), *np.transpose(limits))
    options = {"mip_rel_gap": 0}
    return milp(
        cost, integrality=whole, bounds=Bounds(0, upper), constraints=constraints, options=options
    ).fun
