import shutil
import tomllib
from datetime import date

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from surface import ELM, SAMPLES

import commonwatt as cw
from commonwatt.billing import manifest
from commonwatt.io import toml
from commonwatt.io.config import schema
from commonwatt.io.graphs import native
from commonwatt.studies import study
from commonwatt.web import workspace
from commonwatt.web.workspace import content_of

PLAIN = st.text() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.dates()
VALUES = st.recursive(
    PLAIN, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=5
)


@given(st.text(), VALUES)
@example('a"\\e\x1b\x7f\n', {"é x": [{"\x1b": date(2025, 6, 1)}, 1e-7, float("inf")]})
def test_what_is_written_reads_back(name, value):
    lines = toml.section(f"members.{toml.value(name)}", key=value, unset=None)
    assert tomllib.loads("\n".join(lines)) == {"members": {name: {"key": value}}}
    assert "\n" not in toml.value(value)  # or it could not stand in a comment


def test_an_edit_keeps_comments():
    text = "format = 1\n# Ours\n[tariff]\nbuy = 0.30  # by day\nsell = 0.08\n"
    changes = {("tariff", "buy"): 0.25, ("tariff", "sell"): None}
    assert toml.edited(text, changes, "a.toml", 1) == (
        "format = 1\n# Ours\n[tariff]\nbuy = 0.25  # by day\n"
    )


@pytest.mark.parametrize("read", [cw.read_community, cw.sweep])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        pytest.param("[" * 5000 + "]" * 5000, ", line 2: this is nested too deep", id="lists"),
        pytest.param("{a=" * 5000 + "1" + "}" * 5000, ", line 2: this is nested", id="tables"),
        pytest.param("{" + "a." * 2000 + "a=1}", ": name.a.a is nested more than 50", id="dots"),
        pytest.param("9" * 5000, ", line 2: there is a number of over 300 digits", id="digits"),
        pytest.param("9" * 400, ": name has a number of over 300 digits", id="no float"),
        pytest.param("0x" + "f" * 5000, ": name has a number of over 300 digits", id="hex"),
    ],
)
def test_endless_nesting_and_numbers(tmp_path, read, value, message):
    (tmp_path / "a.toml").write_text(f"format = 1\nname = {value}\n")
    with pytest.raises(cw.InputError, match=f"a.toml{message}"):
        read(tmp_path / "a.toml")


RECORDS = {
    "project.json": "communities/community-1",
    "comparison.json": "communities/community-1/results",
    "run.json": "markets/market-1/runs/1",
    "result.json": "markets/market-1/runs/1",
    "study.json": "studies/study-1/results",
    "manifest.json": "communities/community-1/settlements/1",
}
MODULES = {"community": schema, "study": study, "market": native, "manifest.json": manifest}


@pytest.mark.parametrize("raised", MODULES | RECORDS)
def test_raising_one_formats_version_leaves_the_others_alone(tmp_path, monkeypatch, raised):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    if raised in MODULES:
        monkeypatch.setattr(MODULES[raised], "FORMAT", 2)
    else:
        monkeypatch.setitem(workspace.FORMATS, raised, 2)
    saved = tmp_path / "workspace"
    files = [
        ("community", cw.read_community, ELM),
        ("community", content_of, tmp_path / ELM / "community.toml"),
        ("study", study.read_study, "markets.toml"),
        ("study", content_of, saved / "studies/study-1/study.toml"),
        ("market", cw.read_market, "market.json"),
        *((name, workspace.read_record, saved / folder / name) for name, folder in RECORDS.items()),
    ]
    for name, read, path in files:
        if name == raised:
            with pytest.raises(cw.InputError, match=r"reads format (= )?2"):
                read(path)
        else:
            assert read(path)
