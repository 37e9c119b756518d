"""The nth interval holds n kWh, so a series that counts up was put in the right order."""

import numpy as np
import pandas as pd
import pytest
from files import community_of, demand, write

import commonwatt as cw
from commonwatt.io.meters.series.clock import changes_around, locate

AUTUMN, SPRING = "2025-10-26", "2025-03-30"


def day(date, step, zone="Europe/Vienna"):
    end = pd.Timestamp(date) + pd.Timedelta(days=1)
    return pd.date_range(date, end, freq=step, tz=zone, inclusive="left")


def table(stamps, title="start"):
    return pd.DataFrame({"a (kWh)": np.arange(len(stamps))}, stamps.rename(title))


def assert_counts_up(tmp_path, content, starts):
    top = f'timezone = "{starts.tz}"'
    found = demand(
        community_of(tmp_path, {"t.csv": content}, 'meters = "in"\ncumulative = false', top)
    )
    assert list(found.index) == list(starts)
    assert found.iloc[:, 0].tolist() == list(range(len(starts)))


ORDERS = {
    "blocks": lambda rows: rows,
    "interleaved": lambda rows: rows.sort_index(kind="stable"),
    "newest first": lambda rows: rows[::-1],
    "pasted twice": lambda rows: pd.concat([rows, rows]),
    "pasted with overlap": lambda rows: pd.concat([rows[: len(rows) // 8], rows]),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("step", ["15min", "60min"])
@pytest.mark.parametrize("date", [AUTUMN, SPRING])
@pytest.mark.parametrize("stamped", ["start", "end", "start plus step"])
def test_wall_clock_stamps(tmp_path, order, step, date, stamped):
    starts, length = day(date, step), pd.Timedelta(step)
    stamps = {
        "start": starts.tz_localize(None),
        "end": (starts + length).tz_localize(None),
        "start plus step": starts.tz_localize(None) + length,
    }[stamped]
    rows = table(stamps, "start" if stamped == "start" else "end")
    assert_counts_up(tmp_path, ORDERS[order](rows).to_csv(), starts)


@pytest.mark.parametrize(
    ("zone", "date"),
    [
        ("Europe/Lisbon", AUTUMN),
        ("America/New_York", "2025-11-02"),
        ("Australia/Sydney", "2025-04-06"),
        ("Australia/Lord_Howe", "2025-04-06"),
        ("Europe/Vienna", SPRING),
    ],
)
def test_starts_and_ends_in_other_zones(tmp_path, zone, date):
    starts = day(date, "15min", zone)
    rows = table(starts.tz_localize(None)).assign(end=(starts + starts.freq).tz_localize(None))
    assert_counts_up(tmp_path, rows.to_csv(), starts)


@pytest.mark.parametrize("date", [AUTUMN, SPRING])
@pytest.mark.parametrize("form", ["{}", "{:02}:00"])
def test_hours_counted_from_midnight(tmp_path, date, form):
    starts = day(date, "h", "Europe/Madrid")
    rows = (f"ES1;{starts[0]:%d/%m/%Y};{form.format(n + 1)};{n};R" for n in range(len(starts)))
    assert_counts_up(
        tmp_path, "\n".join(["CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion", *rows]), starts
    )


@pytest.mark.parametrize("filler", ["", "0"])
def test_rows_for_the_hour_that_spring_skips(tmp_path, filler):
    starts = day(SPRING, "h")
    text = table(starts.tz_localize(None)).to_csv()
    text = text.replace(f"{SPRING} 03", f"{SPRING} 02:00:00,{filler}\n{SPRING} 03")
    assert_counts_up(tmp_path, text, starts)


def test_a_download_that_begins_in_the_second_hour(tmp_path):
    starts = day(AUTUMN, "15min")[12:]
    assert_counts_up(tmp_path, table(starts.tz_localize(None)).to_csv(), starts)


def test_a_missing_summer_row_does_not_take_the_winter_rows_place(tmp_path):
    rows = table(day(AUTUMN, "15min").tz_localize(None))
    data = 'meters = "in"\ncumulative = false\ngaps = "zero"'
    files = {"t.csv": rows[rows["a (kWh)"] != 10].to_csv()}
    community = community_of(tmp_path, files, data, 'timezone = "Europe/Vienna"')
    assert community.demand[8:16, 0].tolist() == [8, 9, 0, 11, 12, 13, 14, 15]


def test_a_file_in_one_offset_all_year(tmp_path):
    text = table(pd.date_range(SPRING, periods=6, freq="h")).to_csv()
    with pytest.raises(cw.InputError, match=r"line 4: 2025-03-30 02:00 does not exist.*Etc/GMT-1"):
        cw.check_file(write(tmp_path / "t.csv", text), timezone="Europe/Vienna")
    entry = 'meters = { file = "t.csv", timezone = "Etc/GMT-1" }'
    community = community_of(tmp_path, {}, entry, 'timezone = "Europe/Vienna"')
    assert list(community.times) == list(day(SPRING, "h")[:6])


@pytest.mark.parametrize("date", [AUTUMN, SPRING])
def test_without_a_zone_a_clock_change_asks_for_one(tmp_path, date):
    text = (0 * table(day(date, "h").tz_localize(None))).to_csv()
    with pytest.raises(cw.InputError, match=r"[Ss]et `timezone`"):
        community_of(tmp_path, {"t.csv": text})


@pytest.mark.parametrize("zone", ["Europe/Dublin", "America/Santiago", "Asia/Kolkata", "UTC"])
def test_years_of_wall_clock_times_against_pandas(zone):
    times = pd.date_range("2019-01-01", "2026-01-01", freq="30min", tz=zone, unit="s")
    wall = times.tz_localize(None).to_numpy().astype(int)
    assert (
        locate(wall, times.tz).utc.tolist() == times.to_numpy("datetime64[s]").astype(int).tolist()
    )
    assert len(changes_around(times.tz, wall)) == (14 if zone.startswith(("Eu", "Am")) else 0)
