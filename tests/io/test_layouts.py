"""Dialects of the known layouts, for which there is no sample."""

import re

import pandas as pd
import pytest
from files import SAMPLES, community_of, demand, noted, sample, supply, write

import commonwatt as cw

POINT = "AT0099990000000000000000000000001"


def check(tmp_path, content, name="export.csv", **settings):
    return cw.check_file(write(tmp_path / name, content), **settings)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        (
            "be_fluvius_nl.csv",
            {"(datum)": "datum", "(tijdstip)": "tijdstip", "EAN-code": "EAN", ";Omschrijving": ""},
        ),
        (
            "be_fluvius_nl.csv",
            {",": ".", ";": ",", "-10-": "/10/", '="': "", '1";': "1;", '1",': "1,"},
        ),
        ("at_netznoe_consumption.csv", {"Verbrauch": "Gemessener Verbrauch"}),
        ("at_wienernetze.csv", {":00;": ";"}),
        (
            "es_ide.csv",
            {"VER;": "VER;PERIODO TARIFARIO;", "00;1;": "00;1;P3;", "00;0;": "00;0;P3;"},
        ),
        ("es_ide.csv", {"26 02:00;0": "26 03:00;1"}),
        ("no_elhub.csv", {"Fra;": "Frå;", "Målenavn": "Målenamn"}),
        ("uk_octopus.csv", {"kwh": "kWh", "\n": "\r\n"}),
        ("us_greenbutton.xml", {"<value>": "<espi:value>", "</value>": "</espi:value>"}),
        ("ch_sdat_e66.xml", {"Data_16": "Data_12", "rsm:": "", ":rsm": ""}),
        ("price_smard.csv", {"Originalauflösungen": "Berechnete Auflösungen"}),
    ],
)
def test_a_dialect_reads_like_the_sample(tmp_path, name, changes):
    text = sample(name)
    for old, new in changes.items():
        text = text.replace(old, new)
    assert text != sample(name)
    found, expected = check(tmp_path, text, name), cw.check_file(SAMPLES / name)
    assert (found.format, found.first_start) == (expected.format, expected.first_start)
    pd.testing.assert_frame_equal(found.meters, expected.meters)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("at_netznoe_consumption.csv", "Verbrauch", "Einspeisung"),
        ("at_wienernetze.csv", "Verbrauch", "Einspeisung"),
        ("at_econtrol.csv", "Verbrauch", "Einspeisung"),
        ("at_uniform.csv", "1.9.0", "2.9.0"),
        ("fr_enedis.csv", "Consommation", "Production"),
        ("ie_esb_kw.csv", "Import", "Export"),
        ("us_greenbutton.xml", "<flowDirection>1<", "<flowDirection>19<"),
    ],
)
def test_the_other_direction(tmp_path, name, old, new):
    found = check(tmp_path, sample(name).replace(old, new))
    assert (found.import_kwh, found.export_kwh) == (None, cw.check_file(SAMPLES / name).import_kwh)


@pytest.mark.parametrize(
    ("name", "old", "new", "factor"),
    [
        ("ie_esb_kw.csv", "(kW)", "(kWh)", 2),
        ("au_nem12.csv", "kWh", "WH", 0.001),
        ("us_greenbutton.xml", "Multiplier>0", "Multiplier>-3", 0.001),
    ],
)
def test_the_unit_is_the_files(tmp_path, name, old, new, factor):
    found = check(tmp_path, sample(name).replace(old, new))
    assert found.import_kwh == pytest.approx(factor * cw.check_file(SAMPLES / name).import_kwh)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("be_fluvius_nl.csv", "kWh", "m³", "line 2: the unit in 'm³'"),
        ("be_fluvius_nl.csv", "kWh", "kW", "line 2: the unit in 'kW'"),
        ("be_fluvius_nl.csv", "Injectie", "Water", "line 3: 'Water Nacht' is neither"),
        ("fr_enedis.csv", ";W;", ";Wh;", "the unit in 'Wh'"),
        ("ie_esb_kw.csv", "Interval (kW)", "Register (kWh)", "is neither import nor export"),
        ("pvgis_hourly.csv", "time,P,", "time,Gb(i),", "holds no values of active energy"),
        ("au_nem12.csv", "kWh,30", "kWh,15", "line 3: this NEM12 record 300"),
        ("ch_sdat_e66.xml", ">MIN<", ">DAY<", "no readable start or resolution"),
        ("us_greenbutton.xml", "</feed>", "", "not valid XML"),
        ("us_greenbutton.xml", "<uom>72", "<uom>169", "no interval readings"),
    ],
)
def test_a_kindred_export_is_refused(tmp_path, name, old, new, message):
    with pytest.raises(cw.InputError, match=re.escape(message)):
        check(tmp_path, sample(name).replace(old, new))


def test_enedis_changes_its_step_and_has_a_gap(tmp_path):
    ends = ["01:00", "02:00", "03:00", "04:00", "04:30", "05:00", "06:00", "06:30"]
    head = sample("fr_enedis.csv").splitlines()[:3]
    found = check(
        tmp_path, "\n".join([*head, *(f"2025-06-01T{end}:00+02:00;1000" for end in ends)])
    )
    assert (found.interval_minutes, found.missing_intervals, found.import_kwh) == (30, 1, 6)
    assert str(found.first_start) == "2025-06-01 00:00:00+02:00"


def test_the_netz_noe_point_is_in_the_file_name(tmp_path):
    found = check(
        tmp_path, sample("at_netznoe_consumption.csv"), f"{POINT}-Jahresverbrauch-2025.csv"
    )
    assert list(found.meters.index) == [POINT]


def test_older_elhub_files(tmp_path):
    text = "Fra;Til;KWH 60 Forbruk;Kvalitet\n01.06.2025 00:00;01.06.2025 01:00;1,250;Beregnet\n"
    found = check(tmp_path, text)
    assert (found.format, found.import_kwh, found.estimated_intervals) == ("no-elhub", 1.25, 1)


def test_the_canary_islands():
    found = cw.check_file(SAMPLES / "es_datadis.csv", timezone="Atlantic/Canary")
    assert found.first_start == pd.Timestamp("2025-06-12 23:00Z")


@pytest.mark.parametrize("name", ["au_nem12.csv", "pvgis_hourly.csv", "price_smard.csv"])
def test_another_zone_only_changes_how_times_are_shown(name):
    found = cw.check_file(SAMPLES / name, timezone="Europe/Lisbon")
    assert found.first_start == cw.check_file(SAMPLES / name).first_start


def test_italian_spring_day(tmp_path):
    cells = ["0" if 8 <= quarter < 12 else "0,25" for quarter in range(96)]
    found = check(
        tmp_path,
        f"{sample('it_edistribuzione.csv').splitlines()[0]}\n30/03/2025;{';'.join(cells)};",
    )
    assert (found.intervals, found.missing_intervals, found.import_kwh) == (92, 0, 23)


def test_nem12_adds_channels_up_and_knows_null_data(tmp_path):
    def day(suffix, flag, unit="kWh"):
        return f"200,N1,E1E2,1,{suffix},N1,S,{unit},30,\n300,20250613,{'1,' * 48}{flag},,,,\n"

    text = (
        day("E1", "A") + day("E2", "V") + "400,1,46,A,,\n400,47,48,N,,\n" + day("Q1", "A", "kVArh")
    )
    text += day("V1", "A", unit="")
    found = check(tmp_path, f"100,NEM12,202506160900,A,B\n{text}900\n")
    assert (found.import_kwh, found.export_kwh, found.missing_intervals) == (94, None, 2)


ENTSO_E = '"MTU (UTC)","Area","Sequence","Day-ahead Price (EUR/MWh)"\n' + "".join(
    f'"30/09/2025 {start}:00 - 30/09/2025 {end}:00","BZN|AT","Sequence {sequence}","{price}"\n'
    for start, end, sequence, price in [
        ("21:00", "22:00", 1, "1040.00"),
        ("21:00", "21:15", 2, "9"),
        ("22:00", "22:15", 1, "-20.00"),
        ("22:15", "22:30", 1, "n/e"),
        ("22:30", "22:45", 1, "80.00"),
    ]
)


def test_entso_e_with_two_auctions_two_steps_and_a_hole(tmp_path):
    found = check(tmp_path, ENTSO_E)
    assert str(found.first_start) == "2025-09-30 23:00:00+02:00"
    assert (found.intervals, found.missing_intervals) == (6, 1)
    assert found.mean_price == pytest.approx((4 * 1.04 - 0.02 + 0.08) / 6)
    load = pd.DataFrame({"a": 1}, pd.date_range("2025-09-30 21:30Z", periods=4, freq="15min"))
    settings = {"files": {"a.csv": load.to_csv()}, "tariff": 'buy = { series = "export.csv" }'}
    with pytest.raises(cw.InputError, match=r"22:15\+00:00 is nan.*never taken as zero"):
        community_of(tmp_path, **settings)
    covered = community_of(tmp_path, **settings, end="2025-09-30 22:15Z")
    assert cw.clear(covered, "none").members["bill"].item() == pytest.approx(2.06)


def test_smard_writes_points_between_thousands(tmp_path):
    head = sample("price_smard.csv").splitlines()[0]
    found = check(tmp_path, f"{head}\n31.03.2024 01:00;30.03.2024 02:00;1.022,27{';-' * 16}\n")
    assert found.mean_price == pytest.approx(1.02227)


def eda_2024(stamps, factors=(0.5, 0.5)):
    codes = {
        "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung)": ("C", [4, 2]),
        "Verbrauch lt. Messung entsprechend dem Teilnahmefaktor je ZP und EC-ID": (
            "C",
            [4 * factors[0], 2 * factors[1]],
        ),
        "Eigendeckung gemeinschaftliche Erzeugung": ("C", [2, 1]),
        "Eigendeckung aus erneuerbarer Energie": ("C", [2, 1]),
        "Gesamte gemeinschaftliche Erzeugung": ("P", [5, 5]),
        "Erzeugung lt. Messung entsprechend dem Teilnahmefaktor und EC-ID": ("P", [5, 5]),
        "Gesamt/Überschusserzeugung, Gemeinschaftsüberschuss": ("P", [0, 0]),
        "Restüberschuss bei EG und je ZP": ("P", [3, 4]),
    }
    labels = [
        "MeteringpointID",
        "Name",
        "Data Period start",
        "Metercode",
        "Data Completeness",
        "Spaltensumme",
    ]
    columns = [[*labels, *stamps]]
    for code, (point, values) in codes.items():
        columns.append([point, "", "01.04.2024", f"{code} [KWH]", 100, "=SUM(B8:B9)", *values])
        columns.append(["MM", "", "", "", "", "L1", "L1", "L3"])
    columns.append(["X", "", "", "Keine Daten verfügbar", "", "", "", ""])
    return {
        "Summery": [["Zeitraum von", "01.04.2024"]],
        "Energiedaten": [["Hinweis"], *zip(*columns, strict=True)],
    }


@pytest.mark.parametrize("key", ["proportional", "given"])
def test_the_eda_report_of_2024_has_participation_factors(tmp_path, key):
    community = community_of(
        tmp_path, {"eda.xlsx": eda_2024(["08.04.2024 12:00:00", "08.04.2024 12:15:00"])}
    )
    assert community.members["participation"].to_dict() == {"C": 0.5, "P": 1}
    assert community.data_quality["estimated_intervals"].tolist() == [1, 1]
    assert cw.clear(community, "mmr", key=key).intervals["traded_kwh"].tolist() == [2, 1]


def test_a_changing_participation_factor_is_not_guessed(tmp_path):
    report = eda_2024(["08.04.2024 23:45", "09.04.2024 00:00"], factors=(0.5, 1))
    with pytest.warns(cw.InputWarning, match="participation factor of 'C' changes"):
        community_of(tmp_path, {"eda.xlsx": report})


def test_sdat_carries_the_operators_allocation():
    """Each direction's three blocks are the total, the grid's part and the community's."""
    blocks = sample("ch_sdat_e66.xml").split("<rsm:MeteringData>")[1:]
    shared = sum(map(float, re.findall(r"Volume>([\d.]+)<", blocks[2])))
    found = cw.check_file(SAMPLES / "ch_sdat_e66.xml")
    assert found.meters["allocated_kwh"].sum() == pytest.approx(shared)


def test_modelled_solar_output_joins_a_members_meter(tmp_path):
    files = {name: sample(name) for name in ("es_datadis.csv", "pvgis_hourly.csv")}
    data = """meters = [
        "in", { file = "in/pvgis_hourly.csv", meter = "ES0099000000000001AA", shift_years = 2 }
    ]
    start = 2025-06-13T02:00:00
    end = 2025-06-16"""
    community = community_of(tmp_path, files, data, 'timezone = "Europe/Madrid"')
    assert community.names == ("ES0099000000000001AA0F",)
    net = demand(community).sum().item() - supply(community).sum().item()
    assert net == pytest.approx(34.656 - 0.164 - 0.312 - 2 * 17.908)
    assert not noted(community, "gap")


def test_a_column_of_energy_that_the_layout_lacks_is_not_dropped_in_silence(tmp_path):
    with pytest.warns(cw.InputWarning, match="no columns 'Salida_kWh'"):
        check(tmp_path, sample("es_edistribucion.csv").replace("AS_KWh", "Salida_kWh"))


def test_a_totals_row_that_adds_up_the_hours_too(tmp_path):
    found = check(tmp_path, sample("es_edistribucion.csv") + "Total;;90;35,008;18,836;;\n")
    assert (found.interval_minutes, found.intervals, found.import_kwh) == (60, 73, 35.008)


def test_a_mark_in_whole_watt_hours_is_in_doubt(tmp_path):
    with pytest.raises(cw.InputError, match="'1,164' could stand for decimals or for thousands"):
        check(tmp_path, sample("es_ide.csv").replace(";164;", ";1,164;"))
