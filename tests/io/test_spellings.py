"""One table, written in many ways, gives one community."""

import gzip
import io
import zipfile
from datetime import time

import numpy as np
import pandas as pd
import pytest
from files import community_of, demand, noted, supply, write

import commonwatt as cw

TIMES = pd.date_range("2025-06-12", periods=96, freq="30min", name="time")
HALF_HOUR = pd.Timedelta(minutes=30)
KWH = pd.DataFrame(
    np.random.default_rng(0).integers(0, 1500, (96, 2)) / 1000, TIMES, ["Müller", "007"]
)
CLEAN = KWH.to_csv(date_format="%Y-%m-%d %H:%M")
SEMICOLONS = CLEAN.replace(",", ";")
LINES = CLEAN.splitlines(keepends=True)
LONG = KWH.rename_axis(columns="member").stack().rename("kWh").reset_index()
REGISTERS = (
    KWH.reindex(TIMES.append(TIMES[-1:] + HALF_HOUR)).shift(fill_value=0).cumsum() + 5e4
).round(3)


def dated(form, table=KWH):
    return table.to_csv(date_format=form)


def with_columns(table=KWH, **first):
    return pd.concat([pd.DataFrame(first, TIMES), table], axis=1).to_csv(index=False)


def by_day(titles):
    days = [
        pd.DataFrame(KWH[name].to_numpy().reshape(2, 48), columns=titles).assign(
            Datum=["12.06.2025", "13.06.2025"], Name=name, Summe=lambda day: day[titles].sum(axis=1)
        )
        for name in KWH
    ]
    return pd.concat(days).to_csv(index=False, sep=";", decimal=",")


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def sheet(table):
    return [list(table.columns), *table.astype(object).to_numpy().tolist()]


CLOCKS = list(TIMES[:48].strftime("%H:%M"))
SPELLINGS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows code page": CLEAN.encode("cp1252"),
    "accents apart": CLEAN.replace("ü", "u\u0308"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": KWH.to_csv(decimal=","),
    "separator line": "sep=;\n" + SEMICOLONS,
    "titles": "Export of June,,\nFrom,2025-06-12\nTo,2025-06-13\nMeters,2\n\n" + CLEAN,
    "empty rows": "".join([LINES[0], "\n", *LINES[1:9], ",,\n   \n", *LINES[9:], "\n,,\n"]),
    "footer": CLEAN + "\nMade on 2025-07-01 by the portal\n",
    "totals row": CLEAN + "Total,{},{}\n".format(*KWH.sum()),
    "totals row above": "".join([LINES[0], "Summe,{},{}\n".format(*KWH.sum()), *LINES[1:]]),
    "unlabelled totals row": CLEAN + ",{},{}\n".format(*KWH.sum()),
    "totals column": KWH.assign(Total=KWH.sum(axis=1).round(2)).to_csv(),
    "community column": KWH.assign(**{"Community (kWh)": KWH.sum(axis=1)}).to_csv(),
    "pasted downloads": "".join([*LINES[:60], LINES[0], *LINES[40:]]),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces and quotes": "\n".join('"' + line.strip().replace(",", '", "') + '"' for line in LINES),
    "unnamed index": CLEAN.replace("time", ""),
    "row numbers": KWH.reset_index().to_csv(),
    "time last": KWH.assign(Zeit=TIMES).to_csv(index=False),
    "remarks": KWH.assign(note="a, b", **{"Temperature (°C)": 20, "weekday": 3}).to_csv(),
    "newest first": KWH[::-1].to_csv(),
    "shuffled": KWH.sample(frac=1, random_state=1).to_csv(),
    "iso": dated("%Y-%m-%dT%H:%M:%S.000"),
    "offsets": KWH.tz_localize("Europe/Vienna").to_csv(),
    "utc": dated("%Y-%m-%dT%H:%MZ", KWH.shift(-4, "30min")),
    "utc in the title": KWH.shift(-4, "30min").rename_axis("Time (UTC)").to_csv(),
    "local and utc": with_columns(local=TIMES, utc_time=TIMES - 4 * HALF_HOUR),
    "dots": dated("%d.%m.%Y %H:%M"),
    "short year": dated("%d.%m.%y %H:%M Uhr"),
    "day first": dated("%d/%m/%Y %H:%M"),
    "month first": dated("%m/%d/%Y %I:%M %p"),
    "month name": dated("%d %b %Y %H:%M"),
    "american": dated("%A, %B %d, %Y %H:%M"),
    "french": dated("%d juin %Y %Hh%M"),
    "compact": dated("%Y%m%d%H%M"),
    "serial days": with_columns(date=np.round(45820 + np.arange(96) / 48, 5)),
    "unix time": with_columns(**{"timestamp": 1749679200 + 1800 * np.arange(96)}),
    "date and time": with_columns(Date=TIMES.strftime("%d/%m/%Y"), Time=TIMES.strftime("%H:%M")),
    "date only once a day": with_columns(
        date=np.where(TIMES.hour + TIMES.minute, "", TIMES.date), time=CLOCKS * 2
    ),
    "times with a point": with_columns(date=TIMES.date, time=TIMES.strftime("%H.%M")),
    "times as digits": with_columns(date=TIMES.date, time=100 * TIMES.hour + TIMES.minute),
    "times as parts of a day": with_columns(date=TIMES.date, time=np.arange(96) % 48 / 48),
    "calendar columns": with_columns(
        year=2025, month=6, day=TIMES.day, hour=TIMES.hour, minute=TIMES.minute
    ),
    "a row a member": KWH.T.to_csv(),
    "seconds off": with_columns(time=TIMES + pd.to_timedelta(np.arange(96) % 3 - 1, "s")),
    "end, said above": "Stamps mark the end of the interval\n" + KWH.shift(1, "30min").to_csv(),
    "with an id for each row": KWH.assign(id=[f"r{row}" for row in range(96)]).to_csv(),
    "with a duration": KWH.assign(duration=30).to_csv(),
    "long with power too": LONG.assign(kW=2 * LONG["kWh"]).to_csv(),
    "date and period": with_columns(date=TIMES.date, period=[*range(1, 49)] * 2),
    "date and range": with_columns(
        date=TIMES.date, time=TIMES.strftime("%H:%M-") + (TIMES + HALF_HOUR).strftime("%H:%M")
    ),
    "range": with_columns(
        time=TIMES.strftime("%d.%m.%Y %H:%M-") + (TIMES + HALF_HOUR).strftime("%H:%M")
    ),
    "start and end": with_columns(End=TIMES + HALF_HOUR, Start=TIMES),
    "inclusive end": with_columns(von=TIMES, bis=TIMES + pd.Timedelta(minutes=29, seconds=59)),
    "end": KWH.shift(1, "30min").rename_axis("interval_end").to_csv(),
    "24:00": with_columns(date=TIMES.date, time=[*CLOCKS[1:], "24:00"] * 2),
    "closing 00:00": with_columns(date=TIMES.date, time=[*CLOCKS[1:], "00:00"] * 2),
    "kW": (2 * KWH).add_suffix(" (kW)").to_csv(),
    "W": (2000 * KWH).add_suffix("_W").to_csv(),
    "Wh": (1000 * KWH).round().astype(int).add_suffix(" [Wh]").to_csv(),
    "mixed units": pd.DataFrame({"Müller kWh": KWH["Müller"], "007_kw": 2 * KWH["007"]}).to_csv(),
    "row of units": (2 * KWH).to_csv().replace("007\n", "007\n,kW,kW\n"),
    "unit above": "Roof of 5 kW\nUnit: W\n" + (2000 * KWH).to_csv(),
    "cumulative": REGISTERS.add_suffix(" cumulative kWh").rename_axis("time").to_csv(),
    "long": LONG.to_csv(index=False),
    "long by member": LONG.sort_values("member", kind="stable")[["member", "kWh", "time"]].to_csv(
        index=False
    ),
    "long, untitled names": LONG.rename(columns={"member": "Wer", "kWh": "Wert"}).to_csv(
        index=False
    ),
    "long with units": LONG.assign(value=2 * LONG["kWh"], unit="kW", type="Bezug")
    .drop(columns="kWh")
    .to_csv(index=False),
    "long in any case": LONG.to_csv(index=False).replace("01:00:00,Müller", "01:00:00,MÜLLER "),
    "long with totals": pd.concat(
        [LONG, LONG.groupby("time", as_index=False)["kWh"].sum().assign(member="Total")]
    ).to_csv(index=False),
    "a day a row": by_day(CLOCKS),
    "a day a row, by ends": by_day([*CLOCKS[1:], "24:00"]),
    "a day a row, numbered": by_day([f"P{number}" for number in range(1, 49)]),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(
        **{
            "a/one.csv": KWH[:50].to_csv(),
            "two.csv": KWH[40:].to_csv(),
            "__MACOSX/._two.csv": "x",
            "a.pdf": "x",
        }
    ),
    "parquet": KWH.to_parquet(),
    "parquet with a zone": KWH.tz_localize("Europe/Vienna").tz_convert("UTC").to_parquet(),
    "long parquet": LONG.astype({"member": "category"}).to_parquet(),
    "workbook": sheet(KWH.reset_index()),
    "workbook with notes": {
        "Notes": [["Read me"], ["Since", TIMES[0]]],
        "Data": [["June"], [], *sheet(LONG)],
    },
    "workbook with times": sheet(
        KWH.assign(day=TIMES.date, at=[time.fromisoformat(each) for each in CLOCKS] * 2)
    ),
    "workbook of text and numbers": sheet(
        KWH.astype(object)
        .mask(KWH > 1, KWH.map(lambda kwh: str(kwh).replace(".", ",")))
        .reset_index()
    ),
}
VIENNA = 'timezone = "Europe/Vienna"'


def read(tmp_path, content, settings="", role="load"):
    return community_of(tmp_path, {"table": content}, f'{role} = "in/table"\n{settings}', VIENNA)


def assert_clean(community):
    found = demand(community)
    assert sorted(found) == sorted(KWH)
    assert list(found.index) == list(TIMES.tz_localize("Europe/Vienna"))
    np.testing.assert_allclose(found[list(KWH)], KWH, atol=1e-12, rtol=0)


@pytest.mark.parametrize("role", ["load", "meters"])
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.slow
def test_each_spelling_gives_the_clean_result(tmp_path, spelling, role):
    assert_clean(read(tmp_path, SPELLINGS[spelling], role=role))


AMBIGUOUS = {
    "ends": (KWH.shift(1, "30min").to_csv(), 'stamps = "end"'),
    "registers": (REGISTERS.to_csv(), "cumulative = true"),
    "thousands": (
        (1000 * KWH).map("{:,.0f}".format).add_suffix(" (Wh)").to_csv(sep=";"),
        'decimal = "."',
    ),
    "two sheets": ({"A": sheet(KWH[:5].reset_index()), "B": sheet(KWH.reset_index())}, "sheet = "),
    "false total": (KWH.assign(Total=1.0).to_csv(), "ignore = "),
    "half-named units": ((2 * KWH).rename(columns={"007": "007 (kW)"}).to_csv(), "unit = "),
}
MENDS = {
    "two sheets": 'sheet = "B"',
    "false total": 'ignore = ["total"]',
    "half-named units": 'unit = "kw"',
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_an_ambiguity_names_the_setting_that_settles_it(tmp_path, case):
    content, setting = AMBIGUOUS[case]
    with pytest.raises(cw.InputError, match=r"in/table.*" + setting):
        read(tmp_path, content)
    entry = f'load = {{ file = "in/table", {MENDS.get(case, setting)} }}'
    assert_clean(community_of(tmp_path, {}, entry, VIENNA))


def test_day_or_month_first(tmp_path):
    one_day = write(tmp_path / "one.csv", dated("%d/%m/%Y %H:%M", KWH[:48]))
    with pytest.raises(cw.InputError, match=r"'12/06/2025'.*dates = \"day-first\""):
        cw.check_file(one_day)
    assert cw.check_file(one_day, dates="month-first").first_start == pd.Timestamp("2025-12-06")
    found = cw.check_file(write(tmp_path / "two.csv", dated("%m/%d/%Y %H:%M", KWH.shift(-7, "D"))))
    assert found.first_start == pd.Timestamp("2025-06-05")
    assert noted(found, "month-first, as only then do the days follow one another")


def test_what_is_assumed_is_said(tmp_path):
    assert noted(read(tmp_path, CLEAN), "no unit is named, so values are read as kWh")
    assert noted(read(tmp_path, CLEAN.encode("cp1252")), "Windows-1252")
    assert noted(read(tmp_path, SPELLINGS["remarks"]), "'Temperature (°C)', 'note', 'weekday'")
    assert noted(read(tmp_path, CLEAN, role="meters"), "read as import, as it states no direction")
    assert read(tmp_path, CLEAN, 'unit = "kWh"').notes == ()
    with pytest.warns(cw.InputWarning, match="If the values are Wh or W, set `unit`"):
        read(tmp_path, (1000 * KWH).to_csv())


def test_another_code_page_by_name(tmp_path):
    content = CLEAN.replace("Müller", "Пекарня").encode("cp1251")
    assert read(tmp_path, content, 'encoding = "cp1251"').names == ("Пекарня", "007")


@pytest.mark.parametrize(
    "names",
    [
        ["Solar Street 1", "PV"],
        ["house", "site"],
        ["1", "2"],
        ["flat_w", "flat_e"],
        ["Roof (5 kW)", "a"],
        ["Anna", "anna"],
        ["Total Gym", "All Saints"],
        ["May", "Hour Glass"],
        ["Day", "Status"],
    ],
)
def test_names_stay_names(tmp_path, names):
    community = read(tmp_path, KWH.set_axis(names, axis=1).to_csv())
    assert list(community.names) == names
    assert community.demand.tolist() == KWH.to_numpy().tolist()


FLOWS = (
    pd.DataFrame({"a": [3.0, 1], "b": [2.0, 2]}, TIMES[:2]),
    pd.DataFrame({"a": [1.0, 4]}, TIMES[:2]),
)


def in_both_directions(words):
    table = pd.concat(dict(zip(words, FLOWS, strict=True)), axis=1).swaplevel(axis=1)
    named = table.rename_axis(columns=["member", "direction"])
    long = named.stack([0, 1], future_stack=True).dropna().rename("kWh")
    by_member = table.rename_axis(columns=["member", None]).stack(0, future_stack=True)
    return {
        "titles": {"t.csv": table.set_axis(map("_".join, table.columns), axis=1).to_csv()},
        "two header rows": {"t.csv": table.to_csv()},
        "rows": {"t.csv": long.to_csv()},
        "columns": {"t.csv": by_member.fillna(0).to_csv()},
        "a file each": {f"{name}.csv": table[name].to_csv() for name in "ab"},
    }


@pytest.mark.parametrize("shape", in_both_directions("xy"))
@pytest.mark.parametrize(
    ("words", "need", "spare"),
    [(["import", "export"], [3, 1], [1, 4]), (["load", "generation"], [2, 0], [0, 3])],
    ids=["registers are kept", "generation is netted"],
)
def test_both_directions(tmp_path, shape, words, need, spare):
    community = community_of(tmp_path, in_both_directions(words)[shape])
    assert demand(community).to_dict("list") == {"a": need, "b": [2, 2]}
    assert supply(community).to_dict("list") == {"a": spare, "b": [0, 0]}


def test_signs(tmp_path):
    net = "time,a\n2025-06-01 00:00,2\n2025-06-01 01:00,-3\n"
    with pytest.raises(
        cw.InputError, match=r'line 3: -3 in column \'a\' is negative.*direction = "net"'
    ):
        read(tmp_path, net)
    community = community_of(tmp_path, {}, 'meters = { file = "in/table", direction = "net" }')
    assert (community.demand.tolist(), community.supply.tolist()) == ([[2], [0]], [[0], [3]])
    found = cw.check_file(
        write(tmp_path / "b.csv", net.replace(",a", ",export").replace(",2", ",-2"))
    )
    assert found.export_kwh == 5


SMALL = "time,Müller,007\n2025-06-01 00:00,0.5,2\n2025-06-01 01:00,1.25,0\n2025-06-01 02:00,1,1\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("time,a\n", "has a date and a number"),
        (SMALL.partition("\n")[2], "there is no header"),
        (SMALL.replace("1.25", "about 1"), "line 3: 'about 1' in column 'Müller' is not a number"),
        (SMALL.replace("1.25", "inf"), "line 3: 'inf' in column 'Müller' is not a number"),
        (SMALL.replace("1.25", "1e99"), "line 3: .* in column 'Müller' is no real reading"),
        (SMALL.replace("1.25", "1,2,5"), "line 3: there are more cells"),
        (SMALL.replace("0.5", "0,5"), "more cells|has no name"),
        (SMALL.replace("1.25", '"1.25'), "line 3: a quotation mark is never closed"),
        (SMALL.replace("007", ""), "column 3 has no name"),
        (SMALL.replace("06-01 00", "06-31 00"), "line 2: cannot read '2025-06-31 00:00'"),
        (SMALL.replace("01:00", "01:70"), "line 3: cannot read '2025-06-01 01:70'"),
        (SMALL.replace("2025-06-01 02:00", ""), "line 4: there is no time"),
        (SMALL.replace("02:00", "02:07"), "line 4: the time axis is uneven"),
        (
            SMALL.replace("02:00", "01:00"),
            "'Müller' in the 60 min from 2025-06-01 01:00.* another row has 1 kWh",
        ),
        (
            SMALL.replace("2025-06-01 02", "2125-06-01 02"),
            "line 4: 2125-06-01 02:00 is over a year from",
        ),
        (
            SMALL.replace(",", ";").replace("1.25", "1,25"),
            "'1,25' in column 'Müller' is not a number",
        ),
        (b"\x89PNG\0\0\0", "not text in a known encoding"),
        (b"PK\x03\x04\0\0", "cannot be opened"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (
            SMALL.encode() + "2025-06-01 03:00,1,1,é".encode("cp1252") + "ééé".encode(),
            "line 5: this is not valid UTF-8",
        ),
    ],
)
def test_bad_files(tmp_path, content, message):
    with pytest.raises(cw.InputError, match=message) as error:
        read(tmp_path, content)
    assert "in/table" in str(error.value)


def test_hours_numbered_without_0_or_24(tmp_path):
    path = write(tmp_path / "a.csv", "date,hour,a\n2025-06-01,7,2\n2025-06-01,8,1\n")
    with pytest.raises(
        cw.InputError, match=r'hour 7 could end or start at 07:00\. Set stamps = "end"'
    ):
        cw.check_file(path)
    assert [cw.check_file(path, stamps=each).first_start.hour for each in ("start", "end")] == [
        7,
        6,
    ]


def test_24_numbered_members_are_not_the_hours_of_a_day(tmp_path):
    table = pd.DataFrame(1.0, TIMES[:4], range(1, 25))
    assert len(read(tmp_path, table.to_csv()).names) == 24


@pytest.mark.parametrize(
    ("titles", "imported", "exported"),
    [
        ("Verbrauch (kWh);Leistung (kW)", 9, None),
        ("Bezug (kWh);Bezug Zählerstand (kWh)", 9, None),
        ("Bezug HT kWh;Bezug NT kWh", 9 + 310, None),
        ("1-1:1.29.0 [kWh];1-1:2.29.0 [kWh]", 9, 310),
        ("1.8.0;2.8.0", 3, 6),
        ("1.8.1;1.8.2", 3 + 6, None),
    ],
)
def test_several_columns_of_one_meter(tmp_path, titles, imported, exported):
    rows = (
        f"{time};{cells}" for time, cells in zip(TIMES, ["2;100", "2;104", "5;106"], strict=False)
    )
    found = cw.check_file(write(tmp_path / "inn.csv", "\n".join([f"Zeit;{titles}", *rows])))
    assert (list(found.meters.index), found.import_kwh, found.export_kwh) == (
        ["inn"],
        imported,
        exported,
    )


def test_members_that_are_numbered_under_any_title(tmp_path):
    text = (
        LONG.replace({"Müller": "1", "007": "2"}).rename(columns={"member": "Anschluss"}).to_csv()
    )
    assert read(tmp_path, text).demand.tolist() == KWH.to_numpy().tolist()


def test_a_column_that_may_be_a_price_or_a_surname(tmp_path):
    with pytest.warns(cw.InputWarning, match="'Price' is not read as energy"):
        assert_clean(read(tmp_path, KWH.assign(Price=0.3).to_csv()))
    assert "Price" in read(tmp_path, KWH.assign(**{"Price (kWh)": 0.3}).to_csv()).names


def test_a_member_whose_name_reads_like_a_unit(tmp_path):
    rows = "time,F,G,{}\n2025-06-01 10:00,1,2,3\n2025-06-01 11:00,1,2,3\n"
    named = community_of(tmp_path, {"load.csv": rows.format("Ron (kWh)")}, 'load = "in/load.csv"')
    assert named.members.index.tolist() == ["F", "G", "Ron"]
    with pytest.warns(cw.InputWarning, match="'Ron' is not read as energy. If it is a member"):
        community_of(tmp_path, {"load.csv": rows.format("Ron")}, 'load = "in/load.csv"')
