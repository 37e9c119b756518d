"""Three villages with the key figures of Table 2 in Regener et al. (2022).

The paper's data is not public. The buildings here are the example's measured homes, shifted by days
and given noise. Wind, biogas and the export price are synthetic. Only the counts and the ratios of
supply to demand are fitted to the paper, never a result.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import EXAMPLE
from scipy.optimize import brentq
from scipy.signal import lfilter

import commonwatt as cw

RETAIL_PRICE = 0.0706
"""The paper's, without taxes."""
KWH_A_BUILDING = 4_000
ONE_ROOF_IN = 5


@dataclass(frozen=True)
class Village:
    name: str
    buildings: int
    ratio: float
    """A year's supply over its demand, after each building has used its own generation."""
    plant: str | None = None

    def community(self) -> cw.Community:
        random = np.random.default_rng(self.buildings)
        homes, roofs = (pd.read_parquet(EXAMPLE / f"{n}.parquet") for n in ("load", "generation"))
        hours, count = len(homes), self.buildings
        shifted = (np.arange(hours)[:, None] + 24 * random.integers(-14, 15, count)) % hours
        load = homes.to_numpy()[shifted, random.integers(homes.shape[1], size=count)]
        load *= random.uniform(0.7, 1.3, load.shape)
        load *= KWH_A_BUILDING / load.sum(axis=0).mean()
        pv = roofs.to_numpy()[:, random.integers(roofs.shape[1], size=count)]
        pv *= random.uniform(0.5, 1.5, count) * (np.arange(count) % ONE_ROOF_IN == 0)
        plants = _plants(self.plant, hours, random)

        def ratio_with(size: float) -> float:
            net = load - size * pv
            return -net.clip(max=0).sum() / net.clip(min=0).sum()

        # All three have about as much PV for each building as the one without a plant.
        pv *= brentq(lambda size: ratio_with(size) - VILLAGES[0].ratio, 0, 100)
        if self.plant:
            demand = (load - pv).clip(min=0).sum()
            plants *= (self.ratio - VILLAGES[0].ratio) * demand / plants.sum()
        names = [f"building {n}" for n in range(count)]
        names += [f"{self.plant} {n}" for n in range(plants.shape[1])]
        times = pd.date_range("2017-01-01", periods=hours, freq="h") - pd.Timedelta(hours=1)
        export = 0.034 + 0.012 * _weather(hours, random)
        return cw.Community(
            pd.DataFrame(np.hstack([load, 0 * plants]), times, names),
            pd.DataFrame(np.hstack([pv, plants]), times, names),
            buy_price=RETAIL_PRICE,
            sell_price=pd.Series(export.clip(max=RETAIL_PRICE), times),
            name=self.name,
        )


VILLAGES = (
    Village("PV", 98, 0.56),
    Village("Biogas", 107, 1.22, "biogas"),
    Village("Wind", 81, 128, "wind"),
)


def _weather(hours: int, random: np.random.Generator) -> np.ndarray:
    """A standard normal that changes over about a day."""
    return lfilter([(1 - 0.96**2) ** 0.5], [1, -0.96], random.normal(size=hours))


def _plants(kind: str | None, hours: int, random: np.random.Generator) -> np.ndarray:
    if kind == "biogas":
        return np.ones((hours, 1))
    if kind == "wind":
        speed = 5.5 * np.hypot(_weather(hours, random), _weather(hours, random))
        speeds = speed[:, None] * random.uniform(0.9, 1.1, 4)
        return ((speeds**3 - 3**3) / (12**3 - 3**3)).clip(0, 1)
    return np.zeros((hours, 0))
