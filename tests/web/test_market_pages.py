import re

import pytest
from graphs import pair
from playwright.sync_api import expect

import commonwatt as cw

MARKUP = '<img src=x onerror=alert(1)>{{7*7}}"'


def new_graph(user):
    user.open("/markets")
    user.click("New graph")
    user.wait("graph")


def open_graph(user, path):
    user.open("/markets")
    user.drop({path.name: path.read_bytes()})
    user.wait("graph")


def saved(user):
    return cw.read_market(user.folder / "market.json")


def canvas(user):
    return user.page.get_by_role("group", name="The market graph")


def test_draw_three_agents_negotiate_and_check_the_price(user):
    new_graph(user)
    user.sees("The graph is empty")
    for role in ("producer", "consumer", "consumer"):
        user.click(f"Add a {role}")
    expect(user.field("Name")).to_have_value("Consumer 2")
    user.fill("Price b", "0.26")
    user.click("Link")
    user.click("Producer 1")
    user.click("Consumer 1")
    user.control("Producer 1").drag_to(user.control("Consumer 2"))
    user.sees("Producer 1 and Consumer 2")
    user.click("Link")
    user.click("Negotiate")

    # 100 (p - 0.10) = 100 (0.30 - p) + 100 (0.26 - p), so p = 0.22, and 8 and 4 kW are sold.
    user.sees("at a mean price of 0.2200 EUR per kWh")
    expect(canvas(user).locator("text", has_text="0.2200 EUR/kWh")).to_have_count(3)
    flows = [
        "Producer 1 → Consumer 1 8.00 kW at 0.2200",
        "Producer 1 → Consumer 2 4.00 kW at 0.2200",
    ]
    expect(canvas(user).locator(".flow title")).to_contain_text(flows)
    expect(user.page.get_by_role("img", name="The residuals of run 1")).to_contain_text("Primal")

    before, spot = saved(user).agents[0].position, user.control("Producer 1").bounding_box()
    user.page.mouse.move(x := spot["x"] + spot["width"] / 2, y := spot["y"] + spot["height"] / 2)
    user.page.mouse.down()
    user.page.mouse.move(x + 110, y - 55, steps=4)
    user.page.mouse.up()
    user.click("Consumer 1")
    expect(user.field("Name")).to_have_value("Consumer 1")
    assert saved(user).agents[0].position == pytest.approx(
        (before[0] + 1, before[1] + 0.5), abs=0.02
    )
    expect(canvas(user).locator(".flow")).to_have_count(2)  # a move leaves the run valid

    # Each end pays 0.01, so sellers get 0.02 less than buyers pay: 3 p = 0.10 + 0.56 - 0.01.
    user.fill("Peer fee", "0.01")
    expect(canvas(user).locator(".flow")).to_have_count(0)
    user.click("Negotiate")
    user.sees("at a mean price of 0.2167 EUR per kWh")
    user.step("runs")
    prices = user.page.get_by_role("row", name="Mean price")
    expect(prices).to_have_text("Mean price0.2200 EUR per kWh0.2167 EUR per kWh")
    expect(user.page.locator(".stage")).to_have_count(2)
    user.click("Edit the graph of run 1")
    user.click("Replace")
    user.wait("graph")
    user.sees("at a mean price of 0.2200")
    assert saved(user).fee == 0


def test_a_graph_is_drawn_by_keyboard_alone(user):
    new_graph(user)
    press = user.page.keyboard.press
    user.control("Add a producer").focus()
    for key in ("Enter", "Tab", "Enter", "Tab", "Enter"):
        press(key)
    expect(user.field("Name")).to_have_value("Prosumer 1")
    for key in ("Tab", "Tab", "Tab"):
        press(key)
    expect(user.control("Prosumer 1")).to_be_focused()
    before = saved(user).agents[1].position
    for key in ("PageUp", "Shift+ArrowUp", "l", "PageUp", "Enter", "Escape", "PageUp", "Delete"):
        press(key)
    user.sees("2 agents, 2 assets, 1 link.")
    market = saved(user)
    assert market.links[["first", "second"]].to_numpy().tolist() == [["Consumer 1", "Producer 1"]]
    assert market.agents[1].position[1] > before[1]


def test_preferences_bounds_and_the_settings_of_the_negotiation(user, tmp_path):
    open_graph(user, cw.write_market(pair(), tmp_path / "pair.json"))
    user.pick("Find an agent", "plant")
    user.fill("Least power", "30")
    user.is_told("the bounds are crossed")
    user.click("Negotiate")  # what is on the screen is not what is saved
    user.is_told("the bounds are crossed")
    user.fill("Least power", "0")
    user.fill("Name", MARKUP)
    user.pick("Edit its link with", "home")
    user.fill(f"Cost to {MARKUP}", "0.04")
    user.fill("Capacity", "5")
    user.fill("Penalty", "0.001")
    user.fill("Dual tolerance", "1e-3")
    user.fill("Round limit", "2")
    user.click("Negotiate")
    user.sees("No agreement after 2 rounds")
    user.is_told("against a tolerance of 1e-07 and 0.001")
    user.fill("Round limit", "")
    user.click("Negotiate")
    user.sees("Welfare0.55")  # 5 kW x (0.20 - 0.04) - 0.01 x 25
    expect(canvas(user).locator(".flow.full title")).to_contain_text(
        f"{MARKUP} → home 5.00 kW, full"
    )
    expect(user.page.locator("img")).to_have_count(0)

    again = cw.read_market(user.download("Save as JSON", tmp_path))
    assert again.links.iloc[0].tolist() == [MARKUP, "home", 0.04, 0, 5, "peer"]
    table = user.download("Save as CSV", tmp_path)
    user.is_told("a CSV cannot hold these links or the links' costs and capacities")
    open_graph(user, table)
    expect(user.control(MARKUP)).to_be_visible()


def test_one_click_lays_the_agents_out_and_undo_takes_it_back(user):
    user.open("/markets")
    user.click("Generate a graph")
    user.fill("Consumers", "40")
    user.click("Generate")
    user.wait("graph")
    for layout, scope in (
        ("Pool", "70 agents, 1 manager, 90 assets, 70 links."),
        ("Peer to peer", "70 agents, 90 assets, 2,415 links. 500 of the links are drawn"),
        ("Communities", "70 agents, 3 managers, 90 assets, 73 links."),
        ("Undo", "2,415 links"),
    ):
        user.page.get_by_role("button", name=layout, exact=True).click()
        user.sees(scope)
    user.pick("Find an agent", "Consumer 1")
    expect(canvas(user).locator(".own")).to_have_attribute("d", re.compile(r"^(M[^M]+){69}$"))


def test_a_bad_graph_shows_the_readers_message_and_leaves_no_project(user, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.json").write_text(text := '{"format": 1, "agents": [{"nme": "a"}]}')
    with pytest.raises(cw.InputError) as refusal:
        cw.read_market("m.json")
    user.open("/markets")
    before = set(user.server.workspace.glob("markets/*"))
    user.drop({"m.json": text})
    user.is_told(str(refusal.value))
    assert set(user.server.workspace.glob("markets/*")) == before


def test_the_papers_pyp2p_gives_the_papers_price(user, reference):
    open_graph(user, reference / "market-graphs" / "Connected_community_model.pyp2p")
    user.click("Negotiate")
    user.sees("at a mean price of 0.1522")  # Baroche et al. (2019), Table I
