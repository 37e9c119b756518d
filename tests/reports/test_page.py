"""The report in a real browser, with the network off."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import from_net, worked_example
from graphs import HOME, PLANT, pair
from playwright.sync_api import expect

import commonwatt as cw

DRAWN = "charts => charts.map(chart => chart.data)"


@pytest.fixture
def show(browser, tmp_path):
    """Open a report. Any error or request in the page fails the test."""
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 900})
    page, file, trouble = context.new_page(), tmp_path / "report.html", []
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda request: request.url != file.as_uri() and trouble.append(request.url))

    def opened(result, appendix=True):
        written = result.replace(file) if isinstance(result, Path) else result.to_html(file)
        assert written.stat().st_size < 10e6
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        if appendix and page.locator("#open-all").count():
            page.get_by_role("button", name="Open all parts").click()
            page.wait_for_selector("body[data-ready]", timeout=120_000)
        return page

    yield opened
    context.close()
    assert trouble == []


def fits_its_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")


def test_it_opens_with_one_page_to_decide_on(show, example):
    comparison = cw.recommend(example).comparison
    page = show(comparison, appendix=False)
    expect(page.locator("h2").first).to_contain_text("the community saves 3,472 EUR")
    expect(page.locator("#recommendation")).to_contain_text("Fixed price")
    expect(page.locator(".chart:has(.trace)")).to_have_count(1)
    saving = comparison.savings[comparison.recommendation.mechanism]
    shown = [row.split() for row in page.locator("#gains li").all_inner_texts()]
    assert dict(shown) == {name: f"{each:.2f}" for name, each in saving.items()}
    for row in page.locator("#gains li, #recommendation li").all():
        expect(row).to_be_in_viewport()
    expect(page.locator("#ranking table")).to_be_hidden()
    page.get_by_text("A typical day").click()
    expect(page.locator("#day .chart:has(.trace)")).to_be_visible()
    page.set_viewport_size({"width": 390, "height": 900})
    page.wait_for_function("() => document.documentElement.scrollWidth <= window.innerWidth")


def test_the_appendix_draws_every_section(show, example):
    page = show(comparison := cw.compare(example))
    ranked, on_random_bids = page.locator("#ranking tbody").all()
    expect(on_random_bids.locator("tr")).to_have_count(6)
    assert "uniform-auction" in on_random_bids.locator("code").all_inner_texts()
    expect(ranked.locator("tr", has_text="Market price")).to_contain_text("The same: p2p")
    expect(ranked.locator("tr", has_text="Halfway price")).to_contain_text("The same: imr")
    charts = {"ranking": 1, "members": 1, "corridor": 1, "day": 1, "games": 2, "fairness": 5}
    charts |= {"stability": 1, "storage": 0}
    charts |= dict.fromkeys(
        ("durations", "volumes"), len(comparison.outcomes) - 3
    )  # none, p2p, imr
    for section, count in charts.items():
        expect(page.locator(f"#{section} .chart:has(.trace)")).to_have_count(count)
    expect(page.locator("#disclosure")).to_contain_text("it is not a measurement")
    expect(page.locator("#notes")).to_contain_text("Nweye")
    for width in (768, 390):
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function("() => document.documentElement.scrollWidth <= window.innerWidth")


def test_it_shows_the_worked_examples_figures(show):
    page = show(cw.compare(worked_example(), ["sdr-linear", "pool"]))
    first_row = page.locator("#ranking tbody tr").first.locator("td").all_inner_texts()
    assert first_row == ["1.62", "0.81", "0.81", "0", "0.125", "100.0%", "7.0", "0.1786"]
    duration = page.eval_on_selector_all("#durations .chart", DRAWN)[0][0]
    assert (duration["y"][:3], duration["dx"]) == ([0.26, 0.17, 0.065], 1)
    dots = page.eval_on_selector_all("#volumes .chart", DRAWN)[0][0]
    assert sorted(zip(dots["x"], dots["y"], strict=True)) == [(2, 0.065), (2, 0.17), (3, 0.26)]
    day = [trace["y"] for trace in page.eval_on_selector_all("#day .chart", DRAWN)[0]]
    assert day == [[3, 2, 2, 0], [2, 0, 0, 5], [-3, -2, -2, 0], [0, -3.5, 0, 0]]

    page.get_by_label("Design", exact=True).select_option("sdr-linear")
    expect(page.locator("#members .chart:visible .barlayer .trace")).to_have_count(2)
    ((consumers, prosumers),) = page.eval_on_selector_all("#members .chart:visible", DRAWN)
    assert (consumers["x"], prosumers["x"]) == ([0.68, 0.55, None, None], [None, None, 0.14, 0.15])


def test_the_scorecard_measures_what_it_can(show):
    page = show(cw.compare(from_net([[4, -1], [2, -2], [1, -4]]), ["fixed", "sdr-linear"]))
    titles = [each.split("\n")[0] for each in page.locator("#scorecard thead th").all_inner_texts()]
    fixed, linear = (
        dict(zip(titles[1:], row.locator("td").all_inner_texts(), strict=True))
        for code in ("fixed", "sdr-linear")
        for row in page.locator("#scorecard tbody tr", has_text=code).all()
    )
    # The prices 0.25, 0.10 and 0.10 go with shares of demand of 0.8, 0.5 and 0.2.
    assert (fixed["Price signal"], linear["Price signal"]) == ("0.00", "0.25")  # 0.045 / 0.18
    assert (fixed["Simplicity"], linear["Simplicity"]) == ("high", "medium")
    assert fixed["Self-sufficiency"] == f"{4 / 7:.1%}"
    assert "Cost of relief" not in fixed


def test_the_corridor_and_the_price_in_it(show):
    page = show(cw.compare(worked_example(), ["pool", "mmr"]))
    page.get_by_label("Price under", exact=True).select_option("mmr")
    expect(page.locator("#corridor .chart:visible .trace")).to_have_count(5)
    (traces,) = page.eval_on_selector_all("#corridor .chart:visible", DRAWN)
    lowest, highest, floor, ceiling, price = (trace["y"][:4] for trace in traces)
    assert (lowest, floor, ceiling, highest) == ([0.05] * 4, [0.08] * 4, [0.26] * 4, [0.32] * 4)
    assert price == [0.17, 0.17, 0.17, None]


def test_lines_show_both_flows_and_keep_their_names_as_text(show):
    far = "<img src=x onerror=alert(1)>"
    zones = {"near": ["b"], far: ["a"], "spare": []}
    lines = [("near", far, 2), ("near", "spare", np.inf)]
    community = from_net([[-5, 3], [-1, 1]], lines=lines, zones=zones, grid_zone="near")
    page = show(cw.compare(community, ["mmr", "mmr:congestion=zonal"]))
    expect(page.locator("#finding")).to_contain_text(
        f"near to {far} is physically overloaded for 1 hour."
    )
    by_design, by_line = page.locator("#lines table:visible").all()
    managed = by_design.locator("tbody tr").last.locator("td").all_inner_texts()
    assert managed[:5] == ["0", "1", "3.0", "1.000", "0.2000"]
    assert [row.locator("td").all_inner_texts() for row in by_line.locator("tbody tr").all()] == [
        ["2.0", "3.0", "1", "2.0", "0", "5.0", "1", "overloaded"],
        ["none", "0.0", "0", "0.0", "0", "0.0", "0", "within limit"],
    ]
    curves = page.eval_on_selector_all("#lines .chart:visible", DRAWN)[0]
    assert [curve["y"][:2] for curve in curves] == [[5, 1], [3, 1], [2, 1], [2, 2]]
    assert page.locator("main img").count() == 0
    page.set_viewport_size({"width": 390, "height": 900})
    page.wait_for_function("() => document.documentElement.scrollWidth <= window.innerWidth")


def test_several_seeds_show_as_an_interval(show):
    comparison = cw.compare(worked_example(), ["pool", "continuous"], seeds=3)
    mean, _, high, _ = comparison.spread.loc["continuous", "saving"]
    exact, drawn = show(comparison).locator("#ranking tbody tr").all()
    assert "±" not in exact.inner_text()
    assert drawn.locator("td").first.inner_text().split() == [
        f"{mean:.2f}",
        "±",
        f"{high - mean:.2f}",
    ]


def test_names_stay_text(show):
    names = [
        "<img src=x onerror=alert(1)>",
        "</script><script>alert(2)",
        "<a href='//x'>y</a> &amp;",
        "%{x} {{ 7 }} $x$ 5%",
        "2024",
    ]
    community = from_net([[1, 2, -1, -1, 1]], names=names, name=names[0], currency="<b>€</b>")
    page = show(cw.compare(community, {names[1]: "bill-sharing", names[2]: "mmr"}))
    assert page.locator("h1").inner_text() == names[0]
    assert page.locator("#member-table bdi").all_inner_texts() == names
    assert set(page.locator("#members .chart:visible .ytick").all_text_contents()) == set(names)
    assert page.locator("#ranking .xtitle").text_content() == "Saving (<b>€</b>)"
    page.locator("#members .chart:visible .point").first.hover(force=True)
    expect(page.locator(".hovertext .nums")).to_contain_text(names[0])
    assert page.locator("main img, main b, .chart a").count() == 0


def test_25_designs_and_2000_members(show):
    random = np.random.default_rng(0)
    net = random.normal(0.2, 1, (600, 2000))
    net[:, ::2] = abs(net[:, ::2])
    names = [f"AT00100000000000000001000{number:08}" for number in range(2000)]
    designs = [
        *(name for name in cw.catalogue() if name not in ("cadmm", "nucleolus")),
        *(f"sdr-compensated:compensation={step / 20}" for step in range(21)),
    ]
    page = show(cw.compare(from_net(net, names=names), designs[:25]))
    shown = page.locator("#ranking tbody code").count()
    twins = " ".join(page.locator("#ranking tbody .margin").all_inner_texts())
    assert shown + sum(design in re.split(",? ", twins) for design in designs[:25]) == 25
    assert len(set(page.locator("#ranking .ytick").all_text_contents())) == shown
    expect(page.locator("#gains li")).to_have_count(15)
    expect(page.locator("#found")).to_have_text("The first 25 of 2,000 are shown.")
    page.get_by_label("Find a member").fill("00001999")
    assert page.locator("#member-table bdi").all_inner_texts() == [names[-1]]
    assert fits_its_window(page)
    for table in page.locator("#ranking .scroll, #disclosure .scroll").all():
        assert table.evaluate("box => box.scrollWidth <= box.clientWidth")


def test_a_community_without_trade_and_an_undeclared_mechanism(show):
    page = show(cw.compare(from_net([[1]]), [lambda book: cw.find_corridor(book).trade_at(0)]))
    expect(page.locator("h2").first).to_contain_text("Nothing is traded")
    expect(page.locator("#durations")).to_contain_text("no price to show")
    expect(page.locator("#disclosure")).to_contain_text("Not declared")
    assert "nan" not in page.locator("main").inner_text().lower().split()


def test_a_negotiation_shows_its_graph_flows_and_convergence(show):
    name = "<img src=x onerror=alert(1)> %{x}"
    agents = [replace(PLANT, name=name), HOME, replace(HOME, name="shop")]
    links = [cw.Link("home", name, capacity_kw=4), (name, "shop"), ("home", "shop", 1)]
    page = show(cw.negotiate(cw.Market(agents, links, name=name, currency="CHF")))
    # The home gets its 4 kW at 0.24 and the shop 8 kW at 0.22.
    expect(page.locator("h2").first).to_contain_text("a mean price of 0.2267 CHF per kWh")
    expect(page.locator("h1")).to_have_text(name)
    expect(page.locator("#trades tbody tr").last.locator("td")).to_have_text(
        ["4.00", "0.2400", "0.0400"]
    )
    expect(page.locator("#graph .annotation-text")).to_have_text(
        [f"{name[:8]}…{name[-9:]}", "home", "shop"]
    )
    traces = page.eval_on_selector_all("#graph .chart", DRAWN)[0]
    arrows = {t["name"]: t["hovertext"] for t in traces if "angle" in t.get("marker", {})}
    assert arrows["Flow"][0].endswith("→ shop<br>8.00 kW at 0.2200")
    assert arrows["Full link"][0].endswith("Congestion price 0.0400")
    expect(page.locator("#convergence .chart:has(.trace)")).to_have_count(2)
    page.set_viewport_size({"width": 390, "height": 900})
    page.wait_for_function("() => document.documentElement.scrollWidth <= window.innerWidth")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_rounds": 1}, "No agreement after 1 round"),
        ({"fee": 1, "solver": "central"}, "Solved by 'central': nothing is traded"),
        ({"layout": "community"}, "Agreed in"),
    ],
)
def test_other_negotiations(show, settings, words):
    page = show(cw.negotiate(pair(), **settings))
    expect(page.locator("h2").first).to_contain_text(words)
    expect(page.locator("#graph .chart:has(.trace)")).to_have_count(1)


def test_a_games_rounds_are_charted_and_names_stay_text(show, tmp_path):
    names = ["<img src=x onerror=alert(1)>", "=1+1", "buyer"]
    outcome = cw.clear(from_net([[1, 1, 1], [-1, -4, 9]], 0.40, 0.08, names), "stackelberg")
    written, table = cw.write_rounds(outcome, "2025-06-01 01:30", tmp_path / "game")
    assert '"\'=1+1",1,0.24,2.5,4.0' in table.read_text("utf-8")
    page = show(written)
    prices, demands = page.locator(".chart").evaluate_all(DRAWN)
    assert [line["y"] for line in prices] == [[0.24, 0.18633, 0.18633], [0.24, 0.29367, 0.29367]]
    assert [line["y"] for line in demands] == [[2.5, 4, None], [4, 4], [2.5, 1, None], [1, 1]]
    expect(page.locator(".legendtext").nth(1)).to_contain_text("<img src")
    with pytest.raises(cw.InputError, match="no game was played"):
        cw.write_rounds(outcome, "2025-06-01 00:00", tmp_path / "game")


def test_it_shows_what_encryption_costs_and_hides(show):
    hidden = "stackelberg:encryption=aggregate,insecure_key_bits=512"
    page = show(cw.compare(from_net([[-1, -4, 4, 6]]), ["stackelberg", hidden]))
    buyers = page.locator("#traffic tbody tr").nth(1).locator("td").all_inner_texts()
    assert buyers[:4] == ["buyer", "2", "256", "1,024"]
    expect(page.locator("#disclosure tbody tr")).to_have_count(2)


def test_storage_and_stability_are_charted_and_told(show):
    name = "<a href=x>b</a> %{x}"
    members = pd.DataFrame({"battery_kwh": [2]}, [name])
    community = from_net([[-3, 1], [0, 4]], members=members)
    page = show(cw.compare(community, ["pool", "bill-sharing", "none"], dispatch="optimal"))
    expect(page.locator("#finding")).to_contain_text("trading by itself saves 0.20 EUR")
    expect(page.locator("#finding")).to_contain_text("assumes perfect foresight")
    split, charge = page.eval_on_selector_all("#storage .chart:visible", DRAWN)
    assert [trace["x"] for trace in split] == [[0.2, 0.2, 0], [0.4, 0.4, 0]]
    assert charge[0]["y"] == [2, 0]
    expect(page.locator("#storage .legendtext").last).to_have_text(name)
    rows = page.locator("#stability tbody tr")
    expect(rows.first).to_contain_text("No group would do better on its own.")
    expect(rows.nth(1)).to_contain_text("'a' would be 0.30 EUR better off on its own")
    page.set_viewport_size({"width": 390, "height": 900})
    page.wait_for_function("() => document.documentElement.scrollWidth <= window.innerWidth")


def test_a_study_charts_means_and_spreads_against_each_setting(show):
    """At a fee f the pair trades 10 - 100 f kW, for a welfare of (1 - 10 f) squared."""
    study = {"market": pair(), "options": {"fee": [0.05, 0, 0.02], "thin": [0, 1]}}
    page = show(cw.sweep(study, workers=1))
    expect(page.locator(".headline")).to_have_text("6 cases, all solved")
    shown = "#setting-1 .views > :not([hidden]) .chart:has(.trace)"
    expect(page.locator(shown)).to_have_count(4)
    linked, cut = page.eval_on_selector_all(shown, DRAWN)[0]
    assert (linked["x"], linked["name"], cut["y"]) == ([0, 0.02, 0.05], "thin 0", [0, 0, 0])
    assert linked["y"] == pytest.approx([1, 0.64, 0.25], abs=1e-5)
    page.select_option("#split-1", "nothing")
    expect(page.locator(shown)).to_have_count(4)
    band, means = page.eval_on_selector_all(shown, DRAWN)[0]
    assert (means["y"][0], band["y"][0]) == pytest.approx((0.5, 0.5 + 0.5**0.5), abs=1e-5)
    expect(page.locator("#setting-1 tbody tr").nth(1)).to_contain_text("0.5000 ± 0.7071")
    page.set_viewport_size({"width": 390, "height": 900})
    page.wait_for_function("() => document.documentElement.scrollWidth <= window.innerWidth")


def test_a_study_keeps_names_as_text_and_lists_its_failures(show, tmp_path):
    name = "=<img src=x onerror=alert(1)></script>%{x}"
    mechanisms = {name: "mmr", "2024": "pool", "broken": "pool:congestion=zonal"}
    communities = [worked_example(name=name), worked_example()]
    result = cw.sweep(
        {"name": name, "community": communities, "mechanisms": mechanisms},
        tmp_path / "o",
        workers=1,
    )
    page = show(result)
    expect(page.locator("h1")).to_have_text(name)
    expect(page.locator("#errors")).to_contain_text("the community has no lines")
    expect(page.locator("#finding")).to_contain_text("may not be over the same settings")
    expect(page.locator("#setting-1 tbody th").first).to_have_text(name)
    expect(page.locator("img")).to_have_count(0)
    assert f'"\'{name}","\'{name}"' in (tmp_path / "o" / "counts.csv").read_text("utf-8")


def test_a_study_in_which_every_case_fails_still_has_a_page(show):
    study = {"community": worked_example(), "mechanisms": "pool:congestion=zonal", "seeds": 2}
    expect(show(cw.sweep(study, workers=1)).locator("#overall")).to_contain_text("No case gave")
