"""Folders and archives: what is in them, what is left out, and which file corrects which."""

import io
import os
import tomllib
import zipfile
from importlib.metadata import EntryPoint

import pandas as pd
import pytest
from builders import table
from files import FIELD, SAMPLES, community_of, demand, noted, sample, write

import commonwatt as cw
from commonwatt.io.meters.layouts import plugins


def series(values, name="a", start="2025-06-01", freq="h", **more):
    return (
        table([[each] for each in values], [f"{name} (kWh)"], start, freq).assign(**more).to_csv()
    )


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize("is_packed", [False, True])
def test_files_are_known_by_their_content_and_the_rest_is_named(tmp_path, is_packed):
    files = {
        "NEM12#1.V01": sample("au_nem12.csv"),
        "second": sample("au_nem12.csv").replace("NMI0000001", "NMI0000002"),
        "second.bak": sample("au_nem12.csv").replace("NMI0000001", "NMI0000003"),
        "scan.pdf": b"%PDF\0\0\1\1",
        "README.md": "Ask the baker.",
    }
    community = community_of(tmp_path, {"all.zip": zipped(files)} if is_packed else files)
    assert community.names == ("NMI0000001", "NMI0000002")
    (note,) = [each for each in community.notes if "and is left out" in each]
    assert all(name in note for name in ("second.bak", "scan.pdf", "README.md"))


def test_a_zip_from_a_mac(tmp_path):
    name = "Mu\u0308ller.csv".encode()
    packed = zipped({"x" * len(name): series([1, 2], "value")}).replace(b"x" * len(name), name)
    assert list(cw.check_file(write(tmp_path / "a.zip", packed)).meters.index) == ["Müller"]


def ods(rows):
    spaces = " ".join(
        f'xmlns:{each}="urn:oasis:names:tc:opendocument:xmlns:{each}:1.0"'
        for each in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="Data">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


def ods_row(*cells, repeats=1):
    written = "".join(
        f'<table:table-cell office:value-type="string"><text:p>{each}</text:p></table:table-cell>'
        for each in cells
    )
    return f'<table:table-row table:number-rows-repeated="{repeats}">{written}</table:table-row>'


def test_a_libreoffice_workbook(tmp_path):
    rows = ods_row("time", "a") + ods_row("2025-06-01 10:00", 2) + ods_row("2025-06-01 11:00", 3)
    assert cw.check_file(write(tmp_path / "a.ods", ods(rows))).import_kwh == 5
    with pytest.raises(cw.InputError, match="cells are more than the limit"):
        cw.check_file(write(tmp_path / "b.ods", ods(rows + ods_row("x", 1, repeats=10**9))))


def test_a_damaged_old_workbook(tmp_path):
    with pytest.raises(cw.InputError, match="cannot be opened"):
        cw.check_file(write(tmp_path / "a.xls", (SAMPLES / "two_members.xls").read_bytes()[:700]))


@pytest.mark.parametrize("names", [("1.csv", "2.csv"), ("2.csv", "1.csv")])
def test_a_measurement_replaces_an_estimate(tmp_path, names):
    early = series([1, 5, 5], status=["measured", "estimated", "estimated"])
    files = dict(zip(names, [early, series([1, 2], status="measured")], strict=True))
    community = community_of(tmp_path, files, members='[members.inn]\nmeters = "a"')
    assert demand(community)["inn"].tolist() == [1, 2, 5]
    assert community.data_quality["estimated_intervals"].tolist() == [1]
    assert noted(community, f"{names[1]}: it corrects the import of 'inn' by -3.000 kWh, in 1 ")


def test_measured_quarters_replace_an_estimated_hour(tmp_path):
    files = {
        "1.csv": series([8, 8], status="estimated"),
        "2.csv": series([1, 2, 1, 2], freq="15min", status="measured"),
    }
    community = community_of(tmp_path, files)
    assert demand(community)["a"].tolist() == [1, 2, 1, 2, 2, 2, 2, 2]
    assert noted(community, "by -2.000 kWh, in 4 intervals")


@pytest.mark.parametrize(("days", "kwh"), [((14, 20), 96), ((20, 14), 48)])
def test_a_later_delivery_replaces_an_earlier_one(tmp_path, days, kwh):
    files = {
        f"{value}.csv": "200,N1,E1,1,E1,N1,S,kWh,30,\n"
        f"300,20250613,{f'{value},' * 48}A,,,202506{day}090000,"
        for value, day in zip((1, 2), days, strict=True)
    }
    community = community_of(tmp_path, files)
    assert community.demand.sum() == kwh
    assert noted(community, "as it was issued later")


@pytest.mark.parametrize(("rule", "expected"), [("newer-file", [1, 2]), ("last-name", [1, 4])])
def test_otherwise_you_say_which_file_wins(tmp_path, rule, expected):
    files = {"1.csv": series([1, 2]), "2.csv": series([1, 4])}
    with pytest.raises(cw.InputError, match='overlaps = "newer-file" or "last-name"'):
        community_of(tmp_path, files)
    os.utime(tmp_path / "in" / "2.csv", (0, 10**9))
    community = community_of(tmp_path, {}, f'meters = "in"\noverlaps = "{rule}"')
    assert demand(community)["a"].tolist() == expected


def test_files_of_one_age_settle_nothing(tmp_path):
    for name, values in {"1.csv": [1, 2], "2.csv": [1, 4]}.items():
        os.utime(write(tmp_path / "in" / name, series(values)), (0, 10**9))
    with pytest.raises(cw.InputError, match='same time, so set overlaps = "last-name"'):
        community_of(tmp_path, {}, 'meters = "in"\noverlaps = "newer-file"')


@pytest.mark.parametrize("home", ["elsewhere", "exports", "exports/new"])
def test_init_records_a_folder_and_next_months_file_is_picked_up(tmp_path, home):
    write(tmp_path / "exports" / "may.csv", series([1, 2], start="2025-05-31 22:00"))
    cw.init_community(tmp_path / home, [tmp_path / "exports"])
    write(tmp_path / "exports" / "june.csv", series([3, 1]))
    write(tmp_path / home / "results" / "intervals.csv", series([9, 9], "traded"))
    assert demand(cw.read_community(tmp_path / home)).to_dict("list") == {"a": [1, 2, 3, 1]}


def test_init_writes_no_guess(tmp_path):
    cw.init_community(tmp_path, [FIELD / "fi_datahub_a.csv"])
    assert "direction" not in (tmp_path / "community.toml").read_text("utf-8")
    assert noted(cw.read_community(tmp_path), "read as import, as it states no direction")


def test_init_writes_what_you_set(tmp_path):
    for name in ("anna", "ben"):
        write(tmp_path / "in" / f"{name}.csv", series([len(name), 1], "Xy"))
    settings = {"meter": "{file}", "columns": {"Xy (kWh)": "export"}}
    assert cw.init_community(tmp_path, [tmp_path / "in"], **settings).names == ("anna", "ben")
    data = tomllib.loads((tmp_path / "community.toml").read_text("utf-8"))["data"]
    assert data == {"meters": [{"file": "in", "meter": "{file}"}], "columns": settings["columns"]}


def test_init_takes_the_members_names_from_the_export(tmp_path):
    community = cw.init_community(tmp_path, [FIELD / "at_eda_producer_titled_consumption.xlsx"])
    assert community.names == ("Ida Probe", "Udo Muster")


@pytest.mark.parametrize("meters", ['["-b"]', '["b", "-b"]'])
def test_a_meter_is_taken_off_another(tmp_path, meters):
    files = {"a.csv": series([5, 1]), "b.csv": series([2, 1], "b")}
    with pytest.raises(cw.InputError, match="'b' must be taken off another meter"):
        community_of(tmp_path, files, members=f"[members.inn]\nmeters = {meters}")
    members = '[members.inn]\nmeters = ["a", "-b"]\n[members.tenant]\nmeters = "b"'
    community = community_of(tmp_path, files, members=members)
    assert demand(community).to_dict("list") == {"inn": [3, 0], "tenant": [2, 1]}


def read_acme(name, content):
    """Acme logger."""
    if b"faulty" in content:
        raise KeyError("oops")
    if not content.startswith(b"ACME"):
        return None
    values = list(map(float, content.split()[1:]))
    starts = pd.date_range("2025-06-01", periods=len(values), freq="h", tz="Europe/Vienna")
    ends = starts + pd.Timedelta(hours=1)
    facts = {"meter": "m1", "direction": "net", "unit": "Wh"}
    return pd.DataFrame({"start": starts, "end": ends, "value": values, **facts})


@pytest.fixture
def installed(monkeypatch):
    entry = EntryPoint("acme", "acme:read", plugins.ENTRY_POINT_GROUP)
    monkeypatch.setattr(EntryPoint, "load", lambda self: read_acme)
    monkeypatch.setattr(plugins, "entry_points", lambda group: [entry])
    plugins.installed.cache_clear()
    yield
    plugins.installed.cache_clear()


@pytest.mark.usefixtures("installed")
def test_a_plug_in_adds_a_layout(tmp_path):
    found = cw.check_file(write(tmp_path / "a.log", "ACME 500 -200"))
    assert (found.format, found.description, found.timezone) == (
        "acme",
        "Acme logger",
        "Europe/Vienna",
    )
    assert found.meters[["import_kwh", "export_kwh"]].loc["m1"].tolist() == [0.5, 0.2]
    with pytest.warns(cw.InputWarning, match="the installed layout 'acme' failed on it"):
        assert cw.check_file(write(tmp_path / "b.csv", series([1, 2], "faulty"))).import_kwh == 3
