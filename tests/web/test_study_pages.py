import tomllib

import pandas as pd
import pytest
from playwright.sync_api import expect
from served import ELM

import commonwatt as cw


def test_cases_are_generated_run_and_analysed(user):
    user.open("/studies")
    user.click("Study markets")
    user.wait("cases")
    user.fill("Seeds", "2")
    user.fill("Peer fee", "0,02")
    user.click("Run the batch")
    user.is_told("Peer fee is '0,02'.")
    user.fill("Peer fee", "0; 0.02")
    user.fill("Consumers", "5")
    user.click("Generate cases")
    user.sees("12 cases (1 market x 6 designs x 2 seeds)")
    user.sees("Seed 135 agents, 3 managers")
    user.click("Run the batch")
    user.wait("analysis")
    expect(user.report).to_contain_text("12 cases, all solved")

    assert tomllib.loads((user.folder / "study.toml").read_text())["options"]["fee"] == [0, 0.02]
    table = pd.read_parquet(user.folder / "results" / "results.parquet")
    case = table.query("seed == 1 and layout == 'p2p' and fee == 0.02")
    market = cw.generate_market(seed=1, consumers=5)
    central = cw.negotiate(market, layout="p2p", fee=0.02, solver="central")
    assert case["welfare"].item() == pytest.approx(central.welfare, rel=1e-5)

    user.step("cases")
    user.fill("Seeds", "3")
    user.step("analysis")
    user.is_told("The study has changed since.")
    user.step("cases")
    user.click("Generate cases")
    user.control("Open a copy").nth(1).click()
    user.wait("graph")
    assert cw.read_market(user.folder / "market.json").agents == market.agents


def test_a_study_of_a_saved_community_offers_its_designs_options(user):
    user.begin_community(ELM)
    name = user.folder.name
    user.open("/studies")
    user.pick("Community or graph", f"Elm Street ({name})")
    user.click("Study a copy of it")
    user.wait("cases")
    user.pick("Designs", "imr")
    user.page.keyboard.press("Escape")
    user.fill("Weight", "0 to 1 step 0.5")
    user.click("Run the batch")
    user.wait("analysis")
    table = pd.read_parquet(user.folder / "results" / "results.parquet").query("mechanism == 'imr'")
    assert table["mean_price"].tolist() == pytest.approx([0.10, 0.20, 0.30])
