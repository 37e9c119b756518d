import io
import re
import tomllib
import zipfile

import pytest
from files import quietly, sample, write
from served import BAKERY, ELM, ROOF, SETTINGS

import commonwatt as cw
from commonwatt.io.config.schema import CommunityFile
from commonwatt.web.community import reading
from commonwatt.web.community.folder import move_in, require_confined
from commonwatt.web.community.settings import SettingsFile
from commonwatt.web.uploads import files_in


def silent(doing, done):
    pass


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (made := tmp_path / "project" / "community").mkdir(parents=True)
    monkeypatch.chdir(made)
    return made


@pytest.fixture
def drop(folder, tmp_path_factory):
    def dropped(files):
        batch = tmp_path_factory.mktemp("batch")
        for name, content in files.items():
            write(batch / name, content)
        return move_in(batch, folder)

    return dropped


@pytest.mark.parametrize(
    "path", ["../a.csv", "/a.csv", "in/../../a", "..\\\\a.csv", "C:/a.csv", "**/../.."]
)
@pytest.mark.parametrize(
    "place",
    [
        '[data]\nmeters = "{}"',
        '[data]\nload = ["fine.csv", {{ file = "{}" }}]',
        'data.generation = {{ file = "{}" }}',
        '[[data.shares]]\nfile = "{}"',
        '[data]\nallocated = "{}"',
        '[tariff]\nsell = {{ series = ["fine.csv", "{}"] }}',
        '[members.a.bid]\nseries = "{}"',
    ],
)
def test_every_path_is_confined(place, path):
    require_confined(tomllib.loads(place.format("in/*.csv")))
    with pytest.raises(cw.InputError, match="may lie outside"):
        require_confined(tomllib.loads(place.format(path)))


def test_the_schema_has_no_path_that_the_confinement_does_not_know():
    """A new setting that names a file must be added to `named_files`, and then here."""
    models = CommunityFile.model_json_schema()["$defs"]
    with_paths = {
        (name, key)
        for name, model in models.items()
        for key, schema in model["properties"].items()
        if "FileEntry" in str(schema) or "LinkedPrice" in str(schema)
    }
    prices = {
        (name, key)
        for name in ("Tariff", "Member")
        for key in ("buy", "sell", "local_fee", "bid", "ask")
    }
    files = {("Data", key) for key in ("meters", "load", "generation", "shares", "allocated")}
    assert with_paths == prices | files


def test_a_downloaded_archive_opens_again(drop, folder):
    drop({"elm.zip": zipped({f"elm/{n}": c for n, c in ELM.items()} | {"__MACOSX/elm/._a": ""})})
    assert files_in(folder) == sorted(ELM)
    assert reading.read().name == "Elm Street"


@pytest.mark.parametrize("name", ["../../../escaped.csv", "a/../../escaped.csv", "..\\escaped.csv"])
def test_an_archive_cannot_write_outside(drop, folder, tmp_path, name):
    with pytest.raises(cw.InputError, match="cannot be a file's name"):
        drop({"elm.zip": zipped(ELM | {name: "x"})})
    assert (files_in(folder), list(tmp_path.parent.glob("**/escaped.csv"))) == ([], [])


def test_an_archive_of_meter_files_is_read_as_it_is(drop, folder):
    reading.adopt(
        silent, drop({"all.zip": zipped({"bakery.csv": BAKERY, "roof.csv": ROOF})}), "Elm"
    )
    assert files_in(folder) == ["all.zip", "community.toml"]
    assert reading.overview(silent).names == ("bakery", "roof")


def test_a_further_month_of_the_same_name_joins_its_meter(drop):
    drop(ELM)
    later = {
        name: re.sub(r" (\d\d):", lambda hour: f" {int(hour[1]) + 4}:", ELM[name])
        for name in ("bakery.csv", "roof.csv")
    }
    names = drop(later)
    assert names == ["upload-2/bakery.csv", "upload-2/roof.csv"]
    reading.adopt(silent, names, "Elm")
    assert reading.read().demand.sum(axis=0).tolist() == [22, 2]
    assert drop(later) == []
    with pytest.raises(cw.InputError, match="already"):
        drop({"other.toml": SETTINGS})


def test_a_missing_file_goes_where_the_settings_look_for_it(drop):
    drop({"elm (1).toml": SETTINGS.replace('"roof', '"in/roof'), "bakery.csv": BAKERY})
    assert "roof.csv: there is no such file" in reading.overview(silent).problem
    assert drop({"roof.csv": ROOF}) == ["in/roof.csv"]
    assert reading.overview(silent).problem is None


def test_one_bad_file_among_the_first_spoils_no_other(drop):
    files = {"flat.csv": sample("be_fluvius_en.csv"), "mill.csv": BAKERY.replace(",2", ",two")}
    reading.adopt(silent, drop(files), "Elm")
    assert (reading.read().name, str(reading.read().times.tz)) == ("Elm", "Europe/Brussels")
    described = reading.describe_files(silent, list(files))
    assert [is_readable for is_readable, _ in described.values()] == [True, False]
    assert "'two'" in described["mill.csv"][1]


def test_edits_keep_comments_and_what_no_form_knows(drop, folder):
    text = SETTINGS + (
        '# as agreed\n[members.roof]\npartners = ["bakery"]\npreferences = { bakery = 0.01 }\n'
        '[network]\nlines = [{ from = "n", to = "s", limit_kw = 9 }]\n'
        'zones = { n = ["bakery"], s = "roof" }\n'
        "[members.bakery]\nbuy = 0.4  # until June\n"
    )
    drop(ELM | {"community.toml": text.replace("\n", "\r\n").encode("utf-16")})
    settings = SettingsFile(folder)
    settings.set_of_member("bakery", "buy", 0.5)
    assert "buy = 0.5  # until June" in settings.text()
    for old, new in (("bakery", 'The "B" shop'), ('The "B" shop', "a.b")):
        settings.rename_member(old, new, [old, "roof"])
    assert [row["zone"] for row in settings.member_rows(["a.b", "roof"])] == ["n", "s"]
    settings.set_of_member("roof", "zone", "n")
    settings.add_battery(["a.b", "roof"])
    settings.set_of_member("Shared battery 1", "zone", "s")

    members = quietly(cw.read_community, folder).members
    assert members["zone"].to_dict() == {"a.b": "n", "roof": "n", "Shared battery 1": "s"}
    assert members.loc["roof", ["partners", "preferences"]].tolist() == [["a.b"], {"a.b": 0.01}]
    assert "# as agreed" in settings.text()
    with pytest.raises(cw.InputError, match="Another member is called 'roof'"):
        settings.rename_member("a.b", "roof", ["a.b", "roof"])


def test_removing_a_file_takes_its_member_out(drop, folder):
    reading.adopt(silent, drop({"bakery.csv": BAKERY, "roof.csv": ROOF}), "Elm")
    SettingsFile(folder).remove_file("roof.csv")
    assert reading.read().names == ("bakery",)
    assert files_in(folder) == ["bakery.csv", "community.toml"]


def test_prices_alone_ask_for_readings_and_a_misspelt_key_is_named(folder, drop):
    names = drop({"prices.csv": sample("price_smard.csv")})
    reading.adopt(silent, names, "Elm Street")
    assert "No file is used as meter readings" in reading.overview(silent).problem
    SettingsFile(folder).set({("data", "metres"): ["prices.csv"]})
    assert "metres" in reading.overview(silent).problem


def test_a_path_that_is_too_long_in_the_settings_does_not_stop_a_drop(tmp_path):
    write(tmp_path / "own" / "community.toml", SETTINGS.replace("bakery", "x" * 300))
    write(tmp_path / "dropped" / "roof.csv", ROOF)
    assert move_in(tmp_path / "dropped", tmp_path / "own") == ["roof.csv"]
