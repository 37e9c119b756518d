"""From several files to one community: overlaps, steps, gaps, and whose meter is whose."""

import numpy as np
import pandas as pd
import pytest
from builders import table
from files import community_of, demand, noted, sample, supply, write
from hypothesis import given
from hypothesis import strategies as st

import commonwatt as cw


def series(values, name="a", start="2025-06-01", freq="h"):
    return table([[value] for value in values], [f"{name} (kWh)"], start, freq).to_csv()


def test_overlapping_downloads_merge_where_they_agree(tmp_path):
    lines = sample("be_fluvius_nl.csv").splitlines(keepends=True)
    files = {"one.csv": "".join(lines[:401]), "two.csv": "".join([lines[0], *lines[101:]])}
    community = community_of(tmp_path, files)
    assert (community.demand.sum(), community.supply.sum()) == pytest.approx((35.575, 16.534))
    assert noted(community, "intervals that come twice agree")
    files["two.csv"] = files["two.csv"].replace(";0,000;", ";0,001;", 1)
    with pytest.raises(
        cw.InputError, match=r"in/one.csv: .* from 2025-10-25 1.*in/two.csv has 0.001 kWh"
    ):
        community_of(tmp_path, files)


def test_a_later_download_fills_an_earlier_ones_gap(tmp_path):
    files = {
        "one.csv": series([1, np.nan, 3]),
        "two.csv": series([2, 3, 1], start="2025-06-01 01:00"),
    }
    assert demand(community_of(tmp_path, files))["a"].tolist() == [1, 2, 3, 1]


@pytest.mark.parametrize(("last", "agrees"), [(1.5, True), (1.6, False)])
def test_an_hour_overlaps_its_own_halves(tmp_path, last, agrees):
    files = {
        "one.csv": series([4, 2]),
        "two.csv": series([0.5, last], start="2025-06-01 01:00", freq="30min"),
    }
    if agrees:
        assert demand(community_of(tmp_path, files))["a"].tolist() == [2, 2, 0.5, 1.5]
    else:
        with pytest.raises(cw.InputError, match=r"is 2 kWh, but in/two.csv has 2.1 kWh"):
            community_of(tmp_path, files)


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("", {"a": [1, 1, 1, 1], "b": [1, 2, 0, 1]}),
        ("interval_minutes = 60", {"a": [2, 2], "b": [3, 1]}),
    ],
)
def test_mixed_steps(tmp_path, setting, expected):
    files = {"a.csv": series([2, 2]), "b.csv": series([1, 2, 0, 1], "b", freq="30min")}
    community = community_of(tmp_path, files, f'meters = "in"\n{setting}')
    assert demand(community).to_dict("list") == expected
    assert noted(community, "to the community's step")


@pytest.mark.slow
@given(
    steps=st.lists(st.sampled_from([5, 10, 15, 30, 60]), min_size=1, max_size=2),
    target=st.sampled_from([5, 10, 15, 20, 30, 60]),
    seed=st.integers(0, 99),
)
def test_each_hour_keeps_its_energy_whatever_the_steps(tmp_path_factory, steps, target, seed):
    random = np.random.default_rng(seed)
    parts = [
        table(
            random.integers(0, 99, (300 // step, 1)) / 100,
            "a",
            f"2025-06-01 {5 * n:02}:00",
            f"{step}min",
        )
        for n, step in enumerate(steps)
    ]
    readings = pd.concat(parts)
    data = f'load = "in/a.csv"\ninterval_minutes = {target}\ncumulative = false'
    found = demand(
        community_of(tmp_path_factory.mktemp("steps"), {"a.csv": readings.to_csv()}, data)
    )
    np.testing.assert_allclose(found.resample("h").sum(), readings.resample("h").sum(), atol=1e-12)


def test_a_missing_row_is_a_gap_not_a_longer_step(tmp_path):
    text = table([[1.0]] * 12, ["a (kW)"], freq="15min").iloc[[0, 1, 2, 4, 6, 8, 9, 11]].to_csv()
    found = cw.check_file(write(tmp_path / "a.csv", text))
    assert (found.missing_intervals, found.import_kwh) == (4, 2)


@pytest.mark.parametrize(("rule", "hour"), [("zero", 3), ("exclude", 3), ("interpolate", 4)])
def test_what_is_known_of_an_interval_is_kept(tmp_path, rule, hour):
    files = {
        "a.csv": series([1, 1, np.nan, 1, 1, 1, 1, 1], freq="15min"),
        "pv.csv": series([9, 9], "b"),
    }
    data = 'meters = "in"\ninterval_minutes = 60'
    with pytest.raises(cw.InputError, match="'a' has no value"):
        community_of(tmp_path, files, data)
    community = community_of(tmp_path, files, f'{data}\ngaps = "{rule}"')
    assert demand(community)["a"].tolist() == [hour, 4]
    assert community.data_quality["missing_intervals"].tolist() == [1, 0]
    traded = cw.clear(community, "mmr").intervals["traded_kwh"].tolist()
    assert traded == [0 if rule == "exclude" else hour, 4]


@pytest.mark.parametrize(("rule", "middle"), [("zero", 5), ("interpolate", 7)])
def test_one_of_two_meters_has_a_gap(tmp_path, rule, middle):
    files = {"x.csv": series([1, np.nan, 3], "x"), "y.csv": series([5, 5, 5], "y")}
    members = '[members.farm]\nmeters = ["X", "y"]'
    community = community_of(tmp_path, files, f'meters = "in"\ngaps = "{rule}"', members=members)
    assert demand(community).to_dict("list") == {"farm": [6, middle, 8]}
    assert community.data_quality["missing_intervals"].tolist() == [1]


@pytest.mark.parametrize(
    ("rule", "expected"), [("zero", [1, 0, 0, 2]), ("interpolate", [1, 3, 3, 2])]
)
def test_a_register_with_a_missing_reading(tmp_path, rule, expected):
    data = f'meters = "in"\ncumulative = true\ngaps = "{rule}"'
    community = community_of(tmp_path, {"a.csv": series([100, 101, np.nan, 107, 109])}, data)
    assert demand(community)["a"].tolist() == expected
    with pytest.raises(cw.InputError, match="line 4: the cumulative reading goes from 101 to 2"):
        community_of(tmp_path, {"a.csv": series([100, 101, 2])}, data)


def test_gaps_outside_the_period_do_not_matter(tmp_path):
    files = {"a.csv": series([1, 2, 1]), "b.csv": series([3, 1], "b")}
    with pytest.raises(cw.InputError, match="'b' has no value \\(NaN\\) at 2025-06-01 02:00"):
        community_of(tmp_path, files)
    assert community_of(tmp_path, files, end="2025-06-01 02:00").demand.tolist() == [[1, 3], [2, 1]]


def test_a_flat_changes_hands(tmp_path):
    members = (
        '[members.old]\nmeters = "a"\nleft = 2025-06-01T01:00:00\n[members.new]\nmeters = "a"\n'
    )
    files = {"a.csv": series([1, 3, 2])}
    with pytest.raises(cw.InputError, match="belongs to 'old', 'new' at the same time"):
        community_of(tmp_path, files, members=members)
    community = community_of(tmp_path, files, members=members + "joined = 2025-06-01T01:00:00")
    assert demand(community).to_dict("list") == {"old": [1, 0, 0], "new": [0, 3, 2]}


def test_files_without_an_id_are_named_by_file_or_folder(tmp_path):
    first, second = series([1, 2], "value"), series([2, 1], "value", "2025-06-01 02:00")
    files = {"shop/may.csv": first, "shop/june.csv": second}
    by_folder = community_of(
        tmp_path, files, 'meters = { file = "in/*/*.csv", meter = "{folder}" }'
    )
    assert demand(by_folder).to_dict("list") == {"shop": [1, 2, 2, 1]}
    pair = community_of(
        tmp_path / "b", {"inn_load.csv": first, "inn_pv.csv": series([0, 5], "value")}
    )
    assert supply(pair).to_dict("list") == {"inn": [0, 3]}
    with pytest.warns(cw.InputWarning, match="the same readings as"):
        community_of(tmp_path / "c", {"inn.csv": first, "inn (1).csv": first})


def test_a_folder_may_hold_other_things(tmp_path):
    files = {
        "a.csv": series([1, 2]),
        "notes.txt": "Ask the baker.",
        "scan.pdf": b"\0",
        "p.csv": sample("price_smard.csv"),
    }
    with pytest.warns(cw.InputWarning, match=r"notes.txt: .* The file is left out"):
        assert community_of(tmp_path, files).names == ("a",)


def test_names_match_in_any_letter_case(tmp_path):
    files = {"load.csv": series([1, 2], "BÄCKER"), "pv.csv": series([4, 0], "bäcker")}
    data = 'load = "in/load.csv"\ngeneration = "in/pv.csv"'
    community = community_of(tmp_path, files, data, members='[members."Bäcker"]\nbuy = 0.2')
    assert cw.clear(community, "none").members["bill"].to_dict() == pytest.approx({"Bäcker": 0.1})
    with pytest.raises(cw.InputError, match=r"unknown member 'bäker'\. Did you mean 'BÄCKER'"):
        community_of(tmp_path, files | {"pv.csv": series([4, 0], "bäker")}, data)


def spanish_community(tmp_path, coefficients, start):
    cups = [f"ES009900000000000{number}AA" for number in (1, 2)]
    load = table([[9, 9, 0]] * 2, [*cups, "roof"], start)
    files = {"load.csv": load.to_csv(), "pv.csv": series([8, 8], "roof", start), **coefficients}
    data = 'load = "in/load.csv"\ngeneration = "in/pv.csv"\nshares = "in/*.txt"'
    return community_of(tmp_path, files, data, 'timezone = "Europe/Madrid"')


@pytest.mark.parametrize(
    ("start", "hour"),
    [
        ("2023-01-01 05:00", 6),
        ("2024-02-29 05:00", 58 * 24 + 6),
        ("2024-07-01 05:00", 181 * 24 + 5),
    ],
    ids=["its own year", "a leap day copies the day before", "summer time, a year later"],
)
def test_hourly_spanish_coefficients(tmp_path, start, hour):
    rows = (
        f"ES009900000000000{meter}AA0F;{each:04};{(each == hour) == (meter == 1):d},000000"
        for meter in (1, 2)
        for each in range(1, 8761)
    )
    community = spanish_community(tmp_path, {"CAU_2023.txt": "\n".join(rows)}, start)
    bought = cw.clear(community, "mmr:key=per-interval").detail()["local_bought_kwh"]
    assert bought.tolist() == [8, 0, 0, 0, 8, 0]


def test_constant_spanish_coefficients(tmp_path):
    text = "ES0099000000000001AA0F;0,750000\nES0099000000000002AA0F;0,250000\n"
    community = spanish_community(tmp_path, {"CAU_2025.txt": text}, "2025-06-01")
    assert cw.clear(community, "mmr:key=static").members["local_bought_kwh"].tolist() == [12, 4, 0]
    with pytest.raises(cw.InputError, match=r"add up to 1\.100000"):
        spanish_community(tmp_path, {"CAU_2025.txt": text.replace("0,25", "0,35")}, "2025-06-01")


def test_shares_and_an_allocation_from_ordinary_tables(tmp_path):
    files = {
        "load.csv": table([[9, 9, 0]] * 2).to_csv(),
        "pv.csv": series([8, 8], "c"),
        "shares.csv": "month,a (%),b (%)\n2025-05-01,0,100\n2025-06-01,25,50\n",
        "given.csv": table([[1, 2], [3, 4]]).to_csv(),
    }
    data = "\n".join(
        f'{key} = "in/{name}"'
        for key, name in zip(("load", "generation", "shares", "allocated"), files, strict=True)
    )
    comparison = cw.compare(
        community_of(tmp_path, files, data), ["mmr:key=per-interval", "mmr:key=given"]
    )
    bought = {
        label: each.members["local_bought_kwh"].tolist()
        for label, each in comparison.outcomes.items()
    }
    assert bought == {"mmr:key=per-interval": [4, 8, 0], "mmr:key=given": [4, 6, 0]}


@pytest.mark.parametrize(
    ("title", "factor", "bill"),
    [
        ("EUR/MWh", 1, 0.1),
        ("eur_per_mwh", 0.001, 0.1),
        ("ct/kWh", 1.2, 1.2),
        ("ct/kWh", 0.012, 1.2),
        ("price", 0.001, 0.1),
    ],
)
def test_a_prices_unit_is_converted_once(tmp_path, title, factor, bill):
    write(tmp_path / "spot.csv", table([[100], [0]], [title]).to_csv())
    tariff = f'buy = {{ series = "spot.csv", factor = {factor} }}'
    community = community_of(tmp_path, {"a.csv": series([1, 1])}, tariff=tariff)
    assert cw.clear(community, "none").members["bill"].item() == pytest.approx(bill)


def test_a_fee_may_be_a_small_part_of_a_price_in_cents(tmp_path):
    write(tmp_path / "spot.csv", table([[10], [10]], ["ct/kWh"]).to_csv())
    tariff = 'buy = 0.30\nlocal_fee = { series = "spot.csv", factor = 0.02 }'
    files = {"a.csv": series([1, 1]), "b.csv": table([[3], [3]], ["export kWh"]).to_csv()}
    with pytest.warns(cw.InputWarning, match="0.02 times that. If .* to convert, write 2"):
        community = community_of(tmp_path, files, tariff=tariff)
    assert cw.clear(community, "mmr").indicators["fees"] == pytest.approx(2 * 0.10 * 0.02)


def test_an_implausible_reading_is_found_by_check(tmp_path):
    with pytest.warns(cw.InputWarning, match="24,000 kWh at 2025-06-01 00:15, a mean of 96,000 kW"):
        cw.check_file(write(tmp_path / "a.csv", series([0.1, 24_000, 0.2], freq="15min")))


def test_a_direction_that_its_role_does_not_use_is_not_dropped_in_silence(tmp_path):
    files = {"f.csv": sample("be_fluvius_en.csv"), "g.csv": sample("be_fluvius_nl.csv")}
    with pytest.warns(cw.InputWarning, match="is not used") as caught:
        community_of(tmp_path, files, 'load = "in/f.csv"\ngeneration = "in/g.csv"')
    assert len(caught) == 2
    both = community_of(tmp_path, files, 'load = "in/f.csv"\ngeneration = "in/f.csv"')
    assert (both.demand.sum(), both.supply.sum()) == pytest.approx((35.575, 16.534))


def test_a_gap_across_the_end_of_a_period_is_interpolated_as_in_the_whole(tmp_path):
    files = {"a.csv": series([5, 1, np.nan, np.nan, 4, 0]), "b.csv": series([1, 0] * 30, "b")}
    data = 'meters = "in"\ngaps = "interpolate"'
    community = community_of(tmp_path, files, data, end="2025-06-01 03:00")
    assert demand(community)["a"].tolist() == [5, 1, 2]
    assert community.data_quality["missing_intervals"].tolist() == [1, 0]


def test_a_net_file_without_any_export_is_no_gap_in_the_export(tmp_path):
    files = {"night.csv": series([2, 1]), "day.csv": series([2, -3], start="2025-06-01 02:00")}
    community = community_of(tmp_path, files, 'meters = { file = "in", direction = "net" }')
    assert supply(community)["a"].tolist() == [0, 0, 0, 3]


def test_ignoring_a_files_only_meter(tmp_path):
    path = write(tmp_path / "f.csv", sample("be_fluvius_nl.csv"))
    with pytest.raises(cw.InputError, match="`ignore` leaves nothing"):
        cw.check_file(path, ignore=["541400000000000001"])
