"""Each column gets its role from its title and its values. What those leave open is asked."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from files import FIELD, SAMPLES, community_of, demand, noted, quietly, sample, supply, write
from typer.testing import CliRunner

import commonwatt as cw
from commonwatt.cli import app
from commonwatt.io.files.mends import UnsettledError

TIMES = pd.date_range("2025-06-16", periods=48, freq="h", name="time")
RANDOM = np.random.default_rng(3)
USE, OTHER = RANDOM.integers(100, 900, (2, 48)) / 1000
SUN = (np.maximum(np.sin((TIMES.hour - 6) / 13 * np.pi), 0) * RANDOM.uniform(2, 3, 48)).to_numpy()
SUN = SUN.round(3)
BOUGHT, SOLD = np.maximum(USE - SUN, 0).round(3), np.maximum(SUN - USE, 0).round(3)
METERED = pytest.approx([BOUGHT.sum(), SOLD.sum()])


def text(columns):
    return pd.DataFrame(columns, TIMES).to_csv()


def check(tmp_path, columns, /, **settings):
    return cw.check_file(write(tmp_path / "inn.csv", text(columns)), **settings)


def roles(found):
    return dict(zip(found.columns["column"], found.columns["role"], strict=True))


SITES = {
    "import, export and generation": {"import": BOUGHT, "export": SOLD, "pv": SUN},
    "use and generation": {"Consumption": USE, "Production": SUN},
    "use, generation and export": {"Verbrauch": USE, "Erzeugung": SUN, "Einspeisung": SOLD},
    "import titled as use": {"Verbrauch": BOUGHT, "Erzeugung": SUN, "Einspeisung": SOLD},
    "use, generation and import": {"Load": USE, "Solar": SUN, "From grid": BOUGHT},
    "a signed column": {"Home": USE, "Solar": SUN, "Grid": BOUGHT - SOLD},
    "the other sign": {"Home": USE, "Solar": SUN, "Grid": SOLD - BOUGHT},
    "a signed column alone": {"Net": BOUGHT - SOLD},
    "a battery": {"Home": USE + OTHER, "PV": SUN, "Battery": OTHER, "Grid": BOUGHT - SOLD},
    "a difference": {"Consumption": BOUGHT, "Generation": SOLD, "Net": BOUGHT - SOLD},
    "registers": {"Import": 800 + np.r_[0, BOUGHT[:-1]].cumsum(), "Export": SOLD},
    "tariffs": {"Bezug HT": BOUGHT * 0.25, "Bezug NT": BOUGHT * 0.75, "Einspeisung": SOLD},
    "phases and their sum": {
        "Import L1": BOUGHT / 2,
        "Import L2": BOUGHT / 2,
        "Import": BOUGHT,
        "Export": SOLD,
    },
    "one channel of a device": {"Active energy (1)": BOUGHT, "Returned energy (1)": SOLD},
    "parts with the meter's id": {
        "Bezug total AT1": BOUGHT,
        "Bezug community AT1": BOUGHT * 0.25,
        "Bezug residual AT1": BOUGHT * 0.75,
        "Einspeisung AT1": SOLD,
    },
    "circuits": {"use": USE, "gen": SUN, "Fridge": USE / 4, "Cellar": USE / 5 + 0.01},
    "a member's columns": {"inn_import": BOUGHT, "inn_export": SOLD, "inn_pv": SUN},
}


@pytest.mark.parametrize("case", SITES)
def test_a_site_is_one_member_with_what_passes_its_meter(tmp_path, case):
    community = community_of(
        tmp_path, {"inn.csv": text(SITES[case])}, 'meters = "in"\ngaps = "zero"'
    )
    bought = np.r_[BOUGHT[:-1], 0] if case == "registers" else BOUGHT
    assert community.names == ("inn",)
    np.testing.assert_allclose(demand(community)["inn"], bought, atol=1e-6)
    np.testing.assert_allclose(supply(community)["inn"], SOLD, atol=1e-6)


def test_rows_of_generation_are_not_added_to_rows_of_export(tmp_path):
    flows = pd.DataFrame({"import": BOUGHT, "export": SOLD, "generation": SUN, "gas": USE}, TIMES)
    long = flows.rename_axis(columns="type").stack().rename("kWh")
    found = cw.check_file(write(tmp_path / "a.csv", long.to_csv()))
    assert [found.import_kwh, found.export_kwh] == METERED
    assert noted(found, "its generation is left out")
    assert noted(found, "its rows of 'gas' are left out")


def test_an_inverters_file_is_not_added_to_its_meters_export(tmp_path):
    files = {"meter.csv": text({"import": BOUGHT, "export": SOLD}), "pv.csv": text({"PV": SUN})}
    members = '[members.inn]\nmeters = ["meter", "pv"]'
    with pytest.warns(cw.InputWarning, match="generation of 'inn' contains the export"):
        community = community_of(tmp_path, files, members=members)
    assert [community.demand.sum(), community.supply.sum()] == METERED
    data = 'meters = ["in", { file = "in/pv.csv", direction = "export" }]'
    apart = community_of(tmp_path, files, data, members=members)
    assert apart.supply.sum() == pytest.approx(SOLD.sum() + SUN.sum())


@pytest.mark.parametrize(
    ("title", "values", "role"),
    [
        ("Xy", 40718265, "identifier"),
        ("Xy", np.arange(48), "identifier"),
        ("Xy", TIMES.hour, "calendar"),
        ("Xy", 2025, "calendar"),
        ("Xy", 500 + USE.cumsum(), "repeat"),
        ("Anna (W)", 1000 * USE, "repeat"),
        ("Außentemperatur", OTHER - 0.5, "weather"),
        ("Blindarbeit", OTHER, "reactive"),
        ("Xy (m³)", OTHER, "gas"),
    ],
)
def test_a_bystander_among_members(tmp_path, title, values, role):
    found = check(tmp_path, {"Anna (kWh)": USE, "Ben (kWh)": OTHER, title: values})
    assert (list(found.meters.index), roles(found)[title]) == (["Anna", "Ben"], role)


def test_a_sum_under_any_title_is_no_member_unless_you_say_so(tmp_path):
    columns = {"Anna": USE, "Ben": OTHER, "Haupt": USE + OTHER}
    with pytest.warns(cw.InputWarning, match="'Haupt' is the sum of the others, and is left out"):
        assert roles(check(tmp_path, columns))["Haupt"] == "sum"
    assert len(check(tmp_path, columns, columns={"Haupt": "readings"}).meters) == 3
    assert len(check(tmp_path, {"a": USE, "b": 2 * USE, "c": 3 * USE}).meters) == 3


@pytest.mark.parametrize(
    "names",
    [
        ["Max", "Gas station", "Battery Park"],
        ["Load 1", "Load 2", "Load 3"],
        ["T1", "T2", "T3"],
        ["Temp agency", "Current Ltd", "Mains Farm"],
        ["Holiday home", "Netto", "Van Dal"],
    ],
)
def test_members_whose_names_have_our_words(tmp_path, names):
    columns = dict(zip(names, [USE, OTHER, USE[::-1]], strict=True))
    community = community_of(tmp_path, {"a.csv": text(columns)}, 'load = "in"')
    assert list(community.names) == names


def test_such_names_with_both_directions(tmp_path):
    names = ["Max", "Storage", "Cloud Nine"]
    columns = {
        f"{name}_{side}": kwh for name in names for side, kwh in (("load", USE), ("pv", SUN))
    }
    assert list(check(tmp_path, columns).meters.index) == names


@pytest.mark.parametrize(
    ("columns", "question", "answer"),
    [
        (
            {"Verbrauch": BOUGHT, "Xy": SOLD},
            "nothing shows what 'Xy' holds",
            {"columns": {"xy": "export"}},
        ),
        (
            {"Ab": BOUGHT, "Xy": SOLD},
            "'Ab' stops whenever 'Xy' runs",
            {"sites": "one", "columns": {"Ab": "import", "Xy": "export"}},
        ),
        (
            {"Xy": SOLD - BOUGHT},
            "is negative",
            {"columns": {"Xy": "net export"}},
        ),
    ],
)
def test_what_is_open_is_asked(tmp_path, columns, question, answer):
    with pytest.raises(cw.InputError, match=question):
        check(tmp_path, columns)
    found = check(tmp_path, columns, **answer)
    assert [found.import_kwh, found.export_kwh] == METERED
    assert len(found.meters) == 1


@pytest.mark.parametrize("title", ["kWh", "Verbrauch", "roof"])
def test_what_follows_the_sun_is_not_billed_as_consumption(tmp_path, title):
    with pytest.raises(cw.InputError, match=r'follow the sun.*direction = "export"'):
        check(tmp_path, {title: SOLD})
    assert quietly(check, tmp_path, {title: SOLD}, direction="export").import_kwh is None
    office = np.where((TIMES.hour >= 8) & (TIMES.hour < 17), 2 + USE, 0)
    assert check(tmp_path, {title: office}).import_kwh == pytest.approx(office.sum())


def test_a_monitors_circuits_are_no_members(tmp_path):
    found = check(
        tmp_path,
        {"Vue-Mains_A (kWhs)": USE, "Vue-Mains_B (kWhs)": OTHER, "Vue-Dryer (kWhs)": USE / 3},
    )
    assert found.meters["import_kwh"].to_dict() == pytest.approx({"inn": USE.sum() + OTHER.sum()})


def test_an_id_is_not_read_for_want_of_a_better_column(tmp_path):
    with pytest.raises(cw.InputError, match="no column holds energy"):
        check(tmp_path, {"Xy": 10012345, "Blindenergie": USE})


def test_a_layout_that_a_spreadsheet_has_saved(tmp_path):
    registers = (
        (FIELD / "nl_homewizard_max_w.csv").read_text("utf-8").replace(",", ";").replace(".", ",")
    )
    with pytest.raises(cw.InputError, match="decimals or for thousands"):
        cw.check_file(write(tmp_path / "a.csv", registers))
    american = re.sub(
        r"2025-06-(..)T", r"06/\1/2025 ", (FIELD / "si_moj_elektro_a.csv").read_text("utf-8")
    )
    assert cw.check_file(write(tmp_path / "b.csv", american)).first_start.month == 6


def test_a_question_carries_its_columns_and_mends_as_data(tmp_path):
    with pytest.raises(UnsettledError) as error:
        check(tmp_path, {"Verbrauch": BOUGHT, "Xy": SOLD, "Gas": USE})
    found = {each.column: each.role for each in error.value.columns}
    assert found == {"time": "time", "Verbrauch": "use", "Xy": "other", "Gas": "gas"}
    assert {"columns": {"Xy": "export"}} in [c for each in error.value.mends for c in each.choices]


def test_a_register_among_members_is_asked_about(tmp_path):
    columns = {"Anna": USE, "Ben": 900 + OTHER.cumsum()}
    with pytest.raises(cw.InputError, match=r'never fall.*"Ben" = "import register"'):
        check(tmp_path, columns)
    found = check(tmp_path, columns, columns={"Ben": "import register"})
    assert found.meters["import_kwh"].tolist() == pytest.approx([USE.sum(), OTHER[1:].sum()])


def test_lines_above_the_table_name_the_meter_and_the_direction(tmp_path):
    point = "AT0099990000000000000000000000001"
    content = f"Zählpunkt,{point}\nEnergierichtung,Einspeisung\n\n{text({'kWh': SOLD})}"
    found = cw.check_file(write(tmp_path / "a.csv", content))
    assert found.meters["export_kwh"].to_dict() == pytest.approx({point: SOLD.sum()})


def test_unknown_labels_of_a_members_rows_are_asked_about(tmp_path):
    rows = pd.concat(
        pd.DataFrame({"customer": member, "category": label, "kWh": kwh}, TIMES)
        for member, label, kwh in [(1, "GC", 0.2), (1, "CL", 0.1), (1, "GG", 0.9), (2, "GC", 0.4)]
    )
    path = write(tmp_path / "a.csv", rows.to_csv())
    with pytest.raises(cw.InputError, match="nothing shows what 'GC', 'CL', 'GG'"):
        cw.check_file(path)
    found = cw.check_file(path, columns={"GC": "import", "CL": "import", "GG": "generation"})
    assert found.meters["import_kwh"].to_dict() == pytest.approx({"1": 14.4, "2": 19.2})
    assert found.export_kwh == pytest.approx(43.2)


def test_roles_hold_for_all_files_and_an_entry_adds_its_own(tmp_path):
    files = {
        "a.csv": text({"Ab": BOUGHT, "Xy": SOLD}),
        "b.csv": text({"Ab": USE, "Xy": SUN, "Zz": OTHER}),
    }
    data = """meters = ["in", { file = "in/b.csv", columns = { Zz = "weather" } }]
    sites = "one"
    columns = { Ab = "import", Xy = "Export" }"""
    community = community_of(tmp_path, files, data)
    assert supply(community).sum().to_dict() == pytest.approx({"a": SOLD.sum(), "b": SUN.sum()})


def test_a_role_overrules_a_layout(tmp_path):
    path = write(tmp_path / "a.csv", sample("es_edistribucion.csv").replace("AS_KWh", "Salida"))
    found = cw.check_file(path, columns={"Salida": "export", "AE_kWh": "ignore"})
    assert (found.import_kwh, found.export_kwh) == (None, 18.836)


def test_a_bad_role_or_title_is_named(tmp_path):
    with pytest.raises(cw.InputError, match=r"unknown role 'exprot'\. Did you mean 'export'"):
        check(tmp_path, {"a": USE}, columns={"a": "exprot"})
    with pytest.warns(cw.InputWarning, match=r"unknown column 'Ana'\. Did you mean 'Anna'"):
        check(tmp_path, {"Anna": USE}, columns={"Ana": "export"})


def test_check_shows_columns_roles_and_reasons():
    arguments = ["check", str(FIELD / "table_three_columns.csv")]
    printed = CliRunner().invoke(app, arguments).stdout
    assert "pv (kWh) behind the meter generation does not pass" in " ".join(printed.split())
    columns = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)["columns"]
    assert [each["role"] for each in columns] == ["time", "import", "export", "behind the meter"]


def test_a_direction_that_contradicts_the_file_is_warned_of():
    with pytest.warns(cw.InputWarning, match="it states export, but is read as import"):
        cw.check_file(FIELD / "at_wiener_netze_a.csv", direction="import")


def test_parts_that_do_not_add_up_are_warned_of():
    with pytest.warns(cw.InputWarning, match="in 96 intervals, Restnetzbezug and Eigendeckung"):
        cw.check_file(FIELD / "at_netz_noe_parts_do_not_add.csv")


def test_rounded_ids_merge_no_homes(tmp_path):
    rows = [
        f"2025-06-0{day} 0{hour}:00,{meter},1"
        for day, meter in [(1, "5.4E+17"), (2, "5.5E+17")]
        for hour in (1, 2)
    ]
    with pytest.raises(cw.InputError, match="rounded the meter's id"):
        cw.check_file(write(tmp_path / "a.csv", "\n".join(["time,EAN,kWh", *rows])))
    workbook = [
        ["time", "EAN", "kWh"],
        [TIMES[0], 541448820052377134.0, 1],
        [TIMES[1], 541448820052377134.0, 2],
    ]
    with pytest.warns(cw.InputWarning, match="the meter is named after the file"):
        assert list(cw.check_file(write(tmp_path / "inn.xlsx", workbook)).meters.index) == ["inn"]


def test_sections_written_for_a_columns_title_still_find_it(tmp_path):
    files = {"linz.csv": (FIELD / "at_linz_a.csv").read_bytes(), "pv.csv": text({"PV": SUN})}
    members = '[members.Ida]\nmeters = ["Verbrauch"]\n[members.Ersatzwert]\nmeters = ["Ersatzwert"]'
    with pytest.warns(cw.InputWarning) as caught:
        community = community_of(tmp_path, files, 'meters = "in"\ngaps = "zero"', members=members)
    assert demand(community).sum().to_dict() == pytest.approx({"Ida": 16.217, "pv": 0})
    warned = " ".join(str(each.message) for each in caught)
    assert "Remove the section of 'Ersatzwert'" in warned
    assert "files without one are read in Europe/Vienna" in warned


def test_a_loggers_uneven_power_is_brought_to_a_step(tmp_path):
    """2 kW until 10:20, and then 4 kW."""
    seconds = [0, 170, 420, 610, 800, 1010, 1200, 1330, 1500, 1710, 1800]
    rows = (
        f"{TIMES[10] + pd.Timedelta(seconds=at)},{2 if at < 1200 else 4 if at < 1800 else 0}"
        for at in seconds
    )
    path = write(tmp_path / "a.csv", "\n".join(["time,Import (kW)", *rows]))
    with pytest.raises(cw.InputError, match=r"uneven.*step_minutes = 15"):
        cw.check_file(path)
    data = 'meters = { file = "a.csv", step_minutes = 15 }'
    found = community_of(tmp_path, {}, data).demand.ravel()
    assert found == pytest.approx([0.5, 2 / 12 + 4 / 6, 0])


def test_several_sensors_of_a_home_automation(tmp_path):
    sensors = {"grid_import": BOUGHT, "grid_export": SOLD, "solar_yield": SUN, "temperature": USE}
    rows = [
        f"sensor.{name},{900 + total:.3f},{time + pd.Timedelta(seconds=7 * number):%FT%T}Z"
        for number, (name, values) in enumerate(sensors.items())
        for time, total in zip(TIMES, np.r_[0, values].cumsum(), strict=False)
    ]
    found = cw.check_file(
        write(tmp_path / "a.csv", "\n".join(["entity_id,state,last_changed", *rows]))
    )
    assert [found.import_kwh, found.export_kwh] == pytest.approx([BOUGHT[:-1].sum(), SOLD.sum()])


def green_button(*channels):
    """Each channel is a flow direction, a unit's code, a commodity and two values."""
    entries = "".join(
        f'<entry><link rel="self" href="/t/{n}"/><content><ReadingType><commodity>{commodity}'
        f"</commodity><flowDirection>{flow}</flowDirection><uom>{unit}</uom></ReadingType></content>"
        f'</entry><entry><link rel="self" href="/m/{n}"/><link rel="related" href="/t/{n}"/>'
        f'<content><MeterReading/></content></entry><entry><link rel="self" href="/m/{n}/b"/>'
        "<content><IntervalBlock>"
        + "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>{1760421600 + 3600 * at}"
            f"</start></timePeriod><value>{value}</value></IntervalReading>"
            for at, value in enumerate(values)
        )
        + "</IntervalBlock></content></entry>"
        for n, (flow, unit, commodity, *values) in enumerate(channels)
    )
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{entries}</feed>'


NET, GAS = (4, 72, 1, 500, -2000), (1, 72, 7, 9000, 9000)
DRAWN, FED = (1, 72, 1, 600, 0), (19, 72, 1, 100, 2000)


@pytest.mark.parametrize(
    ("channels", "kwh", "note"),
    [([NET, GAS], [0.5, 2], "gas"), ([DRAWN, NET, FED], [0.6, 2.1], "net energy")],
)
def test_green_buttons_channels(tmp_path, channels, kwh, note):
    found = cw.check_file(write(tmp_path / "a.xml", green_button(*channels)))
    assert [found.import_kwh, found.export_kwh] == kwh
    assert noted(found, f"these channels are left out: '{note}")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("de_mscons_a.txt", "UNT+302+1'UNZ+1+77001'", "", "breaks off"),
        ("de_mscons_a.txt", "DTM+164:202506240015", "DTM+164:2025", "segment 18: this MSCONS"),
        ("price_entsoe_api.xml", "PT60M", "P1Y", "no readable times or resolution"),
        ("price_omie.txt", ";08/04/2025;", ";;", "its fourth cell is no day"),
    ],
)
def test_damaged_documents(tmp_path, name, old, new, message):
    content = (FIELD / name).read_bytes().replace(old.encode(), new.encode())
    with pytest.raises(cw.InputError, match=message):
        cw.check_file(write(tmp_path / name, content))


def test_omies_prices_by_row(tmp_path):
    content = "MARGINALPDBC;\n2025;04;08;1;50.00;60.00;\n2025;04;08;2;30.00;40.00;\n*\n"
    found = cw.check_file(write(tmp_path / "marginalpdbc_20250408.1", content))
    assert found.meters["mean_price"].to_dict() == pytest.approx({"Spain": 0.05, "Portugal": 0.04})
    assert found.first_start == pd.Timestamp("2025-04-07 22:00Z")


def test_the_czech_allocation_can_be_billed(tmp_path):
    community = community_of(tmp_path, {"edc.csv": (FIELD / "cz_edc_a.csv").read_bytes()})
    traded = cw.clear(community, "mmr", key="given").members["local_bought_kwh"]
    assert traded.sum() == pytest.approx(18.79)


def test_an_old_excel_workbook():
    found = cw.check_file(SAMPLES / "two_members.xls")
    assert found.meters["import_kwh"].to_dict() == {"bakery": 7.5, "flat": 3}


def test_a_member_who_mostly_uses_nothing_is_no_calendar_part(tmp_path):
    times = pd.date_range("2025-06-01", periods=24 * 7, freq="h", name="time")
    table = pd.DataFrame({"Bakery": 0, "School": 0.5}, times)
    table.iloc[[5, 50, 100], 0] = 3, 4, 7
    table.to_csv(tmp_path / "load.csv")
    (tmp_path / "community.toml").write_text(
        'format = 1\ndata = { load = "load.csv" }\ntariff = { buy = 0.3, sell = 0.1 }\n'
    )
    assert cw.read_community(tmp_path).demand.sum(axis=0).tolist() == [14, 84]
