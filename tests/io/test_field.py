"""Exports as they come in the wild give their known answers, or advice that works."""

import csv
import io
import json
import re
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest
from files import FIELD, NEEDED, all_samples, community_of, quietly, write
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

import commonwatt as cw
from commonwatt.cli import app
from commonwatt.io.meters.layouts import catalogue

EXPECTED = json.loads((FIELD / "expected.json").read_text("utf-8"))
ALONE = [name for name in EXPECTED if name != "subtract_tenant.csv"]
SAMPLES = all_samples()


def figures(found):
    start = found.first_start
    return {
        "intervals": found.intervals,
        "interval_minutes": found.interval_minutes,
        "first_start_utc": start.tz and f"{start.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}",
        "import_kwh": found.import_kwh,
        "export_kwh": found.export_kwh,
        "mean_price": found.mean_price,
        "meters": len(found.meters),
        "allocated_kwh": found.meters.get("allocated_kwh", pd.Series([0])).sum(),
        "missing_intervals": found.missing_intervals,
        "estimated_intervals": found.estimated_intervals,
        "missing_or_estimated_intervals": found.missing_intervals + found.estimated_intervals,
    }


def totals(found):
    return [found.import_kwh, found.export_kwh, found.mean_price, found.intervals]


@pytest.mark.parametrize("name", ALONE)
def test_each_gives_its_answers(name):
    found = figures(quietly(cw.check_file, FIELD / name, **NEEDED.get(name, {})))
    expected = {key: value for key, value in EXPECTED[name].items() if key in found}
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-8)


def test_a_building_less_its_tenant(tmp_path):
    members = '[members.house]\nmeters = ["building", "-tenant", "roof"]'
    files = {"a.csv": (FIELD / "subtract_tenant.csv").read_bytes()}
    community = community_of(tmp_path, files, members=members)
    assert community.names == ("house",)
    assert (community.demand.tolist(), community.supply.sum()) == ([[3], [0]], 8)
    assert "'tenant' has more import than the meters of 'house', by 1.000 kWh" in community.notes[0]


@pytest.mark.parametrize(
    "name",
    [
        "at_burgenland_a.csv",
        "at_graz_a.csv",
        "at_graz_b.csv",
        "at_linz_a.csv",
        "at_steiermark_a.csv",
        "at_steiermark_b.xlsx",
        "at_wiener_netze_a.csv",
        "fi_datahub_a.csv",
        "fr_enedis_r63_a.csv",
        "fr_enedis_workbook.xlsx",
        "fronius_solarweb.csv",
        "nl_dsmr_reader.csv",
        "nl_homewizard_max_w.csv",
        "nl_slimmemeterportal.xlsx",
        "pl_tauron_a.csv",
        "si_moj_elektro_a.csv",
    ],
)
def test_the_same_totals_without_knowing_the_layout(monkeypatch, name):
    monkeypatch.setattr(catalogue, "_TABLES", ())
    found, expected = quietly(cw.check_file, FIELD / name, stamps="end"), EXPECTED[name]
    assert found.format.endswith("-table")
    assert [found.import_kwh, found.export_kwh, len(found.meters)] == pytest.approx(
        [expected[key] for key in ("import_kwh", "export_kwh", "meters")]
    )


VALUE = r"""true|false|\d+|"[^"]*"|\[.*?\]|\{ .*? \}"""
SETTING = re.compile(rf"\b([a-z_]+) = ((?:{VALUE})(?: or (?:{VALUE}))*) \(--")


def advised(message):
    """Read the settings out of a refusal, as a user would copy them."""
    for sentence in message.split("). "):
        parts = [(key, re.findall(VALUE, values)) for key, values in SETTING.findall(sentence)]
        for key, values in parts[:1]:
            for value in values:
                lines = [f"{key} = {value}", *(f"{other} = {own[0]}" for other, own in parts[1:])]
                yield tomllib.loads("\n".join(lines))


def refusal(path, settings):
    try:
        quietly(cw.check_file, path, **settings)
    except cw.InputError as error:
        return str(error)
    return None


def leads_to_a_reading(path, settings, questions=6):
    """Answer each further question with the first piece of advice."""
    if (message := refusal(path, settings)) is None:
        return True
    advice = next(advised(message), None)
    if advice is None or not questions:
        return False
    advice["columns"] = settings.get("columns", {}) | advice.get("columns", {})
    advice["ignore"] = settings.get("ignore", []) + advice.get("ignore", [])
    return leads_to_a_reading(path, settings | advice, questions - 1)


@pytest.mark.slow
@pytest.mark.parametrize("layouts", ["known", "unknown"])
def test_all_advice_works(monkeypatch, layouts):
    """Without their layouts, many samples leave something open."""
    if layouts == "unknown":
        monkeypatch.setattr(catalogue, "_TABLES", ())
    refused = {path: message for path in SAMPLES if (message := refusal(path, {}))}
    tried = [(path, advice) for path, message in refused.items() for advice in advised(message)]
    assert [each for each in tried if not leads_to_a_reading(*each)] == []
    advised_ones = {path.name for path, _ in tried}
    if layouts == "known":
        assert (
            advised_ones
            == {path.name for path in refused}
            == set(NEEDED) - {"day_rows_decimal_hours.csv"}
        )
    assert len(tried) >= (4 if layouts == "known" else 30)


def test_the_flags_in_a_piece_of_advice_are_its_settings(tmp_path):
    path = write(tmp_path / "a.csv", "time,Import (kWh),Café = 2 (kWh)\n2025-06-01 10:00,1,2\n")
    with pytest.raises(cw.InputError) as error:
        cw.check_file(path)
    flags = re.search(r"\((--column .*?export\")\)", str(error.value))[1]
    assert (
        json.loads(
            CliRunner().invoke(app, ["check", str(path), *shlex.split(flags), "--json"]).stdout
        )["export_kwh"]
        == 2
    )


def rows_of(path):
    """Give a sample's rows, and a function that makes a file's content of such rows."""
    if path.suffix == ".xlsx":
        book = CalamineWorkbook.from_path(path)
        name = book.sheet_names[-1]
        return book.get_sheet_by_name(name).to_python(False), lambda rows: {name: rows}
    try:
        text = path.read_text("utf-8-sig")
    except UnicodeDecodeError:
        text = path.read_text("cp1252")
    separator = ";" if text.count(";") > text.count("\n") / 2 else ","

    def written(rows):
        has_commas = separator == ";" and len(re.findall(r"\d,\d", text)) > 1
        file = io.StringIO()
        csv.writer(file, delimiter=separator).writerows(
            [
                str(cell).replace(".", ",") if has_commas and isinstance(cell, float) else cell
                for cell in row
            ]
            for row in rows
        )
        return file.getvalue()

    return list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)), written


def number(cell):
    try:
        return abs(float(str(cell).replace(",", ".")))
    except ValueError:
        return 0.0


def bystanders(found, flows, year, random):
    """Give columns of every kind that fits the sample, by their titles."""
    size, roles = len(next(iter(flows.values()))), set(found.columns["role"])
    first = next(iter(flows.values()))

    def one_of(*titles):
        return titles[random.integers(len(titles))]

    def noise(low, high):
        return random.uniform(low, high, size).round(2).tolist()

    columns = {
        one_of("Anlage", "Vertragskonto", "Umowa"): [40718265] * size,
        one_of("Jahr", "Vuosi", "Aasta"): [year] * size,
        one_of("Außentemperatur", "Temp (°C)", "humidity"): noise(-5, 25),
        one_of("Peak demand", "Leistungsspitze", "Pmax (kVA)"): noise(0, 9),
        one_of("Blindenergie", "Reactive (kvarh)", "R+"): noise(0, 1),
        one_of("Gas", "Gasverbrauch (m³)", "gas m3"): noise(0, 2),
        one_of("Datenstatus", "Validation flag"): ["ok"] * size,
        one_of("Bemerkung", "Comment", ""): [""] * size,
    }
    is_site = len(found.meters) == 1 and found.mean_price is None
    if is_site and not any("register" in role for role in roles) and "direction" not in roles:
        columns[one_of("Zählerstand", "Meter reading", "Licznik")] = (
            (7310 + first.cumsum()).round(6).tolist()
        )
        columns[one_of("Total", "Summe")] = sum(flows.values()).round(6).tolist()
        if len(flows) == 1:
            columns[one_of("HT", "Off-peak")] = (0.6 * first).round(6).tolist()
    if is_site and None not in (found.import_kwh, found.export_kwh):
        for title in (
            one_of("PV", "Solarertrag"),
            one_of("Hausverbrauch", "Load"),
            "Eigenverbrauch",
        ):
            columns[title] = noise(0, 3)
    return columns


TABLES = [
    path
    for path in SAMPLES
    if path.suffix in (".csv", ".xlsx")
    and not re.search("nem12|home_assistant|two_blocks", path.name)  # their rows are records
]


@pytest.mark.slow
@pytest.mark.parametrize("path", TABLES, ids=lambda path: path.name)
def test_bystanders_change_no_total(tmp_path, path):
    found = quietly(cw.check_file, path, **SAMPLES[path])
    rows, written = rows_of(path)
    names = [re.sub(r"^#\d+ ?", "", each) for each in found.columns["column"]]
    header = max(
        range(20),
        key=lambda at: sum(
            str(cell).strip() in names for cell in rows[min(at, len(rows) - 1)] if cell
        ),
    )
    titles = [str(cell).strip() for cell in rows[header]]
    is_data = [
        at > header and bool(re.search(r"\d{4}", str(row[:6]))) and sum(map(bool, row)) > 1
        for at, row in enumerate(rows)
    ]
    data = [row for row, is_one in zip(rows, is_data, strict=True) if is_one]
    read = [
        name
        for name, role in zip(names, found.columns["role"], strict=True)
        if re.match("import|export|use|gen|read|price", role)
    ]
    flows = {
        name: np.array(
            [
                number(row[titles.index(name)]) if titles.index(name) < len(row) else 0
                for row in data
            ]
        )
        for name in read
        if name in titles
    } or {"": np.ones(len(data))}
    width = max(map(len, rows[header:]))
    for seed in range(2):
        random = np.random.default_rng([seed, *path.name.encode()])
        added = bystanders(found, flows, found.first_start.year, random)
        chosen = random.permutation(list(added))[: len(added) if seed else 3]
        cells = iter(zip(*(added[title] for title in chosen), strict=True))
        wider = [
            [*row, *[""] * (width - len(row)), *(next(cells) if is_one else map(str, chosen))]
            if is_one or at == header
            else row
            for at, (row, is_one) in enumerate(zip(rows, is_data, strict=True))
        ]
        changed = quietly(
            cw.check_file, write(tmp_path / path.name, written(wider)), **SAMPLES[path]
        )
        assert totals(changed) == pytest.approx(totals(found)), chosen
        assert found.mean_price or len(changed.meters) == len(found.meters), chosen
