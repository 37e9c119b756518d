import json
import subprocess
import sys
import tomllib
import zipfile

import pandas as pd
from files import write
from playwright.sync_api import expect
from served import BAKERY, ELM, ROOF, SETTINGS

import commonwatt as cw
from commonwatt.core.facade import data_of

MARKUP = "<img src=x onerror=alert(1)>{{7*7}}`${alert(2)}`</script>\"'"


def command(folder, *words):
    run = [sys.executable, "-m", "commonwatt", *words]
    return subprocess.run(run, cwd=folder, capture_output=True, text=True, check=False)


def saved(user):
    return tomllib.loads((user.folder / "community" / "community.toml").read_text("utf-8"))


def test_upload_compare_and_download(user, tmp_path):
    user.begin_community({"bakery.csv": BAKERY, "roof.csv": ROOF})
    expect(user.page.get_by_role("row", name="roof")).to_have_text("roof1.010.0400")

    user.step("statements")
    user.is_told("The prices are still placeholders")
    user.step("members")
    user.is_told("The prices are placeholders")
    user.fill("Sell price", "0.10")
    user.click("These prices are right")
    user.edit_cell("Members", 0, "buy", "0.40")
    expect(user.page.get_by_text("placeholders")).to_have_count(0)
    user.sees("Saved and checked.")
    user.compare("mmr", "pool")
    expect(user.report).to_contain_text("saves 2.40 EUR")  # 8 kWh x (0.40 - 0.10)

    assert "2.40 EUR" in user.download("Download report", tmp_path).read_text("utf-8")
    zipfile.ZipFile(user.download("Download community", tmp_path)).extractall(tmp_path)
    printed = command(tmp_path, "compare", user.folder.name, "-m", "mmr", "--json")
    bakery = json.loads(printed.stdout)["mechanisms"]["mmr"]["members"]["bakery"]
    assert round(bakery["bill"], 9) == 3.2  # 8 kWh at 0.25, and 3 kWh at 0.40
    assert "placeholders" not in printed.stderr

    user.step("statements")
    user.click("Settle")
    user.is_told("Design is empty. Choose one.")
    user.pick("Design", "mmr")
    user.click("Settle")
    expect(user.page.get_by_role("row", name="bakery")).to_have_text("bakery8.0000.0002.001.201.20")
    with zipfile.ZipFile(user.download("Download statements", tmp_path)) as archive:
        (table,) = (name for name in archive.namelist() if name.endswith("/settlement.csv"))
        assert pd.read_csv(archive.open(table))["due"].tolist() == [2.0, -2.0]
    with user.context.expect_page() as opened:
        user.click("roof")
    expect(opened.value.locator("body")).to_contain_text("2.00")


def test_options_come_from_the_catalogue_and_a_click_explains_an_interval(user):
    user.begin_community(ELM)
    user.step("designs")
    user.click("Choose none")
    user.click("Options of imr")
    user.sees(cw.catalogue()["imr"].options["weight"]["description"])
    user.fill("Weight", "2")
    user.click("Add to the comparison")
    user.is_told("option weight is '2'. Input should be less than or equal to 1.")
    user.fill("Weight", "0.25")
    user.click("Add to the comparison")
    user.sees("1 design chosen")
    user.click("Compare")
    user.wait("result")

    user.step("explore")
    user.sees("imr:weight=0.25 in the 60 min from 2025-06-01 12:00")  # the one with most trade
    plot = user.page.locator(".chart").nth(1).locator(".nsewdrag").first
    size = plot.bounding_box()
    plot.click(position={"x": size["width"] * 3 / 8, "y": 20}, force=True, delay=150)
    user.sees("In all, 3.000 kWh were traded at 0.1500.")  # a quarter from 0.10 to 0.30
    user.pick("Member", "bakery")
    user.sees("'bakery' bought 3.000 kWh locally for 0.4500 EUR")
    expect(user.page.get_by_role("row", name="imr")).to_have_text("imr:weight=0.251.202.108.00.0")
    user.fill("Day", "2025-07-01")
    user.is_told("No interval starts on 2025-07-01")

    user.step("members")
    user.fill("Buy price", "0.5")
    user.sees("Saved and checked.")
    for step in ("result", "explore"):
        user.step(step)
        user.is_told("The community has changed since this comparison.")


def test_the_bids_of_a_comparison_go_to_the_statements_of_auctions_alone(user):
    user.begin_community(ELM)
    user.step("designs")
    user.pick("Bids in auctions", "learned")
    user.compare("mmr", "continuous")
    user.step("statements")
    for number, design, options in (
        (1, "mmr", {"key": "proportional"}),
        (2, "continuous", {"bids": "learned"}),
    ):
        user.pick("Design", design)
        user.click("Settle")
        user.sees(f"Settlement {number}: {design}")
        manifest = json.loads(max(user.folder.rglob("manifest.json")).read_text("utf-8"))
        assert manifest["settings"]["options"] == options


def test_a_name_with_markup_stays_text(user):
    user.begin_community(ELM | {"<b onmouseover=alert(3)>.csv": "nothing"})
    user.sees("<b onmouseover=alert(3)>.csv")
    user.fill("Name", MARKUP)
    expect(user.page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    user.step("members")
    expect(user.page).to_have_title(f"2 Members and tariffs · {MARKUP} · commonwatt")
    user.edit_cell("Members", 0, "name", MARKUP)
    user.sees("Saved and checked.")
    user.reload()
    expect(user.cell("Members", 0, "name")).to_have_text(MARKUP)
    user.compare("mmr")
    expect(user.report).to_contain_text(MARKUP)
    user.step("explore")
    user.pick("Member", MARKUP)
    user.sees(f"{MARKUP} under each design")
    user.step("statements")
    user.pick("Design", "mmr")
    user.click("Settle")
    expect(user.page.get_by_role("cell").first).to_have_text(MARKUP)
    user.open("/")
    user.click(f"Delete {MARKUP}")
    user.sees(f"Delete {MARKUP}?")
    expect(user.page.locator("img, b")).to_have_count(0)
    user.click("Delete")
    expect(user.control(MARKUP)).to_have_count(0)


def test_a_bad_file_shows_the_command_lines_message_and_loses_nothing(user, tmp_path):
    bad = BAKERY.replace("12:00,4", "12:00,four")
    write(tmp_path / "mill.csv", bad)
    message = command(tmp_path, "check", "mill.csv").stderr.strip().removeprefix("Error: ")
    assert "four" in message

    user.begin_community(ELM)
    before = saved(user)
    user.drop(
        {
            "mill.csv": bad,
            "bakery.csv": bad,
            "roof.csv": ROOF,
            "shop.csv": BAKERY.replace(",4", ",5"),
        }
    )
    user.sees(message)
    user.is_told("Not used: 2 files.")
    expect(user.page.get_by_role("row", name="shop")).to_be_visible()
    before["data"]["meters"].append("shop.csv")
    assert saved(user) == before
    assert (user.folder / "community" / "bakery.csv").read_text() == BAKERY

    user.click("Remove mill.csv")
    user.click("Remove")
    user.is_told("Not used: 1 file.")


def test_what_a_file_leaves_open_is_settled_without_dropping_it_again(user):
    user.begin_community(
        {"homes.csv": "time,a,b\n01/02/2025 10:00,1,2\n01/02/2025 11:00,,2\n01/02/2025 12:00,1,2\n"}
    )
    user.is_told("day-first")
    user.pick("Dates", "month-first")
    user.pick("Unit", "kWh")
    user.sees("2 January 2025")
    gap = user.page.get_by_role("group", name="Gaps").get_by_role("row").last
    expect(gap).to_have_text("a2025-01-02 11:002025-01-02 12:001")
    user.is_told("gaps")  # they are refused, and shown all the same
    user.pick("Gaps", "Interpolate")
    user.is_told("Readings are missing")
    expect(user.page.locator(".callout.error")).to_have_count(0)


def test_batteries_zones_and_lines_are_edited_in_tables(user):
    user.begin_community(ELM)
    user.step("members")
    user.edit_cell("Members", 1, "battery_kwh", "2,5")
    expect(user.cell("Members", 1, "battery_kwh")).to_have_text("0")
    user.page.wait_for_timeout(500)  # the message must outlast the taking back
    user.is_told("Battery is '2,5'. Give a number with a point")
    user.edit_cell("Members", 1, "battery_kwh", "2.5")
    user.edit_cell("Members", 0, "zone", "north")
    user.click("Add a line")
    user.is_told("There are lines, but no zone for 'roof'.")

    user.reload()  # an unfinished state is kept, and can be finished
    user.edit_cell("Members", 1, "zone", "south")
    user.edit_cell("Lines", 0, "to", "south")
    user.edit_cell("Lines", 0, "limit_kw", "3")
    expect(user.page.locator(".callout.error")).to_have_count(0)
    user.fill("Local fee", "0.01")
    expect(user.cell("Members", 0, "local_fee")).to_have_text("0.01")
    expect(user.cell("Members", 1, "zone")).to_have_text("south")
    community = cw.read_community(user.folder / "community")
    assert community.members[["battery_kwh", "zone"]].to_numpy().tolist() == [
        [0, "north"],
        [2.5, "south"],
    ]
    assert cw.clear(community, "pool").lines["limit_kw"].to_dict() == {"north to south": 3}

    user.cell("Lines", 0, "ag-Grid-SelectionColumn").locator("input").check()
    user.click("Remove the ticked line")
    expect(user.cell("Lines", 0, "to")).to_have_count(0)
    assert not data_of(cw.read_community(user.folder / "community")).network


def test_a_price_can_follow_a_dropped_file(user):
    spot = "time,price EUR/kWh\n" + "".join(
        f"2025-06-01 {h}:00,0.0{h - 8}\n" for h in range(10, 14)
    )
    user.begin_community(ELM | {"spot.csv": spot})
    user.step("members")
    user.pick("Sell price follows", "spot.csv")
    user.fill("Sell price: plus", "0.01")
    user.compare("pool")
    expect(user.report).to_contain_text("2.05 EUR")  # 1 x 0.27 + 3 x 0.26 + 4 x 0.25


def test_bands_and_dated_rates_are_shown_and_kept(user):
    buy = '{ bands = [{ from = "12:00", to = "14:00", price = 0.5 }], otherwise = 0.3 }'
    settings = ELM["community.toml"].replace("0.30", buy)
    settings += "vat = [{ since = 2025-01-01, rate = 0.2 }]\n"
    settings += "[members.roof]\nsell = [{ since = 2025-01-01, price = 0.1 }]\n"
    user.begin_community(ELM | {"community.toml": settings})
    user.step("members")
    user.sees("Buy price: by time band")
    user.sees("VAT: by date")
    expect(user.cell("Members", 1, "sell")).to_have_text("by date")
    user.edit_cell("Members", 1, "sell", "0.2")
    user.is_told("This goes by date. Change it in community.toml.")
    assert (user.folder / "community" / "community.toml").read_text() == settings


def test_a_comparison_shows_its_progress_after_a_reload_and_can_be_cancelled(user):
    user.begin_community(ELM)
    user.compare("mmr")
    report = (user.folder / "results" / "report.html").read_bytes()
    user.step("designs")
    for design in ("continuous", "continuous-open", "max-volume"):
        user.page.get_by_role("checkbox", name=design, exact=True).click()
    user.fill("Seeds to try", "10000")
    user.click("Compare")
    user.sees("The comparison: Clearing")
    user.reload()
    user.sees("The comparison: Clearing")
    user.click("Compare")
    user.is_told("The comparison is still under way.")
    user.click("Cancel")
    user.is_told("The comparison was cancelled.")
    assert (user.folder / "results" / "report.html").read_bytes() == report
    user.step("explore")
    user.sees("In all, 4.000 kWh were traded at 0.2000.")


def test_a_path_in_an_uploaded_file_cannot_leave_its_folder(user):
    outside = write(user.server.workspace.parent / "outside.csv", BAKERY.replace(",4", ",777"))
    for path in (outside.as_posix(), "../../../../outside.csv"):
        user.begin_community(ELM | {"community.toml": SETTINGS.replace("bakery.csv", path)})
        user.is_told(f"{path!r} may lie outside the community's folder")
        expect(user.page.get_by_text("What was read")).to_have_count(0)
    user.step("designs")
    user.click("Compare")
    expect(user.page.locator(".dock")).to_contain_text("may lie outside")

    user.click("Edit as text")
    user.field("Text").fill(SETTINGS)
    with user.page.expect_navigation():
        user.click("Save")
    user.wait()
    user.step("data")
    user.sees("What was read")


def test_too_large_a_drop_is_refused_whole(user):
    user.open("/")
    before = set(user.server.workspace.glob("communities/*"))
    user.drop({"a.csv": "1" * 600_000, "b.csv": "1" * 600_000})
    user.is_told("larger than the limit of 1 MB")
    assert set(user.server.workspace.glob("communities/*")) == before


def test_the_example_and_a_generated_community(user):
    user.open("/")
    user.click("Open the example")
    user.wait("data")
    user.sees("8,760 of 60 min")
    assert (user.folder / "community" / "LICENSE").exists()

    user.open("/")
    user.click("Generate a community")
    user.fill("Homes", "6")
    user.fill("Period", "2")
    user.fill("Share with solar panels", "50")
    user.click("Generate")
    user.is_told("Write 20 % as 0.2.")
    user.fill("Share with solar panels", "0.5")
    user.click("Generate")
    user.wait("data")
    expect(user.page.locator(".figures")).to_contain_text("Members6Prosumers3Intervals48 of 60 min")
