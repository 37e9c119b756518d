"""Make the example community's tables from the CityLearn wheel.

pip download --no-deps CityLearn==2.1.2
python scripts/make_example_data.py CityLearn-2.1.2-py3-none-any.whl
"""

import argparse
import json
import zipfile
from pathlib import Path

import pandas as pd

DATA_SET = "citylearn/data/citylearn_challenge_2022_phase_all"
HOMES = [number for number in range(1, 18) if number not in (7, 12, 14, 15)]  # long outages
HOMES_WITH_PV = HOMES[::2]
TIMES = pd.date_range("2016-07-31 23:00", periods=8760, freq="h", name="time")
TARGET = Path(__file__).parents[1] / "src" / "commonwatt" / "example"


def read_homes(wheel: zipfile.ZipFile) -> dict[str, pd.DataFrame]:
    buildings = json.loads(wheel.read(f"{DATA_SET}/schema.json"))["buildings"]
    load, generation = {}, {}
    for number in HOMES:
        building, name = buildings[f"Building_{number}"], f"home-{number:02}"
        with wheel.open(f"{DATA_SET}/{building['energy_simulation']}") as file:
            table = pd.read_csv(file).set_axis(TIMES)
        # The data numbers an hour by its end, from 1 to 24.
        if not ((table["Hour"] == TIMES.hour + 1) & (table["Month"] == TIMES.month)).all():
            raise SystemExit(f"{name}: the hours are not those of CityLearn 2.1.2.")
        load[name] = table["Equipment Electric Power [kWh]"]
        if number in HOMES_WITH_PV:
            peak_kw = building["pv"]["attributes"]["nominal_power"]
            generation[name] = table["Solar Generation [W/kW]"] * peak_kw / 1000
    return {"load": pd.DataFrame(load), "generation": pd.DataFrame(generation)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path)
    with zipfile.ZipFile(parser.parse_args().wheel) as wheel:
        for name, table in read_homes(wheel).items():
            table.round(3).to_parquet(TARGET / f"{name}.parquet", compression="zstd")


if __name__ == "__main__":
    main()
