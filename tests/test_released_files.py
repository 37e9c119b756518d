"""Files that a release wrote or read must open in every later one. Never edit the samples."""

import json
import shutil
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect
from served import Server, User
from surface import ELM, SAMPLES, run

import commonwatt as cw
from commonwatt.studies import cases

SETTLED = Path("workspace/communities/community-1/settlements/1")
STUDY = Path("workspace/studies/study-1")


@pytest.fixture(autouse=True)
def among_the_samples(tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_a_community_file_with_every_kind_of_setting():
    community = cw.read_community(ELM)
    assert (community.name, str(community.times[0])) == ("Elm Street", "2025-06-01 10:00:00+02:00")
    members = community.members
    assert members["zone"].to_dict() == dict.fromkeys(
        ["bakery", "flat", "store"], "village"
    ) | dict.fromkeys(["school", "barn"], "hill")
    assert members.loc["store"].filter(like="battery").tolist() == [5, 2, 0.9, 1, 0]
    assert members["vat"][["bakery", "flat"]].tolist() == [0.1, 0.2]

    outcome = cw.clear(community, "fixed", price=0.15, key="given")
    alone = {
        "bakery": 9 * 0.26,
        "flat": 3 * 0.30,
        "school": -2 * (0.090 - 0.01) - 6 * (0.060 - 0.01),
        "barn": 1 * 0.30 - 1.5 * 0.06,
        "store": 0,
    }
    assert outcome.members["baseline_bill"].to_dict() == pytest.approx(alone)
    assert outcome.members["fees"][["bakery", "flat"]].tolist() == pytest.approx([0.03, 0.02])
    assert outcome.lines["limit_kw"].to_dict() == {"village to hill": 2}
    by_shares = cw.clear(community, "mmr", key="per-interval").intervals["traded_kwh"]
    assert by_shares.tolist() == pytest.approx([0.5 * 3, 0.25 * 6.5 + 1, 0])


def test_a_market_as_json():
    result = cw.negotiate(cw.read_market("market.json"))
    # The link is full at 5 kW. Each kWh bears its costs of 0.03, and both fees at two ends.
    assert result.welfare == pytest.approx(5 * (0.30 - 0.10 - 0.03 - 0.02 - 0.01) - 0.01 * 5**2)
    assert result.market.agents[1] == cw.Agent(
        "inn", (cw.Asset(min_kw=-20, max_kw=0, a=0.01, b=0.3),), community="valley", position=(4, 0)
    )


def test_a_market_as_csv():
    assert cw.negotiate(cw.read_market("market.csv")).welfare == pytest.approx(10 * 0.2 - 1)


def test_a_table_of_members():
    community = cw.generate_community(members="members.csv")
    assert community.demand[:, 0].sum() == pytest.approx(12_000, abs=1)
    assert community.members[["battery_kwh", "zone"]].loc["school"].tolist() == [10, "hill"]


def test_a_study_of_communities():
    table = cw.sweep("communities.toml", workers=1).table
    assert (len(table), set(table["status"])) == ((2 + 1) * (1 + 2) * 2, {"ok"})
    elm = table.query("community == 'elm' and mechanism == 'weighted' and seed == 3")
    expected = [0.10 + weight * (0.22 - fee) for fee in (0, 0.02) for weight in (0.25, 0.75)]
    assert elm["mean_price"].tolist() == pytest.approx(expected)


def test_a_study_of_markets():
    table = cw.sweep("markets.toml", workers=1).table
    assert table["welfare"].tolist() == pytest.approx([0.55, 0.35, 1, 0.64], abs=1e-5)


@pytest.mark.parametrize(("version", "resumed"), [("1.0.0", 6), ("a later one", 0)])
def test_a_studys_store_resumes_or_runs_again_under_another_version(version, resumed, monkeypatch):
    monkeypatch.setattr(cases, "VERSION", version)
    before = pd.read_parquet(STUDY / "results" / "results.parquet")
    result = cw.sweep(STUDY / "study.toml", STUDY / "results", workers=1)
    assert result.resumed == resumed
    assert result.table["welfare"].tolist() == pytest.approx(before["welfare"].tolist(), rel=1e-5)


def test_a_settlement_is_known_by_its_manifest_and_comes_out_the_same():
    before = pd.read_csv(SETTLED / "settlement.csv", index_col="member", dtype=str)
    assert json.loads((SETTLED / "manifest.json").read_bytes())["format"] == 1
    again = run(f"settle {ELM} -m mmr --out {SETTLED}")["members"]
    assert {name: Decimal(row["due"]) for name, row in again.items()} == {
        name: Decimal(due) for name, due in before["due"].items()
    }


def test_a_ledger_verifies_and_goes_on():
    ledger = cw.Ledger("books")
    # The Bakery paid 8.40 and was corrected to 7.02. The School sold for 5.00, and got 2.00.
    assert ledger.balances().to_dict() == {"Bakery": Decimal("-1.38"), "School": Decimal("-3.00")}
    found = ledger.verify()
    assert (found.documents, found.payments, found.faults) == (6, 2, ())
    assert ledger.import_statements("books/statement.xml")["status"].iloc[0] == "known"
    assert ledger.send(dry_run=True).loc["Bakery", "outcome"] == "waiting"
    issued = cw.bill("books", issue=True, today="2025-08-01").documents
    assert list(issued["number"]) == ["R-2025-00009", "SB-2025-00003"]
    assert ledger.collect(preview=True)["amount"].tolist() == [Decimal("4.26"), Decimal("-7.00")]


def test_a_workspace_opens_with_all_that_was_entered_and_computed(browser, tmp_path):
    server = Server(tmp_path)
    try:
        user = User(browser, server)
        for page, text in {
            "communities/community-1/designs": "2 designs chosen",
            "communities/community-1/explore": "'bakery' bought",
            "communities/community-1/statements": "Settlement 1: mmr",
            "markets/market-1/runs": "Welfare0.45",
            "studies/study-1/analysis": "Analysis",
            "markets/market-1/graph": "at a mean price of",
        }.items():
            user.open(f"/{page}")
            user.sees(text)
            expect(user.page.get_by_text("has changed since")).to_have_count(0)
        expect(user.field("Round limit")).to_have_value("900")
        user.leave()
    finally:
        server.stop()
