"""Hold Tables 3, 4, 5 and 11 of Erdayandi and Mustafa (2024) against ours, cell by cell.

It fails if a cell is more than 0.01 away, unless the authors' one known slip accounts for that.
"""

import json
import sys
from collections.abc import Iterator

import pandas as pd
from common import reference_folder, table

import commonwatt as cw

FOLDER = reference_folder() / "stackelberg"
START = json.loads((FOLDER / "initial_conditions.json").read_text("utf-8"))
BUY, SELL, BATTERY_KWH, FIRST_CONSUMER = 0.40, 0.08, 20.0, 150
CASE = ["period", "users", "prosumer_pct", "battery"]
WITHIN = 0.01 + 1e-9
OPENINGS = [cents / 100 for cents in START["initial_prices_ct"]]
AS_PUBLISHED = {"dispatch": "offer", "stepping": "published", "opening_prices": OPENINGS}
USERS = (40, 80, 120, 160, 200)
ROUNDS_AT_NOON = {
    "stackelberg": {25: (9, 10, 12, 12, 13), 50: (18, 25, 28, 29, 31), 75: (32, 43, 44, 46, 51)},
    "pfet": {25: (9, 9, 9, 9, 10), 50: (21, 21, 22, 23, 25), 75: (40, 41, 40, 40, 46)},
}
"""Table 6: by the percentage of prosumers, for each of `USERS`."""
PAID_BY_BUYERS = ("buyer_p2p", "buyer_total", "pros_p2p", "pros_balance")


def case(day: str, users: int, percent: int, battery: bool) -> tuple[cw.Community, pd.DataFrame]:
    """Give the community, and the prosumers' load."""
    load, pv = (
        pd.read_csv(FOLDER / f"{day}_{kind}_kwh.csv.gz", index_col=0, parse_dates=True)
        for kind in ("load", "pv")
    )
    count = users * percent // 100
    prosumers, consumers = load.columns[:count], load.columns[FIRST_CONSUMER:][: users - count]
    members = pd.DataFrame({"buys_locally": False}, prosumers)
    if battery:
        members["battery_kwh"] = BATTERY_KWH
        members["battery_start_kwh"] = START["initial_battery_kwh"][day][f"{users}_{percent}"]
    community = cw.Community(
        load[[*prosumers, *consumers]],
        pv[prosumers],
        buy_price=BUY,
        sell_price=SELL,
        members=members,
    )
    return community, load[prosumers]


def energy(outcome: cw.Outcome, load: pd.DataFrame) -> dict[str, float]:
    """Tables 3 and 4 split the prosumers' hours into those with something to sell and the rest."""
    own, buyers = outcome.members.loc[load.columns], outcome.members.drop(load.columns)
    hourly = outcome.detail().unstack()
    sells = (hourly["local_sold_kwh"] + hourly["grid_export_kwh"])[load.columns] > 0
    imported = own["grid_import_kwh"].sum()
    return {
        "buyer_p2p": buyers["local_bought_kwh"].sum(),
        "buyer_supplier": buyers["grid_import_kwh"].sum(),
        "seller_pct": 100 * sells.to_numpy().mean(),
        "seller_p2p": own["local_sold_kwh"].sum(),
        "seller_grid": own["grid_export_kwh"].sum(),
        "seller_self": load.to_numpy()[sells].sum(),
        "cons_self": load.to_numpy()[~sells].sum() - imported,
        "cons_supplier": imported,
    }


def money(outcome: cw.Outcome, prosumers: pd.Index) -> dict[str, float]:
    own, buyers = outcome.members.loc[prosumers].sum(), outcome.members.drop(prosumers).sum()
    return {
        "buyer_p2p": buyers["local_cost"],
        "buyer_supp": BUY * buyers["grid_import_kwh"],
        "buyer_total": buyers["bill"],
        "pros_cost": BUY * own["grid_import_kwh"],
        "pros_p2p": own["local_revenue"],
        "pros_fit": SELL * own["grid_export_kwh"],
        "pros_balance": -own["bill"],
        "all_balance": -own["bill"] - buyers["bill"],
    }


def unpaid_by_the_authors(outcome: cw.Outcome) -> float:
    """With batteries, their PFET pays a lone seller nothing unless it is the first household."""
    revenue = outcome.detail()["local_revenue"].unstack()
    lone = revenue[(revenue > 0).sum(axis=1) == 1]
    return lone.drop(columns="h000").to_numpy().sum()


def cells(published: pd.DataFrame) -> Iterator[dict[str, object]]:
    for (day, users, percent, battery), printed in published.groupby(CASE):
        community, load = case(day, users, percent, battery)
        game, pfet = (cw.clear(community, name, **AS_PUBLISHED) for name in ("stackelberg", "pfet"))
        ours = {
            "energy": energy(game, load),
            "none": money(cw.clear(community, "none", dispatch="offer"), load.columns),
            "pfet": money(pfet, load.columns),
            "pplem": money(game, load.columns),
        }
        unpaid = unpaid_by_the_authors(pfet) if battery else 0.0
        for cell in printed.to_dict("records"):
            slipped = cell["market"] == "pfet" and cell["item"] in PAID_BY_BUYERS
            value = ours[cell["market"]][cell["item"]]
            yield cell | {"ours": value, "with_slip": value - unpaid * slipped}


def rounds_at_noon() -> Iterator[list[str]]:
    for name, by_percent in ROUNDS_AT_NOON.items():
        for percent, printed in by_percent.items():
            cases = (case("apr21", users, percent, battery=False)[0] for users in USERS)
            ours = (cw.clear(each, name, **AS_PUBLISHED).intervals["rounds"] for each in cases)
            pairs = (f"{n} / {own.iloc[12]:.0f}" for n, own in zip(printed, ours, strict=True))
            yield [f"`{name}`", f"{percent} %", *pairs]


def main() -> None:
    found = pd.DataFrame(cells(pd.read_csv(FOLDER / "published_tables.csv")))
    found["off"] = (found["ours"] - found["value"]).abs()
    found["agrees"] = found["off"] <= WITHIN
    rows = [
        [
            str(number),
            f"{len(part)}",
            f"{part['agrees'].sum()}",
            f"{part['off'][part['agrees']].max():.4f}",
        ]
        for number, part in found.groupby("table")
    ]
    print(table(["Table", "Cells", "Within 0.01", "Their largest difference"], rows))
    others = found[~found["agrees"]]
    rows = [
        [
            str(cell.table),
            f"{cell.market}, {cell.users} users, {cell.prosumer_pct} %, "
            f"{'with' if cell.battery else 'without'} batteries",
            f"`{cell.item}`",
            *(f"{figure:.2f}" for figure in (cell.value, cell.ours, cell.with_slip)),
        ]
        for cell in others.itertuples()
    ]
    print(table(["Table", "Case", "Cell", "Paper", "Ours", "Ours with the slip"], rows))
    print(table(["Game", "Prosumers", *(f"{n} users" for n in USERS)], [*rounds_at_noon()]), end="")
    sys.exit(int(not ((found["with_slip"] - found["value"]).abs() <= WITHIN).all()))


if __name__ == "__main__":
    main()
