"""A community on disk must be the one that is read whole, which others hold to known values."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from builders import WORKED_BUY, WORKED_NET, WORKED_SELL, block_size, table

import commonwatt as cw
from commonwatt.core.facade import data_of
from commonwatt.model import stored
from commonwatt.model.fingerprint import fingerprint

NAMES = [f"m{number}" for number in range(7)]
TABLES = 'load = "load.parquet"\ngeneration = "pv.parquet"'


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Two members to a piece and five rows to a window, so that every seam is crossed."""
    monkeypatch.setattr(stored, "_PIECE_CELLS", 150)
    monkeypatch.setattr(stored, "_WINDOW_CELLS", 1)
    monkeypatch.setattr(stored, "_MIN_WINDOW_ROWS", 5)


def tables(tz=None):
    random = np.random.default_rng(0)
    load = table(random.random((72, 7)).round(3), NAMES, "2025-10-25", tz=tz)
    pv = 3 * table(random.random((72, 3)).round(3), ["m5", "M1", "m2"], "2025-10-25", tz=tz)
    return load, pv


def write(folder, load, pv, data=TABLES, rest="", head=""):
    load.to_parquet(folder / "load.parquet", row_group_size=10)
    pv.to_parquet(folder / "pv.parquet")
    for name, flag in (("disk", "true"), ("whole", "false")):
        (folder / f"{name}.toml").write_text(
            f"format = 1\n{head}\n[data]\n{data}\non_disk = {flag}\n"
            f"[tariff]\nbuy = 0.3\nsell = 0.08\n{rest}"
        )


def both(folder, **period):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cw.InputWarning)
        disk, whole = (cw.read_community(folder / f"{n}.toml", **period) for n in ("disk", "whole"))
    assert (disk.on_disk, whole.on_disk) == (True, False)
    assert disk.names == whole.names
    np.testing.assert_array_equal(disk.demand, whole.demand)
    np.testing.assert_array_equal(disk.supply, whole.supply)
    np.testing.assert_array_equal(disk.is_prosumer, whole.is_prosumer)
    pd.testing.assert_frame_equal(disk.data_quality, whole.data_quality)
    assert fingerprint(data_of(disk)) == fingerprint(data_of(whole))
    assert sorted(disk.notes) == sorted(whole.notes)
    assert list(disk.sources.items())[1:] == list(whole.sources.items())[1:]
    return disk, whole


def test_the_worked_example_is_cleared_from_disk(tmp_path):
    net = table(WORKED_NET)
    own = [f"[members.{n}]\nbuy = {WORKED_BUY[n]}\nsell = {WORKED_SELL[n]}" for n in net]
    write(tmp_path, net.clip(lower=0), (-net).clip(lower=0), rest="\n".join(own))
    bills = cw.clear(both(tmp_path)[0], "pool").members["bill"]
    assert list(bills) == pytest.approx([-0.67, 1.395, 1.275, -0.26])


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    ['unit = "Wh"', 'unit = "kW"\nstamps = "end"', "interval_minutes = 30", "netting = false",
     'start = "2025-10-26"', 'ignore = ["m4"]'],
)  # fmt: skip
def test_settings_mean_the_same(tmp_path, data):
    write(tmp_path, *tables("Europe/Vienna"), f"{TABLES}\n{data}")
    both(tmp_path, end="2025-10-27 12:00")


def test_wall_clock_stamps_newest_first_through_a_clock_change(tmp_path):
    load, pv = (each.tz_localize(None)[::-1] for each in tables("Europe/Vienna"))
    write(tmp_path, load.astype("float32"), (3 * pv).astype(int), head='timezone = "Europe/Vienna"')
    assert len(both(tmp_path)[0].times) == 72


@pytest.mark.parametrize("rule", ["zero", "interpolate", "exclude"])
def test_gaps_and_members_of_all_kinds(tmp_path, rule):
    load, pv = tables()
    load.iloc[20:23, [0, 3, 6]] = np.nan
    sections = """
        [members.farm]
        meters = ["m0", "m5"]
        shift_share = 0.2
        [members.before]
        meters = "m4"
        left = 2025-10-26
        [members.after]
        meters = "m4"
        joined = 2025-10-26
        [members.store]
        meters = []
        battery_kwh = 4
    """
    write(tmp_path, load.drop(load.index[40]), pv, f'{TABLES}\ngaps = "{rule}"', sections)
    disk, _ = both(tmp_path)
    assert disk.data_quality["missing_intervals"]["m6"] == 4


def test_files_by_period_and_by_member(tmp_path):
    load, pv = tables()
    (tmp_path / "parts").mkdir()
    for name, part in (
        ("a", load.iloc[:30, :4]),
        ("b", load.iloc[30:, :4]),
        ("c", load.iloc[:, 4:]),
    ):
        part.to_parquet(tmp_path / "parts" / f"{name}.parquet")
    write(tmp_path, load, pv, 'load = "parts"\ngeneration = "pv.parquet"')
    disk, _ = both(tmp_path)
    np.testing.assert_array_equal(disk.demand[:, 0], load["m0"])


def test_registers_in_one_file_and_a_column_that_is_no_member(tmp_path):
    load, pv = tables()
    wide = pd.concat([load.add_suffix("_import"), pv[["m2"]].add_suffix("_export")], axis=1)
    write(tmp_path, wide.assign(temperature=20.5), pv, 'meters = "load.parquet"')
    assert "left out: 'temperature'" in " ".join(both(tmp_path)[0].notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "dispatch"),
    [("sdr", "self"), ("continuous", "offer"), ("bill-sharing:period=all", "optimal"),
     ("shapley", "agents")],
)  # fmt: skip
def test_results_are_those_in_memory(tmp_path, mechanism, dispatch):
    write(tmp_path, *tables(), rest="[members.m2]\nbattery_kwh = 3\n[members.m0]\nbattery_kwh = 1")
    disk, whole = (each.between("2025-10-25 07:00") for each in both(tmp_path))
    assert disk.on_disk
    with block_size(4):
        ours, known = (cw.clear(each, mechanism, dispatch=dispatch) for each in (disk, whole))
        pd.testing.assert_frame_equal(ours.members, known.members, check_exact=True)
        pd.testing.assert_series_equal(ours.indicators, known.indicators, check_exact=True)
        assert str(ours.explain("2025-10-26 12:00", "m2")) == str(
            known.explain("2025-10-26 12:00", "m2")
        )


def test_it_is_compared_and_settled(tmp_path):
    write(tmp_path, *tables())
    disk, whole = both(tmp_path)
    assert cw.settle(disk, "mmr").members.equals(cw.settle(whole, "mmr").members)
    assert cw.compare(disk, ["mmr", "pool"]).to_folder(tmp_path / "out")[0].exists()
    with pytest.raises(TypeError, match="on disk"):
        pickle.dumps(disk)


def test_size_decides_unless_told(tmp_path, monkeypatch):
    load, pv = tables()
    write(tmp_path, load, pv)
    path = tmp_path / "community.toml"
    path.write_text((tmp_path / "disk.toml").read_text().replace("on_disk = true", ""))
    assert not cw.read_community(path).on_disk
    monkeypatch.setattr(stored, "MAX_CELLS_IN_MEMORY", 400)
    assert cw.read_community(path).on_disk
    long = load.rename_axis(index="time", columns="member").stack().rename("kwh").reset_index()
    long.to_parquet(tmp_path / "load.parquet")
    assert cw.read_community(path).names == tuple(NAMES)
    with pytest.raises(
        cw.InputError, match=r"load.parquet: this is no table .* remove data.on_disk"
    ):
        cw.read_community(tmp_path / "disk.toml")


@pytest.mark.parametrize(
    ("value", "message"),
    [(-1, r"load.parquet, row 51: -1 in column 'm6' is negative"),
     (np.nan, r"member 'm6' has no value \(NaN\) at 2025-10-27 02:00")],
)  # fmt: skip
def test_a_bad_reading_is_named(tmp_path, value, message):
    load, pv = tables()
    load.iloc[50, 6] = value
    write(tmp_path, load, pv)
    with pytest.raises(cw.InputError, match=message):
        cw.read_community(tmp_path / "disk.toml")


def test_an_implausible_reading_warns_once(tmp_path):
    load, pv = tables()
    load.iloc[50, 6] = 9000
    write(tmp_path, load, pv)
    with pytest.warns(cw.InputWarning, match="'m6' has 9,000 kWh") as caught:
        cw.read_community(tmp_path / "disk.toml")
    assert len(caught) == 1


def test_other_files_and_a_full_disk_are_refused(tmp_path, monkeypatch):
    write(tmp_path, *tables())
    monkeypatch.setattr(stored, "_CELL_BYTES", 10**15)
    with pytest.raises(cw.InputError, match=r"GB of disk .* TMPDIR"):
        cw.read_community(tmp_path / "disk.toml")
    (tmp_path / "pv.parquet").write_text("time,m1\n")
    with pytest.raises(cw.InputError, match=r"pv.parquet: this is no Parquet file"):
        cw.read_community(tmp_path / "disk.toml")


def test_m3_beside_m2_is_a_member_and_alone_it_is_gas(tmp_path):
    load, pv = tables()
    write(tmp_path, load, pv)
    assert "m3" in both(tmp_path)[0].names
    write(tmp_path, load[["m1", "m3", "m5"]], pv[["m5"]])
    assert both(tmp_path)[0].names == ("m1", "m5")
