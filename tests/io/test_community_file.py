import pytest
from builders import table

import commonwatt as cw

SETTINGS = """
format = 1
name = "Elm Street"
timezone = "Europe/Vienna"
currency = "CHF"

[data]
load = "load.csv"
generation = "meters/pv.parquet"

[tariff]
buy = 0.30
sell = { series = "spot.csv", factor = 0.001, plus = -0.01 }
local_fee = 0.02

[members.bakery]
buy = 0.26
joined = 2025-06-01T01:00:00

[members."no. 7"]
local_fee = 0
buys_locally = true
"""


@pytest.fixture
def read(tmp_path):
    names = ["bakery", "no. 7", "roof"]
    (tmp_path / "meters").mkdir()
    table([[1, 1, 0], [2, 0, 0]], names).to_csv(tmp_path / "load.csv")
    table([[3], [3]], ["roof"]).to_parquet(tmp_path / "meters" / "pv.parquet")
    table([[110], [-10]], ["price"], "2025-05-31 22:00", tz="UTC").to_csv(tmp_path / "spot.csv")
    table([[0.1, 0.2, 0.3]] * 2, names).to_csv(tmp_path / "each.csv")

    def with_change(old="", new=""):
        assert old in SETTINGS
        (tmp_path / "community.toml").write_text(SETTINGS.replace(old, new), encoding="utf-8-sig")
        return cw.read_community(tmp_path)

    return with_change


def test_everything_at_once(read):
    community = read()
    assert (community.name, community.currency) == ("Elm Street", "CHF")
    assert community.times[0].isoformat() == "2025-06-01T00:00:00+02:00"
    outcome = cw.clear(community, "mmr")
    assert outcome.intervals["price"].tolist() == pytest.approx([0.20, (0.24 - 0.02) / 2])
    bills = [0.26 + 2 * (0.11 + 0.02), 0.20, -0.20 - 2 * 0.10 - 2 * 0.11 + 0.02]
    assert outcome.members["bill"].tolist() == pytest.approx(bills)


@pytest.mark.parametrize(("column", "price"), [("", 0.2), (', column = "roof"', 0.3)])
def test_a_price_table_gives_the_named_column_or_the_members_own(read, column, price):
    community = read("buy = 0.30", f'buy = {{ series = "each.csv"{column} }}')
    assert cw.clear(community, "none").members["bill"].tolist()[:2] == pytest.approx([0.78, price])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "community.toml: the format version is missing"),
        ("format = 1", "format = 2", "upgrade commonwatt"),
        ("buy = 0.30", "buy = 0,30", "line 12"),
        ("buy = 0.30", 'buy = "0.30"', "tariff.buy is '0.30'. Give a number without quotes"),
        ("buy = 0.30", "buy = nan", "tariff.buy is nan"),
        ("buy = 0.30", "", "member 'no. 7' has no buy price"),
        ("[data]", 'gaps = "zero"\n[data]', "gaps belongs under [data]"),
        ("[tariff]", "[tarif]", "unknown key 'tarif'. Did you mean 'tariff'?"),
        ("factor", "factr", "in [tariff.sell], unknown key 'factr'. Did you mean 'factor'?"),
        ("joined", "joind", "in [members.bakery], unknown key 'joind'. Did you mean 'joined'?"),
        ("= true", "= 7", "community.toml, member 'no. 7': buys_locally is 7"),
        ("= true", "= [1, 2]", "buys_locally is [1, 2]"),
        ("members.bakery", "members.bakry", "unknown member 'bakry'. Did you mean 'bakery'?"),
        ('load = "load.csv"', "", "data.load is missing"),
        ("load.csv", "lod.csv", "lod.csv: there is no such file. Did you mean 'load.csv'?"),
        ("load.csv", "*.tsv", "*.tsv: there are no meter files there"),
        ("[tariff]", 'gaps = "fill"\n[tariff]', "data.gaps is 'fill'"),
        ("[tariff]", "[tariff]\nvat = 20", "Write 20 % as 0.2"),
        ("buy = 0.26", 'meters = ["bakry"]', "unknown meter 'bakry'. Did you mean 'bakery'?"),
        ("meters/pv.parquet", "", "data.generation is ''"),
        ("Vienna", "Wien", "timezone: unknown time zone 'Europe/Wien'"),
        ("Europe/Vienna", "Europe/Lisbon", "spot.csv, column 'price': the prices do not cover"),
        ("factor", 'column = "prise", factor', "unknown column 'prise'. Did you mean 'price'?"),
    ],
)
def test_bad_settings(read, old, new, message):
    with pytest.raises(cw.InputError) as error:
        read(old, new)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.0,0.0", "2.0,", "member 'no. 7' has no value (NaN) at 2025-06-01 01:00+02:00"),
        ("no. 7", "roof", "member 'roof' appears 2 times"),
    ],
)
def test_faults_in_a_table_name_its_file(read, tmp_path, old, new, message):
    file = tmp_path / "load.csv"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(cw.InputError) as error:
        read()
    assert f"load.csv: {message}" in str(error.value)


@pytest.mark.parametrize("section", ["[members.store]", "[members.roofs]\nmeters = []"])
def test_a_battery_without_a_meter_is_a_shared_one(read, section):
    community = read("[members.bakery]", f"{section}\nbattery_kwh = 9\n[members.bakery]")
    assert community.members["battery_kwh"].tolist() == [0, 0, 0, 9]
    assert not (community.demand + community.supply)[:, 3].any()
    assert any("taken as a shared battery" in note for note in community.notes)
    with pytest.raises(cw.InputError, match=r"Did you mean 'roof'.*battery has meters = \[\]"):
        read("[members.bakery]", "[members.roofs]\nbattery_kwh = 9\n[members.bakery]")


def test_load_that_was_netted_beside_a_meters_export_can_still_shift(tmp_path):
    table([[0], [4]], ["home"]).to_csv(tmp_path / "load.csv")
    table([[9], [2]], ["home"]).to_csv(tmp_path / "pv.csv")
    table([[1], [1]], ["farm"]).to_csv(tmp_path / "farm.csv")
    (tmp_path / "community.toml").write_text(
        'format = 1\n[data]\nload = "load.csv"\ngeneration = "pv.csv"\n'
        'meters = { file = "farm.csv", direction = "export" }\n'
        "[tariff]\nbuy = 0.3\nsell = 0.1\n[members.home]\nshift_share = 0.25\n[members.farm]"
    )
    outcome = cw.clear(cw.read_community(tmp_path), "none", dispatch="individual")
    assert outcome.storage.shifted_kwh()["home"].tolist() == pytest.approx([1, -1])
