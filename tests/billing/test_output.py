import csv
import hashlib
import json
import re
import shutil

import openpyxl
import pandas as pd
import pytest
from builders import from_net, table, worked_example
from files import community_of, sample

import commonwatt as cw
from commonwatt.billing import treasurer

HOSTILE = [
    "../../up",
    "/etc/x",
    "a/b",
    "a b",
    "a-b",
    "Anna",
    "anna",
    "CON",
    "..",
    "=1+1",
    "é" * 300,
    "<script>alert(1)</script>",
    "{{ 7*7 }}",
    "007",
    "nul\0",
]


def contents(folder):
    return {
        file.relative_to(folder).as_posix(): file.read_bytes()
        for file in folder.rglob("*")
        if file.is_file()
    }


def test_the_same_inputs_give_the_same_files_anywhere(tmp_path, monkeypatch):
    files = {name: sample(name) for name in ("be_fluvius_nl.csv", "it_edistribuzione.csv")}
    cw.settle(community_of(tmp_path / "here", files), "sdr", threads=1).to_folder(tmp_path / "one")
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    monkeypatch.chdir(tmp_path / "there")
    monkeypatch.setattr("time.time", lambda: 2e9)
    cw.settle(cw.read_community("."), "sdr", threads=3).to_folder(tmp_path / "two")
    written = contents(tmp_path / "one")
    assert written == contents(tmp_path / "two")

    manifest = json.loads(written.pop("manifest.json"))
    for key, held in (("inputs", contents(tmp_path / "here")), ("outputs", written)):
        assert manifest[key] == {
            name: hashlib.sha256(data).hexdigest() for name, data in held.items()
        }
    assert (manifest["format"], manifest["commonwatt"]) == (1, cw.__version__)
    assert manifest["settings"]["options"] == {"key": "proportional"}
    assert manifest["settings"]["start"] == "2025-10-25T00:00:00+02:00"


def test_the_fingerprint_follows_data_that_came_from_no_file(tmp_path):
    def fingerprint(kwh, buy):
        folder = tmp_path / f"{kwh}-{buy}"
        cw.settle(from_net([[kwh, -1]], buy), "mmr").to_folder(folder)
        return json.loads((folder / "manifest.json").read_text())["data_sha256"]

    assert len({fingerprint(1, 0.3), fingerprint(2, 0.3), fingerprint(1, 0.31)}) == 3


def test_the_workbook_and_the_csv_hold_the_same_figures(tmp_path):
    settlement = cw.settle(worked_example(), "pool")
    settlement.to_folder(tmp_path)
    sheets = pd.read_excel(
        tmp_path / "settlement.xlsx", sheet_name=None, index_col=0, engine="openpyxl"
    )
    assert list(sheets) == ["Members", "Line items", "Books", "About"]
    # The worked example's local money: b buys 2 kWh at 0.26, 1 at 0.065 and 1 at 0.17.
    assert sheets["Members"].loc["b", "due"] == 0.76
    assert sheets["Books"].loc["Total", "amount"] == 0
    for sheet, file in (
        ("Members", "settlement"),
        ("Line items", "line_items"),
        ("Books", "books"),
    ):
        from_csv = pd.read_csv(tmp_path / f"{file}.csv", index_col=0)
        pd.testing.assert_frame_equal(
            sheets[sheet].drop("Total", errors="ignore"), from_csv, check_dtype=False
        )


def test_a_name_is_never_a_path_markup_or_a_formula(tmp_path):
    community = from_net([[1] * (len(HOSTILE) - 1) + [-9]], names=HOSTILE, name="<b>=x</b>")
    out = tmp_path / "a" / "b" / "out"
    settlement = cw.settle(community, "mmr")
    settlement.to_folder(out)
    statements = [name for name in contents(tmp_path) if name.endswith(".html")]
    assert len({name.casefold() for name in statements}) == len(HOSTILE)
    assert all(
        re.fullmatch(r"a/b/out/statements/\w[\w~-]{0,99}\.html", name) for name in statements
    )
    pages = {
        name: (out / file).read_text("utf-8")
        for name, file in settlement.members["statement"].items()
    }
    assert not any("<script" in page or "<b>" in page for page in pages.values())
    assert "{{ 7*7 }}" in pages["{{ 7*7 }}"]

    book = openpyxl.load_workbook(out / "settlement.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert [cell.value for cell in book["Members"]["A"]][1:-2] == HOSTILE[:-1]
    for file in out.glob("*.csv"):
        cells = csv.reader(file.read_text("utf-8-sig").splitlines())
        assert not any(cell.startswith("=") for row in cells for cell in row)


def test_a_statement_holds_no_other_members_data():
    names = ["bakery", "school", "roof"]
    load = table([[111.111, 777.777, 0], [float("nan"), float("nan"), 0]], names)
    community = cw.Community(
        load,
        table([[999.999], [0]], ["roof"]),
        buy_price=pd.Series([0.3, 0.4321, 0.3], names),
        sell_price=0.1,
        gaps="zero",
        notes=["The school pays late."],
    )
    page = cw.settle(community, "fixed:price=0.2").statement("bakery")
    assert "111.111" in page
    assert "Readings are missing for 1 of 2 intervals" in page
    assert [
        each
        for each in ("school", "roof", "777.777", "888.888", "999.999", "0.4321")
        if each in page
    ] == []


def test_a_second_settlement_replaces_only_the_first_ones_files(tmp_path):
    cw.settle(worked_example(), "mmr").to_folder(tmp_path)
    mine = {"letter.txt": b"mine", "statements/own.html": b"mine", "statements/d.html": b"edited"}
    for name, data in mine.items():
        (tmp_path / name).write_bytes(data)
    cw.settle(from_net([[1, -1]]), "mmr").to_folder(tmp_path)
    found = contents(tmp_path)
    assert "statements/c.html" not in found
    assert {name: found[name] for name in mine} == mine


@pytest.mark.parametrize("name", ["settlement.xlsx", "manifest.json"])
@pytest.mark.parametrize("after_a_run", [False, True])
def test_a_file_that_is_not_ours_is_not_overwritten(tmp_path, name, after_a_run):
    if after_a_run:
        cw.settle(worked_example(), "mmr").to_folder(tmp_path)
    (tmp_path / name).write_text("the treasurer's own")
    before = contents(tmp_path)
    with pytest.raises(cw.InputError, match="would be overwritten"):
        cw.settle(worked_example(), "pool").to_folder(tmp_path)
    assert contents(tmp_path) == before


def test_a_manifest_cannot_point_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "keep").write_bytes(b"x")
    listed = dict.fromkeys(["../keep", str(tmp_path / "keep")], hashlib.sha256(b"x").hexdigest())
    (tmp_path / "out" / "manifest.json").write_text(
        json.dumps({"commonwatt": "0", "outputs": listed})
    )
    cw.settle(worked_example(), "mmr").to_folder(tmp_path / "out")
    assert (tmp_path / "keep").exists()


@pytest.mark.parametrize("max_rows", [2, 4, 5, 6])
def test_a_table_that_is_too_long_for_a_sheet_goes_on_in_the_next(tmp_path, monkeypatch, max_rows):
    settlement = cw.settle(worked_example(), "pool")
    whole = openpyxl.load_workbook(settlement.to_folder(tmp_path / "whole")[0])
    monkeypatch.setattr(treasurer, "MAX_ROWS", max_rows)
    split = openpyxl.load_workbook(settlement.to_folder(tmp_path / "split")[0])
    assert "Line items 2" in split
    for name in ("Members", "Line items", "Books"):
        heading, *rows = whole[name].values
        sheets = [list(sheet.values) for sheet in split if sheet.title.startswith(name)]
        assert all(sheet[0] == heading and len(sheet) <= max_rows for sheet in sheets)
        assert [row for sheet in sheets for row in sheet[1:]] == rows


def test_a_note_that_is_too_long_for_a_cell_goes_on_in_the_next_row(tmp_path):
    note = "".join(map(str, range(20_000)))
    written = cw.settle(worked_example(notes=[note]), "pool").to_folder(tmp_path)
    about = openpyxl.load_workbook(written[0])["About"].values
    assert note in "".join(text for label, text in about if label == "Note")


def test_what_no_sheet_can_hold_is_refused_before_anything_is_written(tmp_path):
    settlement = cw.settle(from_net([[1, -1]], names=["a" * 32_768, "b"]), "pool")
    with pytest.raises(cw.InputError, match="longer than the 32,767 characters"):
        settlement.to_folder(tmp_path / "out")
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(cw.InputError, match="at most 16,384 columns"):
        treasurer.workbook({"Wide": pd.DataFrame([[0] * 16_385])}, [])
