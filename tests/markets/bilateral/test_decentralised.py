"""Agents as separate objects that exchange nothing but offers reach what the kernel does."""

import numpy as np
import pytest
from graphs import ends_costs, markets
from hypothesis import given, settings
from scipy.optimize import brentq

import commonwatt as cw

PENALTY = 0.004


class Peer:
    """Knows its own assets and its own end of each link. Algorithm 3, with a plain root search."""

    def __init__(self, assets, terms):
        self._assets, self._terms = assets, terms
        self._offers = dict.fromkeys(terms, 0.0)
        self._agreed = dict.fromkeys(terms, 0.0)
        self.prices = dict.fromkeys(terms, 0.0)

    def propose(self):
        def unsold(own_price):
            return self._made_at(own_price) - sum(self._offers_at(own_price).values())

        if self._terms:
            self._offers = self._offers_at(brentq(unsold, -99, 99, xtol=1e-16, maxiter=500))
        return self._offers

    def hear(self, partner, offer):
        self.prices[partner] -= PENALTY * (self._offers[partner] + offer) / 2
        self._agreed[partner] = (self._offers[partner] - offer) / 2

    def _made_at(self, own_price):
        return sum(
            min(max((own_price - each.b) / max(each.a, 1e-30), each.min_kw), each.max_kw)
            for each in self._assets
        )

    def _offers_at(self, own_price):
        offers = {}
        for partner, (cost, capacity) in self._terms.items():
            aim = self._agreed[partner] + (self.prices[partner] - own_price) / PENALTY
            offers[partner] = np.sign(aim) * min(max(abs(aim) - cost / PENALTY, 0), capacity)
        return offers


def peers_of(market):
    terms = {agent.name: {} for agent in market.agents}
    for link, *costs in zip(market.links.itertuples(), *ends_costs(market), strict=True):
        terms[link.first][link.second] = costs[0], link.capacity_kw
        terms[link.second][link.first] = costs[1], link.capacity_kw
    return {agent.name: Peer(agent.assets, terms[agent.name]) for agent in market.agents}


def hold_rounds(peers, rounds):
    for _ in range(rounds):
        sent = {name: dict(peer.propose()) for name, peer in peers.items()}
        for sender, offers in sent.items():
            for partner, offer in offers.items():
                peers[partner].hear(sender, offer)
    return sent


@settings(max_examples=25)
@given(market=markets())
def test_separate_agents_take_the_same_steps_and_hold_the_same_price_at_both_ends(market):
    result, peers = cw.negotiate(market, penalty=PENALTY, max_rounds=15), peers_of(market)
    sent = hold_rounds(peers, result.rounds)
    for link in result.links.itertuples():
        one, other = link.first, link.second
        assert link.kw == pytest.approx((sent[one][other] - sent[other][one]) / 2, abs=1e-8)
        assert peers[one].prices[other] == peers[other].prices[one]
        if not link.congestion_price:
            assert link.price == pytest.approx(peers[one].prices[other], abs=1e-10)


def test_separate_agents_end_at_the_optimum():
    agents = [
        cw.Agent(name, [cw.Asset(a=0.01, b=b, min_kw=low, max_kw=low + 20)])
        for name, b, low in (("farm", 0.10, 0), ("mill", 0.13, 0), ("town", 0.31, -20))
    ]
    market = cw.Market(agents, [("farm", "town"), ("mill", "town")])
    peers = peers_of(market)
    # 100 (x - 0.10) + 100 (x - 0.13) = 100 (0.31 - x) at a price of 0.18.
    assert hold_rounds(peers, 200)["town"] == pytest.approx({"farm": -8, "mill": -5})
    assert peers["town"].prices == pytest.approx({"farm": 0.18, "mill": 0.18})
    assert cw.negotiate(market).trades["kw"].tolist() == pytest.approx([8, 5])
