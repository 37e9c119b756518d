"""Market graphs small enough to work out by hand, and random ones."""

import numpy as np
from hypothesis import strategies as st

import commonwatt as cw

PLANT = cw.Agent("plant", [cw.Asset(a=0.01, b=0.10, min_kw=0, max_kw=20)], community="hill")
HOME = cw.Agent("home", [cw.Asset(a=0.01, b=0.30, min_kw=-20, max_kw=0)], community="town")


def pair(**terms):
    """0.10 + 0.01 p meets 0.30 - 0.01 p at 10 kW and 0.20, for a welfare of 1."""
    return cw.Market([PLANT, HOME], [cw.Link("plant", "home", **terms)])


def random_agents(random, count, must=0.0):
    """Linear and quadratic costs, ties, fixed assets, storage-like ones, and a vast grid."""
    linear, shift = random.choice([0, 0.3, 1]), random.choice([0, 0, -0.15])

    def asset():
        size = round(10 ** random.uniform(0, 2))
        a = random.uniform(0.02, 0.06) / size * (random.random() > linear)
        b = round(shift + random.uniform(0.1, 0.18), 2)
        kinds = [
            cw.Asset(a=a, b=b + 0.04, min_kw=-size, max_kw=-size / 2 * (random.random() < must)),
            cw.Asset(a=a, b=b, min_kw=0, max_kw=2 * size),
            cw.Asset(a=a, b=b, min_kw=-size, max_kw=size),
            cw.Asset(b=shift + 0.3, min_kw=0, max_kw=1e9),
            cw.Asset(min_kw=must * size, max_kw=must * size),
        ]
        return kinds[random.choice(5, p=[0.55, 0.3, 0.05, 0.03, 0.07])]

    return [
        cw.Agent(f"n{n}", [asset() for _ in range(random.integers(1, 4))], community=f"c{n % 3}")
        for n in range(count)
    ]


@st.composite
def markets(draw, must=0.0):
    """Without anything that must run, every market is feasible."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    agents = random_agents(random, draw(st.sampled_from([1, 2, 3, 5, 8, 14])), must)
    agents += [cw.Agent(f"m{n}", manager=True) for n in range(draw(st.integers(0, 2)))]
    density, costly, capped = random.uniform(0.2, 1), *random.choice([0, 0.3, 1], 2)
    links = [
        cw.Link(
            one.name,
            other.name,
            *random.choice([0.005, 0.02], 2) * (random.random(2) < costly),
            random.choice([0, 1, 5, 20]) if random.random() < capped else np.inf,
        )
        for at, one in enumerate(agents)
        for other in agents[:at]
        if random.random() < density
    ]
    fee, community_fee = random.choice([0, 0, 0.004], 2)
    return cw.Market(agents, links, fee=fee, community_fee=community_fee)


def ends_costs(market):
    """Give each link's two costs with the fee."""
    links = market.links
    fee = np.where(links["kind"] == "peer", market.fee, market.community_fee)
    return (links["first_cost"] + fee).to_numpy(), (links["second_cost"] + fee).to_numpy()
