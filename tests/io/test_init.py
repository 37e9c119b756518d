import tomllib

import numpy as np
import pytest
from builders import table
from files import SAMPLES, noted, sample, write

import commonwatt as cw
from commonwatt.core.facade import data_of


def written(folder):
    return tomllib.loads((folder / "community.toml").read_text("utf-8"))


def test_load_and_generation_tables_of_members_with_odd_names(tmp_path):
    names = ['say "hi"', "back\\slash", "a.b = 1", "#", "Müller\x7f"]
    load = write(
        tmp_path / "in [1]" / "load.csv", table([[1, 2, 3, 4, 5], [1] * 5], names).to_csv()
    )
    pv = write(tmp_path / "in [1]" / "roofs.csv", table([[3], [0]], names[:1]).to_csv())
    made = cw.init_community(tmp_path / "new" / "elm", [load], generation=[pv], unit="kW")
    community = cw.read_community(tmp_path / "new" / "elm")
    assert list(community.names) == list(made.names) == names
    assert (community.demand[0].tolist(), community.supply[0, 0]) == ([0, 2, 3, 4, 5], 2)
    assert written(tmp_path / "new" / "elm")["data"]["unit"] == "kW"
    assert noted(cw.clear(community, "mmr"), "The prices are placeholders")


def test_a_pair_of_import_and_export(tmp_path):
    for name, kwh in (("import", 1), ("export", 2)):
        write(tmp_path / f"{name}.csv", table([[kwh], [0]]).to_csv())
    community = cw.init_community(tmp_path, sorted(tmp_path.glob("*.csv")))
    assert (community.demand.sum(), community.supply.sum()) == (1, 2)


@pytest.mark.parametrize(("value", "rule"), [(1, None), (np.nan, "exclude")])
def test_a_rule_for_gaps_is_written_only_if_there_are_some(tmp_path, value, rule):
    cw.init_community(tmp_path, [write(tmp_path / "a.csv", table([[2], [value], [1]]).to_csv())])
    assert written(tmp_path)["data"].get("gaps") == rule


def test_prices_are_linked_if_they_cover_the_period(tmp_path):
    prices = SAMPLES / "price_smard.csv"
    cw.init_community(tmp_path / "fits", [SAMPLES / "at_eda_report.xlsx", prices])
    assert written(tmp_path / "fits")["tariff"]["sell"]["column"] == "Österreich"
    with pytest.warns(cw.InputWarning, match="not used yet.*do not cover the period"):
        cw.init_community(tmp_path / "june", [SAMPLES / "at_uniform.csv", prices])
    assert written(tmp_path / "june")["tariff"]["sell"] == 0.08


def test_coefficients_become_the_shares(tmp_path):
    files = [SAMPLES / "ES0099000000000001AA0FA000_2025.txt"]
    for number in "123":
        text = sample("es_edistribucion.csv").replace("01AA", f"0{number}AA")
        files.append(write(tmp_path / f"{number}.csv", text))
    community = cw.init_community(tmp_path, files)
    assert data_of(community).sharing.shares[0].tolist() == [0.333334, 0.333333, 0.333333]
    with pytest.warns(cw.InputWarning, match=r"shares are not used yet.*intervals in 2023"):
        cw.init_community(tmp_path / "earlier", [files[0], SAMPLES / "pvgis_hourly.csv"])
