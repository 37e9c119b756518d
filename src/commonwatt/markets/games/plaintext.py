"""Plays the Stackelberg game and its predecessor PFET without encryption."""

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.core.kernels import kernel
from commonwatt.markets.games import sellers
from commonwatt.markets.games.sellers import (
    DEMAND,
    PRICE,
    WELFARE,
    GameResult,
    Games,
    Stepping,
    welfare_at,
)


@kernel
def play_stackelberg(
    games: Games, stepping: Stepping, game_result: GameResult, history: FloatArray
) -> None:
    """Erdayandi and Mustafa (2024), algorithms 2 and 3."""
    for t in range(len(games.floor)):
        first, stop = games.first_seller[t], games.first_seller[t + 1]
        a, b, c = games.curve[t, 0], games.curve[t, 1], games.curve[t, 2]
        group = sellers.new_group(games.kwh[first:stop], games.opening[first:stop])
        named, asked = game_result.last_round[0][first:stop], game_result.last_round[1][first:stop]
        count, volume = stop - first, 0.0
        for j in range(first, stop):
            volume += games.kwh[j]
        rules = sellers.rules_of(games.floor[t], games.ceiling[t], volume, count, stepping)
        for held in range(stepping.max_rounds):
            all_welfare = 0.0
            for j in range(count):
                group[WELFARE, j] = welfare = welfare_at(group[PRICE, j], rules.ceiling, a, b, c)
                all_welfare += welfare
            search = sellers.update_demand(group, rules, all_welfare)
            for j in range(count):
                named[j], asked[j] = group[PRICE, j], group[DEMAND, j]
            for j in range(count if held < len(history) else 0):
                history[held, 0, first + j], history[held, 1, first + j] = named[j], asked[j]
            while search.tries_left:
                search = sellers.newton_step(
                    search, rules, *sellers.try_rate(group, rules, search.rate)
                )
            game_result.rounds[t] = held + 1
            if not sellers.move(group, rules, search.rate):
                game_result.settled[t] = True
                break
        for j in range(count):
            game_result.price[first + j] = group[PRICE, j]


_SHARE_STEP = 0.01
"""The paper's 0.0001, for a welfare in currency and not in cents."""


def play_pfet(
    games: Games, stepping: Stepping, game_result: GameResult, history: FloatArray
) -> None:
    """Erdayandi and Mustafa (2024), section 5.5.2. A lone seller gets the ceiling."""
    (_in_one_step if stepping.adapts else _in_small_steps)(games, stepping, game_result, history)
    alone = np.flatnonzero(games.sellers == 1)
    seller = games.first_seller[alone]
    game_result.price[seller] = games.ceiling[alone]
    game_result.last_round[:, seller] = games.ceiling[alone], games.kwh[seller]
    game_result.rounds[alone], game_result.settled[alone] = 0, True


def _in_one_step(
    games: Games, stepping: Stepping, game_result: GameResult, history: FloatArray
) -> None:
    """Move to the only point of rest, and hold a second round there.

    The shares are then those of the supply, and all have the price at which buyers want the volume.
    """
    floor, ceiling, _, b, c, volume, count = map(
        games.by_seller,
        (games.floor, games.ceiling, *games.curve.T, games.by_game(games.kwh), games.sellers),
    )
    game_result.price[:] = np.clip(ceiling - (volume - b) / c, floor, ceiling)
    rounds = ((games.opening, 1 / count), (game_result.price, games.kwh / volume))
    for held, (price, share) in enumerate(rounds[: stepping.max_rounds]):
        game_result.last_round[:] = price, share * (b + c * (ceiling - price))
        game_result.rounds[:], game_result.settled[:] = held + 1, held == 1
        if held < len(history):
            history[held] = game_result.last_round


@kernel
def _in_small_steps(
    games: Games, stepping: Stepping, game_result: GameResult, history: FloatArray
) -> None:
    for t in range(len(games.floor)):
        first, stop = games.first_seller[t], games.first_seller[t + 1]
        a, b, c = games.curve[t, 0], games.curve[t, 1], games.curve[t, 2]
        floor, ceiling = games.floor[t], games.ceiling[t]
        price, kwh = game_result.price[first:stop], games.kwh[first:stop]
        named, demand = game_result.last_round[0][first:stop], game_result.last_round[1][first:stop]
        share = np.full(len(kwh), 1 / len(kwh))
        for held in range(stepping.max_rounds):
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
            game_result.rounds[t] = held + 1
            if not restless:
                game_result.settled[t] = True
                break
