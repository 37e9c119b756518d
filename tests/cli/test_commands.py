import inspect
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
from builders import WORKED_BUY, WORKED_NET, WORKED_SELL, table
from files import SAMPLES
from graphs import HOME, PLANT, pair

import commonwatt as cw
from commonwatt.cli import generate_commands, main
from commonwatt.markets.games.encrypted import clearing as encrypted
from commonwatt.studies.synthetic.community_recipe import CommunityRecipe
from commonwatt.studies.synthetic.market import MarketRecipe


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds the worked example."""
    net = table(WORKED_NET)
    net.clip(lower=0).to_csv(tmp_path / "load.csv")
    (-net).clip(lower=0).to_csv(tmp_path / "pv.csv")
    lines = ["format = 1", 'name = "[red]Elm\\u001b"', "[data]", 'load = "load.csv"']
    lines.append('generation = "pv.csv"')
    for name in net:
        lines += [f"[members.{name}]", f"buy = {WORKED_BUY[name]}", f"sell = {WORKED_SELL[name]}"]
    (tmp_path / "community.toml").write_text("\n".join(lines))
    monkeypatch.chdir(tmp_path)

    def command(line):
        monkeypatch.setattr(sys, "argv", ["commonwatt", *line.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return command


@pytest.mark.slow
def test_demo_gives_the_answer_first_and_on_one_screen(run, tmp_path):
    code, out, err = run("demo")
    assert code == 0
    assert out.splitlines()[1] == "By trading locally, the community saves 3,472 EUR."
    assert out.splitlines()[3] == "Recommended: Fixed price (fixed)"
    assert screen_lines(out + err) <= 40
    assert "Note: " not in out + err
    assert (tmp_path / "commonwatt-demo" / "report.html").exists()


def screen_lines(text):
    return sum(-(-len(line) // 80) or 1 for line in text.splitlines())


@pytest.mark.slow
def test_all_shows_every_design_and_note(run):
    code, out, err = run("compare . --all")
    assert code == 0
    assert set(cw.catalogue()) <= set(out.split())
    ranked, on_random_bids = out.split("These are not ranked")
    assert " uniform-auction " in on_random_bids
    assert " uniform-auction " not in ranked
    assert "No group would do better on its own under" in out
    assert ("Note: " in err, "Note: " in out) == (True, False)


def test_warnings_come_unasked_and_still_fit_the_screen(run, tmp_path):
    table([[1, 2, 3, 4], [90_000, 80_000, 70_000, 60_000]] + [[1] * 4] * 60).to_csv("load.csv")
    table([[0], [9]] + [[5]] * 60).to_csv("pv.csv")
    _, out, err = run("compare . --out results")
    assert err.startswith("Warning: ")
    assert screen_lines(out + err) <= 40


def test_recommend(run, tmp_path):
    code, out, _ = run("recommend . --priority saving --json --out o")
    advice = json.loads(out, parse_constant=pytest.fail)["recommendation"]
    assert (code, advice["mechanism"], advice["saving"]) == (0, "pool", pytest.approx(1.62))
    assert "No design here saves more." in advice["reasons"]
    assert "You care most about the largest saving." in (tmp_path / "o/report.html").read_text(
        "utf-8"
    )
    for each in advice["alternatives"]:
        assert run(f"compare . -m {each['mechanism']}")[0] == 0
    assert ",key=dynamic)" in run("recommend . --binding")[1]
    assert "Did you mean 'evenness'" in run("recommend . --priority eveness")[2]


def test_stability_can_be_switched_off(run, tmp_path):
    _, out, _ = run("compare . -m mmr --no-stability --json --out o")
    assert not {"stability", "shapley_distance"} & set(json.loads(out)["mechanisms"]["mmr"])
    assert not (tmp_path / "o" / "stability.csv").exists()
    assert 'id="stability"' not in (tmp_path / "o" / "report.html").read_text("utf-8")


def test_compare_as_json(run, tmp_path):
    code, out, _ = run("compare community.toml -m none -m pool -m imr:weight=0.25 --json --out o")
    mechanisms = json.loads(out, parse_constant=pytest.fail)["mechanisms"]
    assert code == 0
    assert list(mechanisms) == ["pool", "imr:weight=0.25", "none"]
    assert mechanisms["pool"]["members"]["b"]["bill"] == pytest.approx(1.395)
    assert mechanisms["pool"]["indicators"]["saving"] == pytest.approx(1.62)
    assert mechanisms["none"]["indicators"]["mean_price"] is None
    assert mechanisms["imr:weight=0.25"]["options"] == {"weight": 0.25, "key": "proportional"}
    assert len(list((tmp_path / "o").glob("*.csv"))) == 4


def test_bids_and_deviations_for_all(run):
    code, out, _ = run("compare . -m pool -m continuous --bids learned --deviations pool --json")
    options = {label: each["options"] for label, each in json.loads(out)["mechanisms"].items()}
    ahead = {"deviations": "pool", "forecast_days": 7}
    assert (code, options) == (0, {"pool": ahead, "continuous": {"bids": "learned", **ahead}})
    assert "Did you mean 'learned'" in run("compare . --bids lerned")[2]
    assert "Did you mean 'tariff'" in run("compare . --deviations tarif")[2]


def test_lines_and_seeds(run, tmp_path):
    with (tmp_path / "community.toml").open("a") as file:
        file.write('\n[network]\nlines = [{ from = "town", to = "=hill", limit_kw = 1 }]\n')
        file.write('zones = { "=hill" = ["a", "d"], town = ["b", "c"] }\n')
    code, out, _ = run("compare . -m pool -m continuous:congestion=zonal --seeds 3 --json --out o")
    content = json.loads(out, parse_constant=pytest.fail)
    pool, drawn = content["mechanisms"].values()
    assert (code, content["seeds"], drawn["spread"]["saving"]["seeds"]) == (0, [0, 1, 2], 3)
    assert pool["lines"]["town to =hill"]["contracted_peak_kw"] == 3
    assert drawn["indicators"]["contracted_hours_over"] == 0
    files = {path.stem: path.read_text("utf-8-sig") for path in (tmp_path / "o").glob("*.csv")}
    usual = {"summary", "members", "intervals", "stability"}
    assert set(files) == usual | {"spread", "lines", "overloads"}
    assert '"town","\'=hill",1.0' in files["lines"]
    assert files["overloads"].count('"pool"') == 3

    code, out, err = run("compare . -m pool -m continuous --congestion central --seeds 3 --all")
    assert (code, "has congestion=central" in err, "±" in out) == (0, True, True)
    assert "physically overloaded for 4 hours" in out
    assert "Did you mean 'central'" in run("compare . --congestion centrel")[2]


def test_the_table_keeps_names_as_text_and_figures_whole(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    _, out, _ = run("compare . -m fixed:buyer_price=0.2,seller_price=0.15 --all")
    assert out.startswith("[red]Elm\\x1b")
    assert any("seller_price=0.15" in line and "0.2000" in line for line in out.splitlines())


def test_mechanisms(run):
    assert "Option weight (0 to 1, default 0.5)" in run("mechanisms")[1]
    listed = json.loads(run("mechanisms --json")[1])["mechanisms"]
    assert list(listed) == list(cw.catalogue())
    assert listed["bill-sharing"]["promises"] == {
        "balanced_budget": True,
        "nobody_worse_off": False,
    }
    assert listed["sdr"]["disclosure"]["net_metered_load"] == "manager"
    assert [listed[name]["member_limit"] for name in ("sdr", "nucleolus")] == [None, 20]


def test_mechanisms_lists_the_dispatches(run):
    assert "Option max_rounds (1 to 10000, default 50)" in run("mechanisms")[1]
    listed = json.loads(run("mechanisms --json")[1])["dispatches"]
    assert list(listed) == [
        "self",
        "community",
        "offer",
        "forecast",
        "individual",
        "optimal",
        "two-stage",
        "agents",
    ]
    assert (listed["self"]["options"], list(listed["optimal"]["options"])) == (
        {},
        ["days_ahead", "max_integers"],
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare comunity.toml", "Did you mean 'community.toml'?"),
        ("compare . -m pol", "Did you mean 'pool'?"),
        ("compare . -m imr:weight=7", "less than or equal to 1"),
        ("compare load.csv", "not valid TOML"),
        ("compare . --out load.csv", "cannot write there"),
    ],
)
def test_bad_input_is_one_message_and_exit_code_2(run, line, message):
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_warning_is_said_once(run, tmp_path):
    file = tmp_path / "community.toml"
    file.write_text(file.read_text().replace("0.32", "32"))
    code, _, err = run("compare . -m none")
    assert (code, err.count("looks like cents")) == (0, 1)


def test_version(run):
    assert run("--version")[:2] == (0, f"commonwatt {cw.__version__}\n")


@pytest.mark.slow
@pytest.mark.usefixtures("run")
def test_a_terminal_gets_a_progress_bar_while_json_stays_clean():
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "commonwatt", "compare", ".", "-m", "mmr", "--json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as child:
        os.close(terminal)
        shown = b""
        try:
            while piece := os.read(screen, 4096):
                shown += piece
        except OSError:  # how Linux says that the other end has closed
            pass
        assert list(json.load(child.stdout)["mechanisms"]) == ["mmr"]
    os.close(screen)
    assert b"Reading" in shown
    assert b"100%" in shown


@pytest.mark.parametrize(
    ("name", "totals"),
    [
        ("ie_esb_kw.csv", {"import_kwh": 41.964, "export_kwh": None}),
        ("price_entsoe_old.csv", {"mean_price": pytest.approx(0.08554548)}),
    ],
)
def test_check_as_json(run, name, totals):
    shutil.copy(SAMPLES / name, "file")
    code, out, _ = run("check file --json")
    found, known = json.loads(out), json.loads((SAMPLES / "expected.json").read_text("utf-8"))[name]
    assert (code, found["timezone"], found["missing_intervals"]) == (0, known["time_zone"], 0)
    for key in ("interval_minutes", "intervals", "first_start_utc"):
        assert found[key] == known[key]
    assert {
        key: found[key] for key in ("import_kwh", "export_kwh", "mean_price") if key in found
    } == totals


def test_check_says_how_a_file_was_read(run):
    code, out, _ = run("check load.csv --unit w --stamps end --timezone Europe/Rome")
    assert code == 0
    for words in (
        "each interval's end",
        "2025-05-31 23:00+02:00 until",
        "0.014 kWh",
        "Unit in the file  W",
    ):
        assert words in out
    assert json.loads(run("check load.csv --json")[1])["first_start_utc"] is None
    assert json.loads(run("check . --json")[1])["meters"]["b"]["import_kwh"] == 6
    code, _, err = run("check load.csv --unit joule")
    assert (code, "unit is 'joule'" in err) == (2, True)


@pytest.mark.slow
def test_from_a_folder_of_exports_to_statements(run, tmp_path):
    for name in ("be_fluvius_nl.csv", "at_eda_report.xlsx", "price_smard.csv"):
        (tmp_path / "in").mkdir(exist_ok=True)
        shutil.copy(SAMPLES / name, tmp_path / "in")
    assert run("init elm in")[0] == 0
    assert run("compare elm")[0] == 0
    code, out, _ = run("settle elm -m sdr --from 2025-10-26 --to 2025-10-26 --out bills --json")
    found = json.loads(out)
    assert (code, found["start"], found["end"]) == (
        0,
        "2025-10-26T00:00:00+02:00",
        "2025-10-27T00:00:00+01:00",
    )
    assert sorted(each["statement"] for each in found["members"].values()) == sorted(
        f"statements/{file.name}" for file in (tmp_path / "bills" / "statements").iterdir()
    )
    code, _, err = run("init elm in")
    assert (code, "is there already" in err) == (2, True)


def test_settle_prints_the_dues_and_the_books(run):
    code, out, err = run("settle . -m pool --out bills")
    assert code == 0
    assert ["b", "4.000", "0.000", "0.00", "0.76", "0.64", "0.52"] in [
        line.split() for line in out.splitlines()
    ]
    assert "Rounding difference" in out
    assert "4 statements" in err


def test_explain(run):
    code, out, _ = run("explain . -m pool --at 2025-06-01T01:30 --member d --json")
    found = json.loads(out)
    assert (code, found["time"], found["price"]) == (0, "2025-06-01T01:00:00", pytest.approx(0.065))
    assert found["figures"]["local_sold_kwh"] == 2
    assert "middle of the two: 0.0650" in run("explain . -m pool --at 2025-06-01T01:30")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("settle . -m pool --out o --to 2025-02-30", "there is no day 2025-02-30"),
        ("settle . -m pool --out o --from 01/06/2025", "Write it like 2025-03-31"),
        ("settle . -m pool --out o --from 2025-06-02 --to 2025-06-01", "No interval starts"),
        ("settle . -m mmr:key=static --out o", "needs shares"),
        ("explain . -m pool --at 2030-01-01", "there is no interval"),
        ("init o nothing.csv", "no such file"),
        ("init o community.toml", "has a date and a number"),
    ],
)
def test_a_refused_command_writes_nothing(run, tmp_path, line, message):
    code, out, err = run(line)
    assert (code, out, message in err) == (2, "", True)
    assert not (tmp_path / "o").exists()


def test_negotiate_prints_json_and_writes_a_report(run, tmp_path):
    cw.write_market(cw.Market([replace(PLANT, name="=plant"), HOME]), "m.json")
    code, out, _ = run(
        "negotiate m.json --layout community --fee 0.01 --json --out o --save s.json"
    )
    found = json.loads(out)
    assert (code, found["converged"]) == (0, True)
    assert [found[key] for key in ("welfare", "mean_price", "production_kw")] == pytest.approx(
        [0.81, 0.2, 9]
    )
    assert found["communities"]["town"]["inner_price"] == pytest.approx(0.21)
    assert len(found["residuals"]["primal"]) == found["rounds"]
    assert '"\'=plant","hill"' in (tmp_path / "o" / "trades.csv").read_text("utf-8")
    assert (tmp_path / "o" / "report.html").exists()
    code, out, _ = run("negotiate s.json --solver central")
    assert (code, "0.81" in out, "=plant" in out) == (0, True, True)


def test_negotiate_without_convergence_exits_with_1_and_keeps_its_residuals(run, tmp_path):
    cw.write_market(pair(), "m.json")
    code, out, err = run("negotiate m.json --max-rounds 3 --json --out o")
    assert (code, json.loads(out)["converged"]) == (1, False)
    assert "Error: The negotiation did not converge in 3 rounds" in err
    assert len((tmp_path / "o" / "residuals.csv").read_text("utf-8").splitlines()) == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--thin 1", "infeasible. 'lamp' must consume 1 kW"),
        ("--save m.json", "Save under another name"),
        ("--layout ring", "unknown layout"),
    ],
)
def test_negotiate_refuses_with_one_message(run, tmp_path, flags, message):
    lamp = cw.Agent("lamp", [cw.Asset(min_kw=-1, max_kw=-1)])
    cw.write_market(cw.Market([PLANT, lamp], [("plant", "lamp")]), "m.json")
    code, out, err = run(f"negotiate m.json --out o {flags}")
    assert (code, out, err.count("\n"), message in err) == (2, "", 1, True)
    assert not (tmp_path / "o").exists()


def test_an_encrypted_game_reports_its_traffic(run, tmp_path):
    design = "stackelberg:encryption=aggregate,insecure_key_bits=512"
    code, out, err = run(f"compare . -m {design} -m mmr --json --out results")
    found = json.loads(out)["mechanisms"]
    assert (code, "traffic" in found["mmr"]) == (0, False)
    assert found[design]["traffic"]["buyer"]["messages"] == 6
    assert "INSECURE" in err
    assert (tmp_path / "results" / "traffic.csv").exists()
    assert "paper's Table 2" in run(f"compare . -m {design} --all")[1]


def test_explain_charts_a_game(run, tmp_path):
    for design in ("pfet", "stackelberg:encryption=pairwise,insecure_key_bits=512"):
        code, out, err = run(f"explain . -m {design} --at 2025-06-01T01:00 --out game")
        assert (code, "The sellers opened at 0.1700" in out, "rounds.html" in err) == (
            0,
            True,
            True,
        )
        assert '"a",1,0.17,' in (tmp_path / "game" / "rounds.csv").read_text("utf-8")


@pytest.mark.parametrize("command", ["compare .", "settle . --out bills"])
def test_a_long_run_is_announced_before_it_starts(run, monkeypatch, command):
    monkeypatch.setattr(encrypted, "LONG_SECONDS", 0)
    monkeypatch.setattr(encrypted, "Transport", lambda: sys.exit(130))
    code, _, err = run(f"{command} -m stackelberg:encryption=pairwise")
    assert code == 130
    assert "Warning: Clearing 3 intervals with encryption=pairwise will take about" in err


def test_storage_stability_and_sampled_shares(run, tmp_path):
    with (tmp_path / "community.toml").open("a") as file:
        file.write("\n[members.store]\nbattery_kwh = 2\nbuy = 0.3\nsell = 0.08\n")
    line = "compare . -m pool -m shapley:samples=8 --dispatch agents:max_rounds=3"
    code, out, _ = run(f"{line} --json --out o")
    pool, shapley = (json.loads(out)["mechanisms"][name] for name in ("pool", "shapley:samples=8"))
    assert (code, pool["stability"]["proven"], "confidence" in pool) == (0, True, False)
    assert [pool["storage"][key] for key in ("dispatch", "optimality_gap", "rounds")] == [
        "agents:max_rounds=3",
        None,
        3,
    ]
    assert pool["storage"]["members"]["a"]["idle_bill"] == pytest.approx(-0.22)
    assert shapley["confidence"]["a"]["low"] < shapley["members"]["a"]["saving"]
    assert {"storage", "confidence"} < {path.stem for path in (tmp_path / "o").iterdir()}
    assert "The agents did not settle" in run(line)[2]
    assert "unsettled after 3 rounds" in run(f"{line} --all")[1]


def test_generate_a_community_and_compare_it(run, tmp_path):
    line = "generate community --out new --members 8 --battery-share 0.5 --wind-plants 1 --days 2"
    code, out, err = run(f"{line} --zones 2 --no-prosumers-buy-locally --json")
    facts = json.loads(out)
    counts = [facts[key] for key in ("members", "prosumers", "batteries", "zones", "intervals")]
    assert (code, counts, "synthetic" in err) == (0, [9, 4, 2, 2, 48], True)
    assert cw.read_community("new").members["buys_locally"].sum() == 5
    assert "synthetic" in run("compare new -m mmr")[2]
    assert run(line)[::2] == (
        2,
        "Error: new/community.toml is there already. Name another place, or add --replace.\n",
    )
    assert (
        "Warning: A price of 30 EUR per kWh looks like cents"
        in run(f"{line} --replace --buy 30")[2]
    )


def test_every_setting_of_a_generator_has_its_flag():
    for command, recipe in (
        (generate_commands.community, CommunityRecipe),
        (generate_commands.market, MarketRecipe),
    ):
        assert set(recipe.model_fields) <= set(inspect.signature(command).parameters)


def test_a_generators_help_gives_the_defaults_that_it_uses(run):
    shown = " ".join(run("generate community --help")[1].split())
    use = cw.generate_community(members=1, size_spread=0, prosumer_share=0).demand.sum()
    assert f"A home's mean use ({use:.0f})." in shown
    assert f"A roof's mean size ({CommunityRecipe().pv_kwp:g})." in shown
    assert f"Plants ({MarketRecipe().producers.count[0]:g})." in run("generate market --help")[1]


def test_generate_markets_and_sweep_them(run, tmp_path):
    ranges = "--stores 1..4 --range houses.pv_kw=1..2"
    code, out, _ = run(f"generate market --out cases --cases 3 --seed 5 {ranges} --json")
    assert (code, [each["seed"] for each in json.loads(out)["markets"]]) == (0, [5, 6, 7])
    known = cw.generate_market(seed=6, stores=(1, 4), houses={"pv_kw": (1, 2)})
    assert cw.read_market("cases/market-0006.json").agents == known.agents
    assert run(f"generate market --out one.csv --seed 6 {ranges}")[0] == 0
    welfare = cw.negotiate(known).welfare
    assert cw.negotiate(cw.read_market("one.csv")).welfare == pytest.approx(welfare)

    (tmp_path / "study.toml").write_text('format = 1\nmarket = "cases"\noptions.fee = [0, 0.01]')
    size = "study: 6 cases (3 markets x 2 designs x 1 seed)\n"
    assert run("sweep study.toml --out o --dry-run") == (0, size, "")
    assert not (tmp_path / "o").exists()
    code, out, err = run("sweep study.toml --out o --workers 1")
    assert (code, err.startswith(size), "6 cases, all solved" in out) == (0, True, True)
    code, out, _ = run("sweep study.toml --out o --json")
    printed = json.loads(out, parse_constant=pytest.fail)
    assert (printed["cases"], printed["ok"], printed["resumed"]) == (6, 6, 6)
    means = {(r["market"], r["fee"], r["indicator"]): r["mean"] for r in printed["summary"]}
    assert means["cases/market-0006.json", 0, "welfare"] == pytest.approx(welfare)
    assert run("sweep study.toml --out o --max-cases 5")[0] == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--out a.json --cases 2", "name a folder"), ("--out a --cases 0", "--cases is 0"),
     ("--out a --range pv=1", "write it like"), ("--out a --range house.pv_kw=1", "'houses'"),
     ("--out a --houses 3-5", "a range such as")],
)  # fmt: skip
def test_generate_market_names_a_bad_flag(run, tmp_path, flags, message):
    code, _, err = run(f"generate market {flags}")
    assert (code, message in err, (tmp_path / "a").exists()) == (2, True, False)


def test_a_sweep_with_a_failed_case_writes_the_rest_and_exits_with_1(run, tmp_path):
    (tmp_path / "study.toml").write_text(
        'format = 1\ncommunity = "."\nmechanisms = ["mmr", "pool:congestion=zonal"]'
    )
    code, out, err = run("sweep study.toml --out o --workers 1")
    assert (code, "2 cases: 1 solved, 1 failed" in out) == (1, True)
    assert "Error: 1 case failed: mechanism 'pool:congestion=zonal' manages congestion" in err
    assert (tmp_path / "o" / "results.parquet").exists()
    errors = json.loads(run("sweep study.toml --out o --json")[1])["errors"]
    assert [each["mechanism"] for each in errors] == ["pool:congestion=zonal"]
