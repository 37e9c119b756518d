import json
import os
import subprocess
import sys

import pytest
from builders import WORKED_BUY, WORKED_NET, WORKED_SELL, table

import commonwatt as cw
from commonwatt.cli import main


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


def test_demo_ranks_every_mechanism_and_writes_a_report(run, tmp_path):
    code, out, err = run("demo")
    assert code == 0
    ranked = [line.split()[1] for line in out.splitlines() if line[:3].strip().isdigit()]
    assert (ranked[0], ranked[-1], sorted(ranked)) == ("pool", "none", sorted(cw.catalogue()))
    assert (tmp_path / "commonwatt-demo" / "report.html").exists()
    assert "Note: " in err
    assert "Note: " not in out


def test_compare_as_json(run, tmp_path):
    code, out, _ = run("compare community.toml -m none -m pool -m imr:weight=0.25 --json --out o")
    mechanisms = json.loads(out, parse_constant=pytest.fail)["mechanisms"]
    assert code == 0
    assert list(mechanisms) == ["pool", "imr:weight=0.25", "none"]
    assert mechanisms["pool"]["members"]["b"]["bill"] == pytest.approx(1.395)
    assert mechanisms["pool"]["indicators"]["saving"] == pytest.approx(1.62)
    assert mechanisms["none"]["indicators"]["mean_price"] is None
    assert mechanisms["imr:weight=0.25"]["options"] == {"weight": 0.25, "key": "proportional"}
    assert len(list((tmp_path / "o").glob("*.csv"))) == 3


def test_the_table_keeps_names_as_text_and_figures_whole(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    _, out, _ = run("compare . -m fixed:buyer_price=0.2,seller_price=0.15")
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
