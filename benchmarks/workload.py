"""A year of quarter-hours for any number of members, made from the example's measured homes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import commonwatt as cw

INTERVALS = 35_040
EXAMPLE = Path(cw.__file__).with_name("example")


@dataclass(frozen=True)
class Workload:
    """Every other member has PV, and no two members have the same buy or sell price."""

    load: np.ndarray
    generation: np.ndarray
    buy: np.ndarray
    sell: np.ndarray

    def on_one_tariff(self) -> "Workload":
        return replace(self, buy=np.full_like(self.buy, 0.30), sell=np.full_like(self.sell, 0.08))

    def community(self, spot_linked: bool = False, **settings: object) -> cw.Community:
        times = pd.date_range("2025-01-01", periods=INTERVALS, freq="15min", tz="UTC")
        names = [f"member-{number}" for number in range(len(self.buy))]
        spot = pd.Series(np.random.default_rng(1).normal(0.05, 0.03, INTERVALS), times)
        return cw.Community(
            pd.DataFrame(self.load, times, names, copy=False),
            pd.DataFrame(self.generation, times, names, copy=False),
            buy_price=pd.Series(self.buy, names),
            sell_price=spot if spot_linked else pd.Series(self.sell, names),
            **settings,
        )


def make_workload(members: int, hours: range = range(INTERVALS // 4)) -> Workload:
    random = np.random.default_rng(0)
    homes = pd.read_parquet(EXAMPLE / "load.parquet").to_numpy()
    roofs = pd.read_parquet(EXAMPLE / "generation.parquet").to_numpy()
    home, roof = (random.integers(table.shape[1], size=members) for table in (homes, roofs))
    shift_hours = 24 * random.integers(-14, 15, members)
    size = random.uniform(0.5, 1.5, members) / 4
    pv_size = size * (np.arange(members) % 2)
    load, generation = np.empty((4 * len(hours), members)), np.empty((4 * len(hours), members))
    for at, hour in enumerate(hours):
        rows = slice(4 * at, 4 * at + 4)
        noise = random.uniform(0.7, 1.3, (4, members))
        load[rows] = homes[(hour + shift_hours) % len(homes), home] * size * noise
        generation[rows] = roofs[hour, roof] * pv_size
    buy, sell = random.uniform(0.24, 0.36, members), random.uniform(0.04, 0.12, members)
    return Workload(load, generation, buy, sell)
