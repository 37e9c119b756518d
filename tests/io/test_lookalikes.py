"""Columns and files that look like a member's energy, and are something else."""

import json

import numpy as np
import pandas as pd
import pytest
from files import community_of, demand, noted, quietly, supply, write
from typer.testing import CliRunner

import commonwatt as cw
from commonwatt.cli import app
from commonwatt.io.files.mends import UnsettledError

TIMES = pd.date_range("2025-06-16", periods=72, freq="h", name="time")
HOURS = TIMES.hour.to_numpy()
RANDOM = np.random.default_rng(8)
USE, BEN, CARL = RANDOM.integers(100, 900, (3, 72)) / 1000
SUN = (np.maximum(np.sin((HOURS - 6) / 13 * np.pi), 0) * RANDOM.uniform(2, 3, 72)).round(3)
BOUGHT, SOLD = np.maximum(USE - SUN, 0).round(3), np.maximum(SUN - USE, 0).round(3)
CHARGE, DISCHARGE = (0.4 * SOLD).round(3), (0.5 * BOUGHT * (HOURS > 18)).round(3)
MEMBERS = {"Anna": USE, "Ben": BEN, "Carl": CARL}
AIR = (18 + 6 * np.sin(HOURS / 4)).round(1)


def text(columns):
    return pd.DataFrame(columns, TIMES).round(4).to_csv()


def long_text(rows):
    return pd.concat(pd.DataFrame(each, TIMES) for each in rows).to_csv()


def check(tmp_path, table, /, **settings):
    content = table if isinstance(table, str) else text(table)
    return cw.check_file(write(tmp_path / "inn.csv", content), **settings)


def advice(tmp_path, table, question, condition=""):
    """Give the settings of the first mend that begins with the condition."""
    with pytest.raises(UnsettledError, match=question) as asked:
        check(tmp_path, table)
    return next(each for each in asked.value.mends if each.sentence.startswith(condition)).choices[
        0
    ]


def figures(found):
    return pytest.approx([len(found.meters), found.import_kwh or 0, found.export_kwh or 0])


def today(values):
    """A counter at each stamp, which holds the hours before it since midnight."""
    return pd.Series(values).groupby(TIMES.date).cumsum().to_numpy() - values


def test_counters_of_today_are_registers(tmp_path):
    bought = BOUGHT * (HOURS != 23)  # such a counter is reset before it shows the last hour
    found = check(tmp_path, {"today_import_kwh": today(bought), "today_export_kwh": today(SOLD)})
    assert figures(found) == [1, bought.sum(), SOLD.sum()]
    unnamed = {"Xy": today(bought)}
    answer = advice(tmp_path, unnamed, "fall only once a day")
    assert figures(check(tmp_path, unnamed, **answer)) == [1, bought.sum(), 0]


def test_an_exchanged_meter_is_no_counter_of_today(tmp_path):
    register = np.r_[5000 + USE[:40].cumsum(), USE[40:].cumsum()]
    with pytest.raises(cw.InputError, match="If the meter was exchanged"):
        check(tmp_path, {"Import": register}, cumulative=True)


@pytest.mark.parametrize("titles", [("A+ (kWh)", "A- (kWh)"), ("+A [kWh]", "-A [kWh]")])
def test_a_sign_beside_a_unit_is_kept(tmp_path, titles):
    found = check(tmp_path, dict(zip(titles, (BOUGHT, SOLD), strict=True)))
    assert figures(found) == [1, BOUGHT.sum(), SOLD.sum()]


def test_flows_from_and_to_the_grid_add_up(tmp_path):
    flows = {
        "Grid to consumers": BOUGHT,
        "Grid to battery": BEN,
        "PV to grid": SOLD,
        "Battery to grid": DISCHARGE,
        "PV to consumers": SUN - SOLD,
        "PV to battery": CHARGE,
    }
    assert figures(check(tmp_path, flows)) == [1, (BOUGHT + BEN).sum(), (SOLD + DISCHARGE).sum()]


@pytest.mark.parametrize(
    ("columns", "condition", "net"),
    [
        (
            {"Load": USE, "PV": SUN, "Battery charge": CHARGE, "Battery discharge": DISCHARGE},
            "If 'Battery charge' charges",
            USE - SUN + CHARGE - DISCHARGE,
        ),
        (
            {"Load": USE, "PV": SUN, "Battery": DISCHARGE - CHARGE},
            "If discharging",
            USE - SUN + CHARGE - DISCHARGE,
        ),
        ({"PV": SUN, "Self-consumption": SUN - SOLD, "Import": BOUGHT}, "To net", BOUGHT - SOLD),
        ({"PV": SUN, "Self-consumption": SUN - SOLD}, "To net", -SOLD),
        ({"Load": USE, "Export": SOLD, "Self-consumption": SUN - SOLD}, "If it does", USE - SUN),
        (
            long_text(
                {"type": label, "kWh": kwh}
                for label, kwh in [
                    ("load", USE),
                    ("pv", SUN),
                    ("battery in", CHARGE),
                    ("battery out", DISCHARGE),
                ]
            ),
            "If 'battery in' charges",
            USE - SUN + CHARGE - DISCHARGE,
        ),
    ],
    ids=["battery", "signed", "own use", "no load", "no generation", "long"],
)
def test_generation_that_stays_on_the_site_is_not_sold(tmp_path, columns, condition, net):
    roles = advice(tmp_path, columns, "is fed in|from the grid", condition)["columns"]
    written = ", ".join(f'"{title}" = "{role}"' for title, role in roles.items())
    data = f'meters = "in"\ncolumns = {{ {written} }}'
    community = community_of(tmp_path / "c", {"inn.csv": (tmp_path / "inn.csv").read_text()}, data)
    np.testing.assert_allclose(demand(community)["inn"], np.maximum(net, 0), atol=1e-6)
    np.testing.assert_allclose(supply(community)["inn"], np.maximum(-net, 0), atol=1e-6)


RARE = SOLD * (HOURS == 12)
FLOWS = {"Aa": USE, "Bb": SUN, "Cc": BOUGHT, "Dd": SOLD}


@pytest.mark.parametrize(
    ("table", "question", "condition", "kwh"),
    [
        (FLOWS, "'Cc' stops whenever 'Dd'", "", (BOUGHT, SOLD)),
        (
            long_text({"Xy": label, "kWh": kwh} for label, kwh in FLOWS.items()),
            "'Cc' stops whenever 'Dd'",
            "",
            (BOUGHT, SOLD),
        ),
        ({"Aa": USE, "Bb": SUN}, "follow the sun", "If the file is one site's use", (USE, SUN)),
        (
            {"Aa": USE * (RARE == 0), "Bb": RARE},
            "'Aa' stops whenever 'Bb'",
            "",
            (USE * (RARE == 0), RARE),
        ),
        ({"Import": BOUGHT + 0.002, "PV": SUN}, "import stops", "To read", (BOUGHT + 0.002, 0)),
        ({f"X{n}": USE * (n == HOURS // 8) for n in range(3)}, "take turns", "", (USE, 0)),
        (
            long_text(
                {"Xy": label, "unit": unit, "value": USE}
                for label, unit in [("Aa", "kWh"), ("Bb", "kW")]
            ),
            "'Bb' is 'Aa' again, as power",
            "",
            (USE, 0),
        ),
        (
            {"Aggregate": USE, "Oven": USE * BEN / 3, "Fridge": USE * CARL / 3},
            "looks like a total",
            "If the others are circuits",
            (USE, 0),
        ),
        ({"Xy": USE, "min Xy": USE * BEN, "max Xy": USE + BEN}, "statistics", "", (USE, 0)),
    ],
    ids=["wide", "long", "use", "winter", "trickle", "tariffs", "power", "circuits", "peaks"],
)
def test_one_site_in_words_that_we_lack(tmp_path, table, question, condition, kwh):
    answer = advice(tmp_path, table, question, condition)
    assert figures(quietly(check, tmp_path, table, **answer)) == [1, *map(np.sum, kwh)]


def test_phases_and_a_forecast_are_no_members(tmp_path):
    phases = {f"Fáze {n + 1}": kwh for n, kwh in enumerate(MEMBERS.values())}
    assert figures(check(tmp_path, phases)) == [1, (USE + BEN + CARL).sum(), 0]
    found = quietly(check, tmp_path, {"Actual (kWh)": USE, "Forecast (kWh)": BEN})
    assert figures(found) == [1, USE.sum(), 0]


def test_an_inverter_that_writes_no_rows_at_night(tmp_path):
    table = pd.DataFrame({"Xy": SUN}, TIMES)[SUN > 0].to_csv()
    assert advice(tmp_path, table, "follow the sun") == {"direction": "export"}


def test_a_unit_in_cyrillic(tmp_path):
    found = check(tmp_path, {"Xy, \u0412\u0442·\u0447": 1000 * USE})
    assert figures(found) == [1, USE.sum(), 0]


@pytest.mark.parametrize(
    "columns",
    [
        {"Xy (m/s)": AIR},
        {"Xy [hPa]": 1000 + AIR},
        {"Xy": (USE + BEN + CARL) / 3},
        {"Anna cost": 0.3 * USE, "Ben cost": 0.3 * BEN},
    ],
)
def test_what_is_left_out_among_members(tmp_path, columns):
    assert list(quietly(check, tmp_path, MEMBERS | columns).meters.index) == list(MEMBERS)


def test_a_members_battery(tmp_path):
    anna = {"Anna import": BOUGHT, "Anna export": SOLD, "Anna battery charge": CHARGE}
    found = check(tmp_path, anna | {"Ben import": BEN, "Ben export": 0 * BEN})
    assert figures(found) == [2, (BOUGHT + BEN).sum(), SOLD.sum()]
    advice(tmp_path, MEMBERS | {"Anna battery": CHARGE}, "behind a member's meter")


@pytest.mark.parametrize(
    ("columns", "question"),
    [
        (MEMBERS | {"Xy": 230 + BEN[::-1].round(1)}, "as level as a voltage"),
        (MEMBERS | {"Humidity": 3 * AIR, "Xy": AIR}, "it has weather"),
        (MEMBERS | {"Anna Xyz": 0.31 * USE}, "is 'Anna' times 0.31"),
        ({f"{name} (kWh)": kwh for name, kwh in MEMBERS.items()} | {"Xy": AIR}, "has no unit"),
    ],
)
def test_what_is_asked_among_members(tmp_path, columns, question):
    answer = advice(tmp_path, columns, question)
    assert list(check(tmp_path, columns, **answer).meters.index) == list(MEMBERS)
    answer = {"columns": dict.fromkeys(answer["ignore"], "readings")}
    assert len(quietly(check, tmp_path, columns, **answer).meters) == 4


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        (MEMBERS | {"Xy": AIR}, "fewer decimals"),
        (MEMBERS | {"Xy": 1 * (TIMES.day == 17)}, "like a flag"),
        ({"Aa": USE, "Bb": 0 * USE}, "only zeros"),
        (MEMBERS | {"Anna Water": BEN[::-1]}, "another quantity of the member"),
    ],
)
def test_what_may_be_a_member_is_read_with_a_warning(tmp_path, columns, warning):
    with pytest.warns(cw.InputWarning, match=warning):
        assert len(check(tmp_path, columns).meters) == len(columns)


@pytest.mark.parametrize(
    "columns",
    [
        MEMBERS | {"Mill": 180 * BEN[::-1] + CARL},
        MEMBERS | {"Servers": 49.5 + BEN[::-1]},
        MEMBERS | {"Anna 2": 2 * USE, "Anna Max": BEN[::-1], "Inn (Bar)": CARL[::-1]},
        MEMBERS | {"Ramp": 0.5 + (HOURS / 24) ** 2},
        {f"h{n}": USE + n / 10 for n in range(5)},
    ],
)
def test_unusual_members_are_read_without_a_word(tmp_path, columns):
    assert list(check(tmp_path, columns).meters.index) == list(columns)


def test_a_members_tariffs_add_up(tmp_path):
    by_day = HOURS >= 8
    columns = {"Anna HT": USE * by_day, "Anna NT": USE * ~by_day, "Ben HT": BEN * by_day}
    found = check(tmp_path, columns | {"Ben NT": BEN * ~by_day}).meters["import_kwh"]
    assert found.to_dict() == pytest.approx({"Anna": USE.sum(), "Ben": BEN.sum()})
    files = {"a.csv": (tmp_path / "inn.csv").read_text()}
    members = '[members.Inn]\nmeters = ["Anna HT", "Anna NT"]'
    claimed = community_of(tmp_path / "c", files, members=members)
    assert demand(claimed).sum().to_dict() == pytest.approx({"Inn": USE.sum(), "Ben": BEN.sum()})


@pytest.mark.parametrize(
    "columns",
    [
        {"Avg (kW)": USE, "Min (kW)": USE * BEN, "Max (kW)": USE + BEN},
        {"Heater energy L1": USE * BEN, "Heater energy L2": USE * (1 - BEN)},
        {"Energy (kWh)": USE, "Demand (kW)": USE + BEN},
    ],
)
def test_one_sites_energy_is_read_once(tmp_path, columns):
    assert figures(check(tmp_path, columns)) == [1, USE.sum(), 0]


def test_a_layouts_export_under_a_title_without_its_sign(tmp_path):
    columns = {"Merilno mesto": "9-1", "Energija A+": BOUGHT, "Energija A": SOLD}
    table = text(columns).replace("time", "Časovna značka")
    answer = advice(tmp_path, table, "'Energija A', which may hold the export")
    assert figures(check(tmp_path, table, **answer)) == [1, BOUGHT.sum(), SOLD.sum()]


def test_a_web_page_saved_as_a_workbook(tmp_path):
    page = "<html><table><tr><td>2025-06-16 00:00</td><td>1</td></tr></table></html>"
    with pytest.raises(cw.InputError, match=r"web page \(HTML\).*save it as \.xlsx"):
        cw.check_file(write(tmp_path / "a.xls", page))


def test_a_corrected_file_without_an_id(tmp_path):
    corrected = pd.DataFrame({"kWh": USE + (HOURS == 3)}, TIMES)[30:].to_csv()
    files = {"inn.csv": text({"kWh": USE}), "new.csv": corrected, "ben.csv": text({"kWh": BEN})}
    with pytest.warns(cw.InputWarning, match="new.csv: it has mostly the same readings as in/inn"):
        community_of(tmp_path, files, 'meters = "in"\ngaps = "zero"')


def test_next_months_file_without_an_id(tmp_path):
    later = text({"kWh": CARL}).replace("2025-06", "2025-07")
    files = {
        "anna_06.csv": text({"kWh": USE}),
        "ben_06.csv": text({"kWh": BEN}),
        "anna_07.csv": later,
    }
    entry = '{ file = "in/anna_07.csv", meter = "anna_06" }'
    with pytest.warns(cw.InputWarning) as warned:
        community_of(tmp_path, files, 'meters = "in"\ngaps = "zero"')
    assert any(entry in str(each.message) for each in warned)
    mended = quietly(community_of, tmp_path, files, f'meters = ["in", {entry}]\ngaps = "zero"')
    assert demand(mended)["anna_06"].sum() == pytest.approx((USE + CARL).sum())
    assert not noted(mended, "two members")


def test_check_goes_through_a_folder(tmp_path):
    write(tmp_path / "a.csv", text(MEMBERS))
    write(tmp_path / "notes.txt", "Ask the baker.")
    result = CliRunner().invoke(app, ["check", str(tmp_path), "--json"])
    (found,) = json.loads(result.stdout).values()
    assert (result.exit_code, list(found["meters"])) == (0, list(MEMBERS))
    write(tmp_path / "b.csv", text({"Xy": SUN}))
    write(tmp_path / "c.csv", text(FLOWS))
    fault = str(CliRunner().invoke(app, ["check", str(tmp_path)]).exception)
    assert all(each in fault for each in ("2 of 3 files", "follow the sun", "stops whenever"))
