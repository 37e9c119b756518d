"""Small files on disk, and the communities that they make."""

import warnings
from pathlib import Path

import openpyxl
import pandas as pd

import commonwatt as cw

SAMPLES = Path(__file__).parent / "io" / "samples"
FIELD = SAMPLES / "field"
"""Invented files with the quirks of exports in the wild."""
NEEDED = {
    "at_eda_96_rows_in_spring.xlsx": {"timezone": "Etc/GMT-1"},
    "day_rows_decimal_hours.csv": {"unit": "kW"},
    "tiny_negative.csv": {"direction": "generation"},
}


def all_samples():
    """Give each sample of readings or prices, with the settings that it needs."""
    paths = [*sorted(SAMPLES.glob("[a-z]*.*")), *sorted(FIELD.iterdir())]
    is_data = (each for each in paths if each.suffix != ".json" and not each.name.startswith("ES"))
    return {path: NEEDED.get(path.name, {}) for path in is_data}


def write(path, content):
    """Write text, bytes, or rows as a workbook."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, list):
        content = {"Data": content}
    if isinstance(content, dict):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in content.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(list(row))
        book.save(path)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def sample(name):
    return (SAMPLES / name).read_text("utf-8-sig")


def community_of(folder, files, data='meters = "in"', top="", tariff="", members="", **period):
    """Write the files under in/, and a community.toml from its parts."""
    for name, content in files.items():
        write(folder / "in" / name, content)
    prices = "\n".join(
        f"{key} = {price}"
        for key, price in (("buy", 0.3), ("sell", 0.1))
        if f"{key} =" not in tariff
    )
    text = f"format = 1\n{top}\n[data]\n{data}\n[tariff]\n{prices}\n{tariff}\n{members}"
    return cw.read_community(write(folder / "community.toml", text), **period)


def demand(community):
    return pd.DataFrame(community.demand, community.times, list(community.names))


def supply(community):
    return pd.DataFrame(community.supply, community.times, list(community.names))


def quietly(function, *arguments, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cw.InputWarning)
        return function(*arguments, **settings)


def noted(found, words):
    return any(words in note for note in found.notes)
