"""A statement in a real browser, with the network off."""

import re

import pandas as pd
import pytest
from builders import from_net, table

import commonwatt as cw


@pytest.fixture
def show(browser):
    context = browser.new_context(offline=True)
    page, trouble = context.new_page(), []
    page.on("request", lambda request: trouble.append(request.url))
    page.on("console", lambda message: trouble.append(message.text))

    def opened(html):
        page.set_content(html)
        return page

    yield opened
    context.close()
    assert trouble == []


@pytest.fixture(scope="module")
def fullest():
    """A member with every line and every remark."""
    members = pd.DataFrame({"vat": 0.2, "joined": "2025-06-02", "participation": 0.5}, ["a"])
    net = [[4000, -1000], [-4000, 1000]] * 400
    net[30] = [float("nan"), 0]
    estimated = table([[1]] * 50, "a") > 0
    community = from_net(net, members=members, local_fee=0.02, gaps="exclude", estimated=estimated)
    return cw.settle(community, "mmr")


def test_it_prints_on_one_page_and_fits_a_phone(show, fullest):
    page = show(fullest.statement("a"))
    assert len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) == 1
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_what_is_owed_stands_apart_from_the_retailers_bill(show):
    community = from_net([[8, -3]], members=pd.DataFrame({"vat": [0.1]}, ["a"]))
    settlement = cw.settle(community, "mmr")
    page = show(settlement.statement("a"))
    assert "You owe the community" in page.inner_text(".headline")
    assert (page.inner_text("#due"), page.inner_text("#saving")) == ("0.66 EUR", "0.30 EUR")
    assert page.inner_text("#retailer .total").split() == ["Estimate", "1.50"]
    bought, imported = (
        page.locator(f"path.{name}").bounding_box() for name in ("bought", "imported")
    )
    assert bought["height"] / imported["height"] == pytest.approx(3 / 5, abs=0.01)
    assert "The community owes you" in show(settlement.statement("b")).inner_text(".headline")
