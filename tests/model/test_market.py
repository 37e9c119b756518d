import numpy as np
import pandas as pd
import pytest
from graphs import HOME, PLANT, pair

import commonwatt as cw

SHOP = cw.Agent("shop", HOME.assets, community="town")
BOSS = cw.Agent("town", manager=True)


def linked(market):
    return {"-".join(sorted(link[:2])): link[-1] for link in market.links.to_numpy()}


def with_asset(**fields):
    return [cw.Agent("farm", [cw.Asset(**{"min_kw": 0, "max_kw": 1} | fields)])]


@pytest.mark.parametrize(
    ("agents", "links", "message"),
    [
        (with_asset(a=-1, name="pump"), [], "Agent 'farm', asset 'pump': a is -1, .* concave"),
        (with_asset(min_kw=2), [], "Agent 'farm', asset 1: the bounds are crossed"),
        (with_asset(max_kw=np.inf), [], "max_kw is inf"),
        (with_asset(b="0.1"), [], "b is '0.1'. Give a number"),
        ([HOME, PLANT, HOME], [], "'home' appears 2 times"),
        ([], [], "has no agents"),
        ([cw.Agent(" ")], [], "Entry 1 of agents is named ' '"),
        ([cw.Agent("boss", HOME.assets, manager=True)], [], "is a manager, but has assets"),
        ([HOME, PLANT], [("home", "plnt")], "unknown agent 'plnt'. Did you mean 'plant'"),
        ([HOME], [("home", "home")], "joins an agent to itself"),
        ([HOME, PLANT], [("home", "plant"), ("plant", "home")], "is given twice"),
        ([HOME, PLANT], [("home", "plant", -0.01)], "first_cost is -0.01.*concave"),
        ([HOME, PLANT], [cw.Link("home", "plant", capacity_kw="5")], "capacity_kw is '5'"),
        ([HOME, PLANT], [cw.Link("home", "plant", kind="community")], "joins a manager and an"),
        ([HOME, PLANT], [{"first": "home"}], "second is missing"),
        ([HOME, PLANT], ("home", "plant"), "Entry 1 of links is 'home'"),
        ([HOME, PLANT], pd.DataFrame(columns=["first", "second", "capacity"]), "'capacity_kw'"),
    ],
)
def test_bad_markets(agents, links, message):
    with pytest.raises(cw.InputError, match=message):
        cw.Market(agents, links)


def test_a_market_copies_what_it_is_given_and_is_rebuilt_from_its_parts():
    assets, table = list(HOME.assets), pair(first_cost=0.01, capacity_kw=3).links
    market = cw.Market([cw.Agent("home", assets), PLANT], table)
    assets.clear()
    table.loc[0, "capacity_kw"] = 9
    assert market.agents[0].assets == tuple(HOME.assets)
    assert cw.Market(market.agents, market.links).links.iloc[0].tolist() == [
        "plant", "home", 0.01, 0, 3, "peer",
    ]  # fmt: skip


def test_a_link_to_the_manager_of_another_community_is_one_between_peers():
    agents = [PLANT, HOME, cw.Agent("free"), BOSS, cw.Agent("hill", manager=True)]
    links = [("home", "town"), ("town", "plant"), ("free", "town"), ("hill", "town")]
    assert list(linked(cw.Market(agents, links)).values()) == ["community", "peer"] * 2


def test_the_four_layouts():
    market = cw.Market([PLANT, HOME, SHOP])
    within = dict.fromkeys(("hill-plant", "home-town", "shop-town"), "community")
    assert linked(market.laid_out("isolated")) == within
    assert linked(market.laid_out("community")) == within | {"hill-town": "peer"}
    assert linked(market.laid_out("pool").laid_out("isolated")) == within
    assert set(linked(market.laid_out("pool"))) == {"Pool-plant", "Pool-home", "Pool-shop"}
    assert set(linked(market.laid_out("p2p"))) == {"home-plant", "plant-shop", "home-shop"}


def test_communities_are_taken_from_links_and_who_has_none_is_a_peer():
    agents = [cw.Agent("a"), cw.Agent("b"), BOSS]
    market = cw.Market(agents, [("a", "town")]).laid_out("p2p").laid_out("community")
    assert linked(market) == {"a-town": "community", "b-town": "peer"}
    assert market.notes == ("Agents without a community trade as peers of the managers: 'b'.",)
    with pytest.raises(cw.InputError, match="no agent has one"):
        cw.Market(agents[:2]).laid_out("community")


def test_a_manager_does_not_take_an_agents_name():
    market = cw.Market([HOME, cw.Agent("town", community="town")]).laid_out("community")
    assert market.agents[-1].name == "town manager"


def test_a_layout_keeps_the_terms_of_links_that_remain_and_says_what_it_drops():
    market = cw.Market([PLANT, SHOP, HOME], [cw.Link("home", "plant", 0.01, 0.02, 3)])
    links = market.laid_out("p2p").links
    assert links[links["capacity_kw"] == 3].to_numpy().tolist() == [
        ["home", "plant", 0.01, 0.02, 3, "peer"]
    ]
    assert "drops 1 link with a cost or a capacity" in market.laid_out("pool").notes[0]


def test_thinning_is_seeded_nested_and_blind_to_order():
    agents = [cw.Agent(f"n{n}") for n in range(9)]
    full, reverse = (cw.Market(each).laid_out("p2p") for each in (agents, agents[::-1]))
    kept = [set(linked(full.thinned(share, seed=4))) for share in (0, 0.25, 0.5, 1)]
    assert list(map(len, kept)) == [36, 27, 18, 0]
    assert kept[1] > kept[2] == set(linked(reverse.thinned(0.5, seed=4)))
    assert kept[2] != set(linked(full.thinned(0.5, seed=5)))
    with pytest.raises(cw.InputError, match=r"Write 20 % as 0\.2"):
        full.thinned(20)
