"""The game's predecessor, in which a seller's share of the buyers follows their welfare."""

import numpy as np

from commonwatt.game.sellers import welfare_at
from commonwatt.game.table import Ending, Games, Stepping
from commonwatt.model.arrays import FloatArray
from commonwatt.model.kernels import kernel

_SHARE_STEP = 0.01
"""The paper's 0.0001, for a welfare in currency and not in cents."""


def play_pfet(games: Games, stepping: Stepping, ending: Ending, history: FloatArray) -> None:
    """Erdayandi and Mustafa (2024), section 5.5.2. A lone seller gets the ceiling."""
    (_in_one_step if stepping.adapts else _in_small_steps)(games, stepping, ending, history)
    alone = np.flatnonzero(games.sellers == 1)
    seller = games.first_seller[alone]
    ending.price[seller] = games.ceiling[alone]
    ending.last_round[:, seller] = games.ceiling[alone], games.kwh[seller]
    ending.rounds[alone], ending.settled[alone] = 0, True


def _in_one_step(games: Games, stepping: Stepping, ending: Ending, history: FloatArray) -> None:
    """Move to the only point of rest, and hold a second round there.

    The shares are then those of the supply, and all have the price at which buyers want the volume.
    """
    floor, ceiling, _, b, c, volume, count = map(
        games.by_seller,
        (games.floor, games.ceiling, *games.curve.T, games.by_game(games.kwh), games.sellers),
    )
    ending.price[:] = np.clip(ceiling - (volume - b) / c, floor, ceiling)
    rounds = ((games.opening, 1 / count), (ending.price, games.kwh / volume))
    for held, (price, share) in enumerate(rounds[: stepping.most_rounds]):
        ending.last_round[:] = price, share * (b + c * (ceiling - price))
        ending.rounds[:], ending.settled[:] = held + 1, held == 1
        if held < len(history):
            history[held] = ending.last_round


@kernel
def _in_small_steps(games: Games, stepping: Stepping, ending: Ending, history: FloatArray) -> None:
    for t in range(len(games.floor)):
        first, stop = games.first_seller[t], games.first_seller[t + 1]
        a, b, c = games.curve[t, 0], games.curve[t, 1], games.curve[t, 2]
        floor, ceiling = games.floor[t], games.ceiling[t]
        price, kwh = ending.price[first:stop], games.kwh[first:stop]
        named, demand = ending.last_round[0][first:stop], ending.last_round[1][first:stop]
        share = np.full(len(kwh), 1 / len(kwh))
        for held in range(stepping.most_rounds):
            mean_welfare = restless = 0.0
            for j in range(len(kwh)):
                named[j] = price[j]
                demand[j] = share[j] * (b + c * (ceiling - price[j]))
                mean_welfare += share[j] * welfare_at(price[j], ceiling, a, b, c)
            for j in range(len(kwh) if held < len(history) else 0):
                history[held, 0, first + j], history[held, 1, first + j] = price[j], demand[j]
            all_shares = 0.0
            for j in range(len(kwh)):
                lead = welfare_at(price[j], ceiling, a, b, c) - mean_welfare
                # With thousands of buyers the step is so long that a share would fall under zero.
                share[j] = max(share[j] + _SHARE_STEP * share[j] * lead, 0.0)
                all_shares += share[j]
                gap = demand[j] - kwh[j]
                price[j] = min(max(price[j] + stepping.step * gap, floor), ceiling)
                restless += abs(gap) > stepping.tolerance
            for j in range(len(kwh)):
                share[j] /= all_shares
            ending.rounds[t] = held + 1
            if not restless:
                ending.settled[t] = True
                break
