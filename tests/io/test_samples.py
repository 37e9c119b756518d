"""Each layout's sample gives its known answers: invented ones always, genuine ones if at hand."""

import json

import numpy as np
import pandas as pd
import pytest
from files import SAMPLES, all_samples, community_of, demand, noted, quietly
from python_calamine import CalamineWorkbook

import commonwatt as cw
from commonwatt.io.meters.inferred.table import SHAPES
from commonwatt.io.meters.layouts.catalogue import LAYOUTS

INVENTED = {
    name: answers
    for name, answers in json.loads((SAMPLES / "expected.json").read_text("utf-8")).items()
    if "time_zone" in answers
}
METERS = [name for name in INVENTED if "price" not in name]


def assert_gives(path, expected):
    found = quietly(cw.check_file, path)
    assert found.timezone == expected["time_zone"]
    assert found.interval_minutes == expected["interval_minutes"]
    assert found.intervals == expected["intervals"]
    assert found.first_start == pd.Timestamp(expected["first_start_utc"])
    assert found.missing_intervals == expected.get("missing_intervals_inside", 0)
    assert found.import_kwh == pytest.approx(expected.get("import_kwh"), abs=1e-9)
    assert found.export_kwh == pytest.approx(expected.get("export_kwh"), abs=1e-9)
    assert found.mean_price == pytest.approx(expected.get("mean_price_eur_per_kwh"), abs=1e-8)
    return found


@pytest.mark.parametrize("name", INVENTED)
def test_invented_files(name):
    assert_gives(SAMPLES / name, INVENTED[name])


def test_genuine_files(reference):
    folder = reference / "meters" / "genuine"
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        assert_gives(folder / name, expected)


def test_every_layout_has_a_sample():
    found = {quietly(cw.check_file, path, **own).format for path, own in all_samples().items()}
    assert found - set(SHAPES) == {layout.name for layout in LAYOUTS}


@pytest.mark.parametrize("name", [name for name in INVENTED if "repeated_hour" in INVENTED[name]])
def test_the_repeated_hour(tmp_path, name):
    expected = pd.Series(INVENTED[name]["repeated_hour"])
    times = pd.DatetimeIndex(expected.index)
    if name in METERS:
        found = demand(community_of(tmp_path, {name: (SAMPLES / name).read_bytes()})).sum(axis=1)
    else:
        load = pd.DataFrame({"a": 1.0}, times).to_csv()
        link = f"buy = {{ series = '{SAMPLES / name}' }}"
        community = community_of(
            tmp_path, {"a.csv": load}, top='timezone = "Europe/Berlin"', tariff=link
        )
        found = cw.clear(community, "none").detail()["bill"].droplevel("member")
    assert found[times].tolist() == pytest.approx(expected.tolist(), abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", METERS)
def test_init_makes_a_community_of_each(tmp_path, name):
    cw.init_community(tmp_path / "new", [SAMPLES / name])
    members = cw.clear(cw.read_community(tmp_path / "new"), "none").members
    assert members["grid_import_kwh"].sum() == pytest.approx(INVENTED[name]["import_kwh"] or 0)
    assert members["grid_export_kwh"].sum() == pytest.approx(INVENTED[name]["export_kwh"] or 0)


@pytest.mark.parametrize("key", ["proportional", "given"])
def test_the_metering_points_of_the_eda_report(tmp_path, key):
    community = community_of(tmp_path, {"eda.xlsx": (SAMPLES / "at_eda_report.xlsx").read_bytes()})
    members = cw.clear(community, "fixed", price=0.2, key=key).members
    for point, expected in INVENTED["at_eda_report.xlsx"]["metering_points"].items():
        own = members.loc[point]
        assert own["local_bought_kwh"] == pytest.approx(
            expected.get("self_coverage_kwh", 0), abs=2e-5
        )
        assert own["grid_export_kwh"] == pytest.approx(expected.get("surplus_kwh", 0), abs=2e-5)
    assert str(community.members["joined"].dropna().item()) == "2025-10-26 00:00:00+02:00"


@pytest.mark.parametrize(
    ("key", "sell"), [("proportional", 0.1), ("given", 0.1), ("dynamic", 0.1), ("dynamic", 0.45)]
)
def test_the_key_reproduces_a_real_operators_allocation(reference, tmp_path, key, sell):
    path = reference / "meters" / "genuine" / "at_eda_report_2022.xlsx"
    with pytest.warns(cw.InputWarning, match="does not balance"):
        community = community_of(tmp_path, {"eda.xlsx": path.read_bytes()}, tariff=f"sell = {sell}")
    bought = cw.clear(community, "mmr", key=key).detail()["local_bought_kwh"].unstack()
    rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    columns = [
        at
        for at, code in enumerate(rows[9])
        if code.startswith("Eigendeckung") and rows[1][at] != "TOTAL" and rows[11][at] != ""
    ]
    theirs = [[row[at] for at in columns] for row in rows[11:]]
    np.testing.assert_allclose(bought[[rows[1][at] for at in columns]], theirs, atol=2e-6, rtol=0)
    assert noted(community, "have no values, and are left out")
    assert bought.sum().sum() == pytest.approx(87.718025, abs=2e-4)


def test_estimates_are_counted(tmp_path):
    names = ["au_nem12.csv", "be_fluvius_en.csv"]
    assert [cw.check_file(SAMPLES / name).estimated_intervals for name in names] == [8, 0]
    community = community_of(tmp_path, {"nem.csv": (SAMPLES / "au_nem12.csv").read_bytes()})
    assert community.data_quality["estimated_intervals"].tolist() == [8]
    assert noted(community, "'NMI0000001' 8 intervals (first at 2025-06-14 20:00+10:00)")


def test_spanish_coefficients():
    found = cw.check_file(SAMPLES / "ES0099000000000001AA0FA000_2025.txt")
    assert found.meters["mean_share"].tolist() == [0.333334, 0.333333, 0.333333]
