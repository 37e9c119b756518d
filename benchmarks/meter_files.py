"""A year of quarter-hours as files, and the plain ways to read them.

Run as a script, it reads one community and prints the seconds and the megabytes that this took.
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from memory import status_mb
from workload import INTERVALS, make_workload

import commonwatt as cw

DISTINCT_MEMBERS = 200
FLUVIUS_TITLES = (
    "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Metertype;Register;"
    "Volume;Eenheid;Validatiestatus;Omschrijving\r\n"
)
EDGES = pd.date_range("2025-01-01", periods=INTERVALS + 1, freq="15min", tz="Europe/Brussels")


def write_settings(folder: Path, data: str) -> None:
    (folder / "community.toml").write_text(
        f'format = 1\ntimezone = "Europe/Brussels"\ndata = {{ {data} }}\n'
        "tariff = { buy = 0.30, sell = 0.08 }\n"
    )


def write_wide(folder: Path, members: int) -> None:
    """Stamps are on the wall clock, through both clock changes."""
    load = np.asfortranarray(make_workload(DISTINCT_MEMBERS).load.round(3))
    columns = {f"member-{n}": load[:, n % DISTINCT_MEMBERS] for n in range(members)}
    table = pa.table({"time": EDGES[:-1].strftime("%Y-%m-%d %H:%M"), **columns})
    pa.csv.write_csv(table, folder / "load.csv", pa.csv.WriteOptions(quoting_style="none"))
    write_settings(folder, 'load = "load.csv"')


def write_fluvius(folder: Path, members: int) -> None:
    """Two rows an interval, with the repeated hour interleaved as in genuine files."""
    workload = make_workload(DISTINCT_MEMBERS)
    order = np.repeat(np.argsort(EDGES[:-1].tz_localize(None), kind="stable"), 2)
    stamps = pa.array(EDGES.strftime("%d-%m-%Y;%H:%M:%S"), pa.string())
    starts, ends = stamps.take(order), stamps.take(order + 1)
    sides = np.tile(["Afname", "Injectie"], INTERVALS)
    registers = pa.array(np.char.add(sides, np.where(EDGES.hour[order] < 7, " Nacht", " Dag")))
    for member in range(members):
        own = member % DISTINCT_MEMBERS
        net = (workload.load[:, own] - workload.generation[:, own])[order]
        watt_hours = np.maximum(net * np.tile([1000, -1000], INTERVALS), 0).round().astype(int)
        digits = pc.utf8_lpad(pa.array(watt_hours).cast(pa.string()), 4, "0")
        volumes = pc.utf8_replace_slice(digits, -3, -3, ",")
        meter = f'="5414{member:014}";1SAG{member:010};Digitale meter'
        rows = pc.binary_join_element_wise(
            starts, ends, meter, registers, volumes, "kWh;Uitgelezen;\r\n", ";"
        )
        text = FLUVIUS_TITLES + "".join(rows.to_pylist())
        (folder / f"{member}.csv").write_bytes(text.encode("utf-8-sig"))
    write_settings(folder, 'meters = "*.csv"')


def read_by_arrow(folder: Path) -> None:
    pa.csv.read_csv(folder / "load.csv")


def read_by_pandas(folder: Path) -> None:
    for file in folder.glob("*.csv"):
        pd.read_csv(file, sep=";", decimal=",")


def read_afresh(folder: str) -> tuple[float, float]:
    seconds, peak = subprocess.check_output([sys.executable, __file__, folder]).split()
    return float(seconds), float(peak)


if __name__ == "__main__":
    cw.example_community()
    before, began = status_mb("VmRSS"), time.perf_counter()
    cw.read_community(sys.argv[1])
    print(time.perf_counter() - began, status_mb("VmHWM") - before)
