"""Absurd paths and numbers, wherever Python or a command takes one."""

import errno
import os
import shutil
import sys
from typing import Any

import pandas as pd
import pytest
from builders import worked_example
from surface import ELM, SAMPLES

import commonwatt as cw
from commonwatt.cli import main
from commonwatt.cli.terminal import console
from commonwatt.core.options import Option
from commonwatt.dispatch.catalogue import DISPATCHES
from commonwatt.io.files.sources import usable_path

LONG = "x" * 300
STUDY = {"community": {"members": 2, "days": 1}, "mechanisms": ["mmr"]}


@pytest.fixture(autouse=True)
def among_the_samples(tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    shutil.copytree(SAMPLES / ELM, tmp_path / "elm")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(monkeypatch, capsys):
    def command(line, given):
        words = [word.replace("@", given) for word in line.split()]
        monkeypatch.setattr(sys, "argv", ["commonwatt", *words])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return command


WITH_A_PATH = [
    "check @",
    "check @.toml",
    "init @ elm/load.csv",
    "init new @",
    "init new elm/load.csv --generation @",
    "compare @",
    "compare elm -m mmr --out @",
    "settle @ -m mmr --out new",
    "settle elm -m mmr --out @",
    "explain @ -m mmr --at 2025-06-01T11:00",
    "explain elm -m stackelberg --at 2025-06-01T11:00 --out @",
    "negotiate @",
    "negotiate market.json --save @.json",
    "negotiate market.json --out @",
    "sweep @ --out new",
    "sweep markets.toml --workers 1 --out @",
    "generate community --members 2 --days 1 --out @",
    "generate community --members @ --out new",
    "generate community --source @ --out new",
    "generate market --out @",
    "generate market --out @.json",
    "serve --port 0 --workspace @",
]


@pytest.mark.slow
@pytest.mark.parametrize("path", [LONG, f"new/{LONG}"], ids=["here", "in a new folder"])
@pytest.mark.parametrize("line", WITH_A_PATH)
def test_a_path_that_is_too_long_is_one_message(run, tmp_path, line, path):
    before = set(tmp_path.iterdir())
    code, _, err = run(line, path)
    assert code == 2
    assert err.splitlines()[-1].startswith("Error: ")
    assert "new" in err or LONG in err
    assert set(tmp_path.iterdir()) - before <= {tmp_path / "new"}


@pytest.mark.parametrize("path", [f"{LONG}.json", "a\0.json"], ids=["long", "null"])
@pytest.mark.parametrize(
    "call",
    [
        cw.check_file,
        cw.read_community,
        cw.read_market,
        cw.sweep,
        lambda path: cw.init_community(path, ["elm/load.csv"]),
        lambda path: cw.init_community("new", [path]),
        lambda path: cw.write_market(cw.read_market("market.json"), path),
        lambda path: cw.generate_community(members=2, days=1, folder=path),
        lambda path: cw.generate_community(members=path),
        lambda path: cw.generate_community(source=path),
        lambda path: cw.sweep({"market": path}),
        lambda path: cw.sweep(STUDY | {"community": path}),
        lambda path: cw.sweep(STUDY, path, workers=1),
        lambda path: cw.sweep(STUDY, workers=1).to_html(path),
        lambda path: cw.compare(worked_example(), ["mmr"]).to_html(path),
        lambda path: cw.compare(worked_example(), ["mmr"]).to_folder(path),
        lambda path: cw.settle(worked_example(), "mmr").to_folder(path),
        lambda path: cw.negotiate(cw.read_market("market.json")).to_html(path),
    ],
)
def test_a_path_that_cannot_be_is_an_input_error(call, path):
    with pytest.raises(cw.InputError, match=r"\.json"):
        call(path)


@pytest.mark.parametrize("key", ['load = { file = "', 'generation = "', 'series = "'])
def test_a_long_path_in_a_community_file(tmp_path, key):
    path = tmp_path / "elm" / "community.toml"
    path.write_text(path.read_text().replace(key, key + LONG))
    with pytest.raises(cw.InputError, match=LONG):
        cw.read_community(path)


def test_a_pattern_passes_where_the_system_calls_it_invalid(monkeypatch):
    def as_on_windows(*_, **__):
        raise OSError(errno.EINVAL, "The filename syntax is incorrect")

    with monkeypatch.context() as patched:
        patched.setattr(os, "stat", as_on_windows)
        path = usable_path("meters/*.csv")
    assert path.as_posix() == "meters/*.csv"


@pytest.mark.slow
@pytest.mark.parametrize("line", WITH_A_PATH[:-1])
def test_a_file_name_cannot_steer_the_terminal(run, line):
    code, out, err = run(line, "e\x1b[2J\x9b\u202e")
    assert code in (0, 2)
    assert not set(out + err) & set("\x1b\x9b\u202e")


def test_a_name_is_spelled_out_in_errors_and_on_the_console(run, capsys):
    assert "Error: e\\x1b[2J\\nx: there is no such file" in run("check @", "e\x1b[2J\nx")[2]
    console().print("e\x1b[2J")
    assert capsys.readouterr().out == "e\\x1b[2J\n"


NUMBER_OPTIONS = [
    (name, option)
    for name, mechanism in cw.catalogue().items()
    for option, schema in mechanism.options.items()
    if "enum" not in schema
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "option"), NUMBER_OPTIONS)
def test_no_option_of_a_mechanism_overflows(name, option):
    for value in (1e300, -1e300, 10**30, 10**5000):
        given = {option: value}
        if option in ("buyer_price", "seller_price"):
            given = {"buyer_price": 0.1, "seller_price": 0.1} | given
        if option == "step":
            given["stepping"] = "published"
        try:
            outcome = cw.settle(worked_example(), name, **given).books.sum()
        except cw.InputError as error:
            outcome = str(error)
        assert outcome == 0 or f"option {option} is " in outcome


@pytest.mark.parametrize("name", ["optimal", "agents"])
def test_no_option_of_a_dispatch_overflows(name):
    for option in DISPATCHES[name].options:
        for value in ("1e300", "9" * 5000):
            with pytest.raises(cw.InputError, match=f"option {option} is .{{1,300}}$"):
                cw.clear(worked_example(), "mmr", dispatch=f"{name}:{option}={value}")


@pytest.mark.parametrize("text", ["[" * 5000, "9" * 5000], ids=["deep", "digits"])
def test_an_untyped_option_that_is_no_json_stays_text(text):
    assert Option("own", Any, None).checked(text, "a plug-in") == text


@pytest.mark.parametrize(
    "seeds",
    [1e30, 10**30, 10**5000, [10**5000], range(10**30), {"from": 0, "to": 10**30, "step": 1}],
    ids=["float", "count", "endless", "listed", "range", "steps"],
)
def test_absurd_seeds(seeds):
    with pytest.raises(cw.InputError, match="seeds"):
        cw.sweep(STUDY | {"seeds": seeds}, max_cases=10**40)
    with pytest.raises(cw.InputError, match="seeds"):
        cw.compare(worked_example(), ["mmr"], seeds=seeds)


def test_a_seed_beyond_64_bits_is_kept_whole_in_a_studys_table():
    result = cw.sweep(STUDY | {"seeds": [1, 10**30]}, "out", workers=1)
    assert list(map(int, result.table["seed"])) == [1, 10**30]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda number: cw.clear(worked_example(), "continuous", seed=number), "seed is"),
        (lambda number: cw.settle(worked_example(), "mmr", start=number), "start"),
        (lambda number: worked_example(local_fee=number), "the price is"),
        (lambda number: cw.negotiate(cw.read_market("market.json"), fee=number), "fee is"),
        (lambda number: cw.negotiate(cw.read_market("market.json"), penalty=number), "penalty is"),
        (lambda number: cw.generate_community(days=number), "days has"),
        (lambda number: cw.generate_market(houses=number), "houses has"),
        (lambda number: cw.sweep(STUDY | {"options": {"key": range(number)}}), "options.key has"),
    ],
)
def test_an_integer_that_no_float_can_hold(call, message):
    with pytest.raises(cw.InputError, match=message):
        call(10**5000)


@pytest.mark.parametrize("value", ["[" * 5000 + "]" * 5000, "9" * 5000], ids=["deep", "digits"])
def test_endless_json(tmp_path, value):
    text = f'{{"format": 1, "agents": [{{"name": "a"}}], "fee": {value}}}'
    (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(cw.InputError, match=r"manifest.json: .*(nested|fee is)"):
        cw.read_market("manifest.json")
    with pytest.raises(cw.InputError, match=r"manifest.json is not from a settlement"):
        cw.settle(worked_example(), "mmr").to_folder(tmp_path)


def test_amounts_that_floats_cannot_hold_to_the_cent(example):
    with pytest.raises(cw.InputError, match="too large to settle to the cent"):
        cw.settle(example, "fixed", price=1e12)


def test_a_huge_limit_is_written_as_it_is(tmp_path):
    path = tmp_path / "elm" / "community.toml"
    path.write_text(path.read_text().replace("limit_kw = 2", "limit_kw = 1e300"))
    cw.compare(cw.read_community(path), ["mmr"]).to_folder("out")
    assert pd.read_csv("out/lines.csv")["limit_kw"].tolist() == [1e300]


def test_text_that_has_no_encoding():
    with pytest.raises(cw.InputError, match=r"the encoding .* is unknown"):
        cw.check_file("elm/load.csv", encoding="a\0")
    with pytest.raises(cw.InputError, match="cannot be written in this system's encoding"):
        cw.generate_community(members=2, days=1, name="\udcff", folder="new")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have only Unicode names")
def test_a_community_in_a_folder_whose_name_is_not_utf8():
    made = cw.generate_community(members=2, days=1, folder="M\udcfcller")
    assert cw.read_community("M\udcfcller").names == made.names
