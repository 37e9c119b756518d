"""Sellers and buyers: what each holds, and what they do alike under both protocols."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from commonwatt.markets.games import sellers
from commonwatt.markets.games.sellers import Stepping
from commonwatt.protocols.paillier import PrivateKey
from commonwatt.protocols.rings import RingPosition
from commonwatt.protocols.settings import Encryption
from commonwatt.protocols.transport import Party, Script

AGGREGATOR = Party("aggregator")


@dataclass(frozen=True)
class PublicParameters:
    """What is public about one game."""

    sellers: tuple[Party, ...]
    buyers: tuple[Party, ...]
    floor: float
    ceiling: float
    stepping: Stepping
    encryption: Encryption

    def new_key(self) -> PrivateKey:
        """Keys last for one interval, as today's seller is tomorrow's buyer."""
        return PrivateKey.generate(self.encryption.key_bits, insecure=self.encryption.insecure)


class Buyer(ABC):
    """Holds its demand, its λ and its θ."""

    def __init__(
        self,
        parameters: PublicParameters,
        position: int,
        kwh: float,
        willingness: float,
        slope: float,
    ) -> None:
        self._parameters, self._ring_position = (
            parameters,
            RingPosition(parameters.buyers, position),
        )
        self._kwh, self._willingness, self._slope = kwh, willingness, slope

    @abstractmethod
    def play(self) -> Script[None]: ...


class Seller(ABC):
    """Holds its supply, its prices and any key of its own."""

    def __init__(
        self, parameters: PublicParameters, position: int, kwh: float, opening: float
    ) -> None:
        self._parameters, self._ring_position = (
            parameters,
            RingPosition(parameters.sellers, position),
        )
        self._kwh, self.price = kwh, opening
        self.rounds: list[tuple[float, float]] = []
        """Its price, and the demand that it met."""
        self.settled = False

    @abstractmethod
    def _learn_totals(self) -> Script[tuple[float, float]]:
        """Give all buyers' demand and all sellers' supply."""

    @abstractmethod
    def _learn_welfare(self) -> Script[float]:
        """Give the buyers' welfare at this seller's price."""

    def play(self) -> Script[None]:
        """Algorithm 4. Sellers tell each other only sums."""
        parameters, total = self._parameters, self._ring_position.masked_sum
        demand, supply = yield from self._learn_totals()
        volume = min(demand, supply)
        rules = sellers.rules_of(
            parameters.floor,
            parameters.ceiling,
            volume,
            len(parameters.sellers),
            parameters.stepping,
        )
        me = sellers.new_group(np.array([self._kwh * volume / supply]), np.array([self.price]))
        while not self.settled and len(self.rounds) < parameters.stepping.max_rounds:
            me[sellers.WELFARE] = welfare = yield from self._learn_welfare()
            search = sellers.update_demand(me, rules, *(yield from total("welfare", [welfare])))
            self.rounds.append((self.price, float(me[sellers.DEMAND, 0])))
            while search.tries_left:
                sums = yield from total("trial", sellers.try_rate(me, rules, search.rate))
                search = sellers.newton_step(search, rules, *sums)
            (restless,) = yield from total("unrest", [sellers.move(me, rules, search.rate)])
            self.price, self.settled = float(me[sellers.PRICE, 0]), not restless
