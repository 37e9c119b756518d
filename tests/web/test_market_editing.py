import pytest
from graphs import HOME, PLANT, pair

import commonwatt as cw
from commonwatt.web.market import editing
from commonwatt.web.market.editing import Draft, terms_of


def pairs(market):
    return {(*sorted(link[:2]), link[-1]) for link in market.links.itertuples(index=False)}


def test_a_managers_new_name_reaches_its_links_and_members():
    market = editing.with_agent(pair().laid_out("community"), "hill", {"name": "top"})
    assert pairs(market) == {
        ("plant", "top", "community"),
        ("home", "town", "community"),
        ("top", "town", "peer"),
    }
    assert [agent.community for agent in market.agents[:2]] == ["top", "town"]


def test_a_link_to_a_manager_is_within_its_community_until_that_is_changed():
    market = editing.with_new_agent(pair(), "manager", (5, 5), "")
    market = editing.with_agent(market, "home", {"community": None})
    market = editing.with_link(market, "Manager 1", "home")
    assert ("Manager 1", "home", "community") in pairs(market)
    assert editing.with_link(market, "home", "Manager 1") is market
    assert ("Manager 1", "home", "peer") in pairs(
        editing.with_terms(market, "home", "Manager 1", {"kind": "peer"})
    )
    assert pairs(editing.without_agent(market, "home")) == set()


def test_an_emptied_term_takes_its_default():
    market = editing.with_terms(
        pair(first_cost=0.1, capacity_kw=5), "home", "plant", {"capacity_kw": None}
    )
    assert market.links.iloc[0].tolist()[2:5] == [0.1, 0, float("inf")]


def test_layouts_keep_the_communities_and_say_when_they_make_some_up():
    market = pair()
    for layout in ("pool", "p2p", "pool", "community"):
        market = editing.laid_out(market, layout)
    assert (pairs(market), market.notes) == (pairs(pair().laid_out("community")), ())

    homeless = cw.Market([cw.Agent(name, HOME.assets) for name in "abcd"])
    dealt = editing.laid_out(editing.laid_out(homeless, "pool"), "community")
    assert [agent.name for agent in dealt.agents[4:]] == ["Community 1", "Community 2"]
    assert "dealt out in turn" in dealt.notes[0]


def test_only_what_a_negotiation_depends_on_outdates_a_run():
    assert terms_of(editing.with_agent(pair(), "home", {"position": (3, 4)})) == terms_of(pair())
    others = [pair(), pair(capacity_kw=3), pair().with_fees(0.01), cw.Market([PLANT, HOME])]
    others.append(editing.with_agent(pair(), "home", {"name": "house"}))
    assert len(set(map(terms_of, others))) == len(others)


def test_every_step_is_saved_and_can_be_undone(tmp_path):
    draft, file = Draft(tmp_path), tmp_path / "market.json"
    draft.replace(cw.Market([PLANT]))
    with pytest.raises(cw.InputError, match="to itself"):
        draft.change(editing.with_link, "plant", "plant")
    draft.change(editing.without_agent, "plant")
    assert not file.exists()
    draft.undo()
    assert [agent.name for agent in cw.read_market(file).agents] == ["plant"]
    draft.redo()
    assert draft.current() is None
    cw.write_market(pair(), file)  # by someone else
    assert len(draft.required().agents) == 2
