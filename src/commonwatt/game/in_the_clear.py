"""Plays the Stackelberg game with everything in view."""

from commonwatt.game import sellers
from commonwatt.game.sellers import DEMAND, PRICE, WELFARE, welfare_at
from commonwatt.game.table import Ending, Games, Stepping
from commonwatt.model.arrays import FloatArray
from commonwatt.model.kernels import kernel


@kernel
def play_stackelberg(games: Games, stepping: Stepping, ending: Ending, history: FloatArray) -> None:
    """Erdayandi and Mustafa (2024), algorithms 2 and 3."""
    for t in range(len(games.floor)):
        first, stop = games.first_seller[t], games.first_seller[t + 1]
        a, b, c = games.curve[t, 0], games.curve[t, 1], games.curve[t, 2]
        group = sellers.new_group(games.kwh[first:stop], games.opening[first:stop])
        named, asked = ending.last_round[0][first:stop], ending.last_round[1][first:stop]
        count, volume = stop - first, 0.0
        for j in range(first, stop):
            volume += games.kwh[j]
        rules = sellers.rules_of(games.floor[t], games.ceiling[t], volume, count, stepping)
        for held in range(stepping.most_rounds):
            all_welfare = 0.0
            for j in range(count):
                group[WELFARE, j] = welfare = welfare_at(group[PRICE, j], rules.ceiling, a, b, c)
                all_welfare += welfare
            search = sellers.hear(group, rules, all_welfare)
            for j in range(count):
                named[j], asked[j] = group[PRICE, j], group[DEMAND, j]
            for j in range(count if held < len(history) else 0):
                history[held, 0, first + j], history[held, 1, first + j] = named[j], asked[j]
            while search.tries_left:
                search = sellers.narrow(search, rules, *sellers.try_rate(group, rules, search.rate))
            ending.rounds[t] = held + 1
            if not sellers.move(group, rules, search.rate):
                ending.settled[t] = True
                break
        for j in range(count):
            ending.price[first + j] = group[PRICE, j]
