from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import commonwatt as cw
from commonwatt.core.facade import data_of
from commonwatt.model import stored
from commonwatt.model.fingerprint import fingerprint

EXAMPLE = Path(cw.__file__).with_name("example")
EVERYTHING = {
    "members": 9, "battery_share": 0.5, "battery_kw": 3, "wind_plants": 2, "biogas_plants": 1,
    "zones": 3, "line_kw": 8, "interval_minutes": 15, "timezone": "Europe/Vienna", "days": 3,
    "start": "2025-10-25", "price_spread": 0.1, "local_fee": 0.02, "prosumers_buy_locally": False,
    "name": 'Elm "Street"\n', "currency": "CHF", "seed": 3,
}  # fmt: skip


def net(community):
    return pd.DataFrame(community.demand - community.supply, community.times, community.names)


def test_without_shift_or_noise_each_home_is_a_measured_one_scaled():
    measured = pd.read_parquet(EXAMPLE / "load.parquet").loc["2017-01-01":"2017-06-30"]
    made = cw.generate_community(members=13, prosumer_share=0, shift_days=0, noise=0, days=181)
    likeness = np.corrcoef(made.demand.T, measured.to_numpy().T)[:13, 13:]
    assert likeness.max(axis=1).min() > 0.9999
    assert sorted(likeness.argmax(axis=1)) == list(range(13))


def test_homes_keep_real_peaks_and_do_not_move_in_step():
    measured = pd.read_parquet(EXAMPLE / "load.parquet")
    load = net(cw.generate_community(members=100, prosumer_share=0))
    theirs, ours = ((each.max() / each.mean()).median() for each in (measured, load))
    assert theirs <= ours <= 1.25 * theirs
    assert load.corr().to_numpy()[np.triu_indices(100, 1)].max() < 0.7
    assert load.sum(axis=1).max() < 0.5 * load.max().sum()
    assert load.sum().between(0.7 * 4000, 1.3 * 4000).all()


@pytest.mark.parametrize(
    ("settings", "intervals"),
    [({}, 8760), ({"interval_minutes": 15, "timezone": "Europe/Vienna"}, 35040),
     ({"start": "2024-01-01"}, 8784)],
)  # fmt: skip
def test_a_table_of_yearly_figures_gives_those_figures(settings, intervals):
    table = pd.DataFrame({"yearly_kwh": [3500, 0, 9000], "pv_kwp": [None, 10, 4]}, ["a", "b", "c"])
    community = cw.generate_community(members=table, pv_kwh_per_kwp=950, **settings)
    assert list(net(community).sum()) == pytest.approx([3500, -9500, 9000 - 3800], abs=1)
    assert len(community.times) == intervals
    by_hour = net(community)["b"].groupby(community.times.hour).sum()
    assert by_hour.idxmin() in (11, 12)
    assert by_hour[[0, 1, 2, 22, 23]].sum() == 0


def test_shares_are_met_and_a_larger_one_adds_to_the_same_homes():
    few, many = (
        cw.generate_community(members=40, prosumer_share=share, battery_share=0.5, days=7)
        for share in (0.25, 0.75)
    )
    assert (few.is_prosumer.sum(), many.is_prosumer.sum()) == (10, 30)
    assert many.is_prosumer[few.is_prosumer].all()
    owners = many.members["battery_kwh"].to_numpy() == 10
    assert (owners.sum(), many.is_prosumer[owners].all()) == (15, True)
    np.testing.assert_array_equal(
        few.demand[:, ~many.is_prosumer], many.demand[:, ~many.is_prosumer]
    )


def test_plants_and_zones():
    community = cw.generate_community(members=6, wind_plants=1, biogas_plants=1, zones=3, line_kw=8)
    assert (net(community)["biogas-1"] == -20).all()
    wind = -net(community)["wind-1"]
    # A Rayleigh wind of 6.5 m/s gives this curve 25 % of its rating.
    assert (wind.min(), wind.max(), wind.mean()) == (0, 100, pytest.approx(25, abs=9))
    assert wind.autocorr() > 0.8
    assert community.members["zone"].value_counts().to_dict() == {
        "zone-1": 2,
        "zone-2": 2,
        "zone-3": 4,
    }
    lines = cw.clear(community, "none").lines
    assert lines[["from", "to", "limit_kw"]].to_numpy().tolist() == [
        ["zone-1", "zone-2", 8],
        ["zone-2", "zone-3", 8],
    ]


def test_the_seed_decides():
    prints = [fingerprint(data_of(cw.generate_community(seed=seed, days=2))) for seed in (1, 1, 2)]
    assert prints[0] == prints[1] != prints[2]


@pytest.mark.parametrize(
    "settings",
    [EVERYTHING, {"members": 1, "days": 1}, {"zones": 2, "days": 1, "prosumer_share": 0}],
)
def test_the_folder_holds_the_same_community_marked_as_synthetic(tmp_path, settings):
    made = cw.generate_community(folder=tmp_path, **settings)
    read = cw.read_community(tmp_path)
    assert fingerprint(data_of(read)) == fingerprint(data_of(made))
    assert read.notes == made.notes
    assert "synthetic" in cw.clear(read, "mmr").notes[0]
    assert "Nweye" in read.notes[0]


def test_a_large_one_is_made_in_parts_and_is_the_same(tmp_path, monkeypatch):
    whole = cw.generate_community(**EVERYTHING)
    monkeypatch.setattr(stored, "MAX_CELLS_IN_MEMORY", 1000)
    monkeypatch.setattr(stored, "_PIECE_CELLS", 1000)
    made, read = cw.generate_community(folder=tmp_path, **EVERYTHING), cw.read_community(tmp_path)
    assert (made.on_disk, read.on_disk, len(list(tmp_path.glob("load/*")))) == (True, True, 4)
    assert fingerprint(data_of(made)) == fingerprint(data_of(read)) == fingerprint(data_of(whole))


def test_files_are_replaced_only_on_request(tmp_path):
    (tmp_path / "load.parquet").write_text("mine")
    with pytest.raises(cw.InputError, match=r"load.parquet is there already"):
        cw.generate_community(folder=tmp_path, days=1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    cw.generate_community(folder=tmp_path, days=1, replace=True)
    assert len(cw.read_community(tmp_path).names) == 20


class TestOwnHomes:
    @pytest.fixture
    def tables(self):
        """One home that uses power at 07:00 and one at 19:00, whose roof has sun at 14:00."""
        times = pd.date_range("2023-06-01", periods=24 * 10, freq="h", tz="Europe/Vienna")
        load = pd.DataFrame(
            {"lark": 0.1 + (times.hour == 7), "owl": 0.1 + 2 * (times.hour == 19)}, times
        )
        return load, pd.DataFrame({"owl": 3.0 * (times.hour == 14)}, times)

    def test_shapes_period_and_tariff_come_from_the_source(self, tables, tmp_path):
        for name, table in zip(("load", "pv"), tables, strict=True):
            table.to_parquet(tmp_path / f"{name}.parquet")
        (tmp_path / "community.toml").write_text(
            'format = 1\ncurrency = "CHF"\ntimezone = "Europe/Vienna"\n'
            'data = { load = "load.parquet", generation = "pv.parquet" }'
            "\ntariff = { buy = 0.25, sell = 0.05 }"
        )
        made = cw.generate_community(source=tmp_path, members=20, size_spread=0, shift_days=4)
        assert made.times.equals(tables[0].index)
        assert set(net(made).idxmax().dt.hour) == {7, 19}
        assert set(made.times[made.supply.any(axis=1)].hour) == {14}
        assert set(made.demand[:, ~made.is_prosumer].sum(axis=0).round()) == {34, 44}
        assert (made.currency, data_of(made).buy.typical().max()) == ("CHF", 0.25)
        assert "only 10 days" in made.notes[1]

    def test_a_netted_home_is_not_taken(self, tables):
        source = cw.Community(*tables, buy_price=0.3, sell_price=0.08)
        made = cw.generate_community(source=source)
        assert set(net(made).idxmax().dt.hour) == {7}
        assert "1 home of 'Energy community' and 7 roofs measured in Fontana" in made.notes[0]
        with pytest.raises(cw.InputError, match="no whole day of readings for 11 June"):
            cw.generate_community(source=source, days=11)
        with pytest.raises(cw.InputError, match="not one whole day"):
            cw.generate_community(source=source.between(end="2023-06-01 12:00"))
        lone = cw.Community(tables[0][["owl"]], tables[1], buy_price=0.3, sell_price=0.08)
        with pytest.raises(cw.InputError, match="no member has a complete load"):
            cw.generate_community(source=lone)


class TestMemberTable:
    def generate(self, tmp_path, text):
        (tmp_path / "members.csv").write_text(text, "utf-8")
        return cw.generate_community(members=tmp_path / "members.csv", folder=tmp_path / "out")

    def test_names_stay_text_and_columns_are_kept(self, tmp_path):
        made = self.generate(
            tmp_path,
            "Our street\n\nName;Yearly kWh;PV (kWp);battery_kwh;buy;zone\n"
            "Solar 5 kW;3.500;;;0,26;north\n007;2000;4,5;8;;south\n=Müller export;1000;0;;;north\n",
        )
        read = cw.read_community(tmp_path / "out")
        assert read.names == ("Solar 5 kW", "007", "=Müller export")
        assert fingerprint(data_of(read)) == fingerprint(data_of(made))
        assert list(net(read).sum()) == pytest.approx([3500, 2000 - 4500, 1000], abs=1)
        assert list(data_of(read).buy.typical()) == [0.26, 0.30, 0.30]
        assert list(read.members["battery_kwh"]) == [0, 8, 0]

    def test_a_column_of_remarks_is_left_out_with_a_note(self, tmp_path):
        made = self.generate(tmp_path, "member,Address,yearly_kwh\na,Elm Street 1,900")
        assert made.notes[-1] == "members.csv: these columns are left out: 'Address'."

    def test_a_workbook(self, tmp_path):
        table = pd.DataFrame(
            {"member": ["a", 12], "yearly_kwh": [1200, 800.125], "pv_kwp": [1.5, None]}
        )
        table.to_excel(tmp_path / "members.xlsx", index=False)
        made = net(cw.generate_community(members=tmp_path / "members.xlsx")).sum()
        assert made.to_dict() == pytest.approx({"a": -300, "12": 800}, abs=1)

    @pytest.mark.parametrize(
        ("text", "message"),
        [
            ("member,kwh\na,1", "no column yearly_kwh"),
            ("yearly_kwh,pv_kwp\n1,1", "no column member"),
            ("member,yearly_kwh,pv_kw\na,1,1", "Did you mean 'pv_kwp'"),
            ("member,yearly_kwh\n", "no members"),
            ("member;yearly_kwh\na;3.500", "line 2: '3.500' .* thousands"),
            ("member,yearly_kwh\na,3,500", "line 2: there are more cells"),
            ("member,yearly_kwh\na,lots", "line 2: 'lots' in column yearly_kwh"),
            ("member,yearly_kwh,pv_kwp\na,1,#REF!", "line 2: '#REF!' in column pv_kwp"),
            ("member,yearly_kwh,Solar size\na,1,1", "unknown column 'Solar size'"),
            ("member,yearly_kwh\na,", "member 'a': yearly_kwh is empty"),
            ("member,yearly_kwh,pv_kwp\na,1,-2", "member 'a': pv_kwp is -2"),
            ("member,yearly_kwh\na,1\na,2", "'a' appears 2 times"),
            ("member,yearly_kwh\na,1\nTotal,1", "line 3: this row names no member"),
            ("member,yearly_kwh,zone\na,1,x\nb,1,", "member 'b': zone is empty"),
        ],
    )
    def test_faults_are_named(self, tmp_path, text, message):
        with pytest.raises(cw.InputError, match=message):
            self.generate(tmp_path, text)
        assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prosumer_share": 50}, "Write 20 % as 0.2"),
        ({"prosumers": 0.5}, "Did you mean 'prosumer_share'"),
        ({"members": 0}, "a count from 1"),
        ({"members": "20"}, "without quotes"),
        ({"interval_minutes": 7}, "5, 10, 15, 20, 30 or 60"),
        ({"start": "1.6.2025"}, "like 2025-06-01"),
        ({"timezone": "Europe/Viena"}, "Did you mean 'Europe/Vienna'"),
        ({"members": 2, "zones": 3}, "more than there are members"),
        ({"line_kw": float("nan")}, "line_kw is nan"),
        ({"line_kw": 5}, "line_kw needs zones"),
        ({"members": 10**6, "days": 3000, "interval_minutes": 5}, "Give fewer members or days"),
        ({"source": 5}, "source: give a community.toml"),
        ({"members": pd.DataFrame({"yearly_kwh": [1]}), "pv_kwp": 3}, "table of members decides"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(cw.InputError, match=message):
        cw.generate_community(**settings)


def test_a_statement_from_synthetic_readings_says_that_it_is_no_bill(tmp_path):
    cw.generate_community(folder=tmp_path, members=2, days=1, name="Elm Street")
    with pytest.warns(cw.InputWarning, match="Do not bill them"):
        written = cw.settle(cw.read_community(tmp_path), "mmr").to_folder(tmp_path / "out")
    pages = [path.read_text("utf-8") for path in written if path.suffix == ".html"]
    assert ["an example and not a bill" in page for page in pages] == [True, True]
