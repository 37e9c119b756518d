import pickle

import numpy as np
import pandas as pd
import pytest
from builders import table

import commonwatt as cw
from commonwatt.model import energy

LOAD = table([[1, 2], [3, 4], [5, 6], [7, 8]])


def community(load=LOAD, generation=None, **settings):
    return cw.Community(load, generation, buy_price=0.3, sell_price=0.1, **settings)


def with_cell(value):
    load = LOAD.astype(object)
    load.iloc[2, 1] = value
    return load


def test_load_and_generation_are_netted_and_generation_may_omit_members():
    made = community(generation=table([[5], [1], [0], [8]], "b"))
    assert made.demand.tolist() == [[1, 0], [3, 3], [5, 6], [7, 0]]
    assert made.supply.tolist() == [[0, 3], [0, 0], [0, 0], [0, 0]]


def test_registers_are_kept_as_they_are():
    made = community(generation=LOAD / 2, netting=False)
    assert (made.demand[0].tolist(), made.supply[0].tolist()) == ([1, 2], [0.5, 1])


def test_rows_and_columns_are_matched_by_label_also_in_pieces(monkeypatch):
    monkeypatch.setattr(energy, "_CELLS_AT_ONCE", 2)
    made = community(LOAD.iloc[::-1], LOAD.iloc[[2, 0, 1, 3], ::-1] * 3)
    assert made.supply.tolist() == (LOAD * 2).to_numpy().tolist()
    assert list(made.times) == list(LOAD.index)


def test_it_never_changes():
    load = LOAD.copy()
    made = community(load)
    load.iloc[0, 0] = 99
    members = made.members
    members["buys_locally"] = False
    assert made.demand[0, 0] == 1
    assert made.members["buys_locally"].all()
    with pytest.raises(ValueError, match="read-only"):
        made.demand[0, 0] = 0
    with pytest.raises(AttributeError):
        made.name = "Other"


def test_it_can_be_sent_to_another_process():
    made = pickle.loads(pickle.dumps(community()))
    assert cw.clear(made, "none").members["bill"].tolist() == pytest.approx([4.8, 6.0])


def test_numbers_can_name_members_and_any_numeric_type_will_do():
    load = LOAD.set_axis([7, 8], axis=1).astype({7: "Int64", 8: "float32"})
    made = cw.Community(load, buy_price={7: 0.1, "8": 0.2}, sell_price=0)
    assert cw.clear(made, "none").members["bill"].to_dict() == pytest.approx({7: 1.6, 8: 4.0})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"load": with_cell(np.nan)}, "load: member 'b' has no value (NaN) at 2025-06-01 02:00."),
        ({"load": with_cell(-1)}, "member 'b' has negative energy (-1 kWh) at 2025-06-01 02:00."),
        ({"load": with_cell(np.inf)}, "member 'b' has inf kWh at 2025-06-01 02:00."),
        ({"load": with_cell("6 kWh")}, "'6 kWh' in column 'b' at 2025-06-01 02:00:00 is not a"),
        ({"load": LOAD > 1}, "column 'a' holds bool values"),
        ({"load": LOAD.iloc[[0, 1, 3]]}, "a gap of 1 interval from 2025-06-01 02:00 until"),
        ({"load": LOAD.iloc[[0, 1, 1, 2]]}, "2025-06-01 01:00 appears more than once"),
        (
            {"load": LOAD.set_axis(LOAD.index + pd.to_timedelta([0, 0, 0, 7], "min"))},
            "uneven. 2025-06-01 03:07 comes 67 min after 2025-06-01 02:00",
        ),
        ({"load": LOAD.set_axis([*LOAD.index[:3], pd.NaT])}, "row 4 has no time stamp"),
        ({"load": LOAD.reset_index(drop=True)}, "Give it a DatetimeIndex"),
        ({"load": LOAD.iloc[:0]}, "there are no rows"),
        ({"load": LOAD[[]]}, "there are no members"),
        ({"load": LOAD["a"]}, "not a Series"),
        ({"load": LOAD.set_axis([1, "1"], axis=1)}, "member '1' appears 2 times"),
        ({"generation": -LOAD}, "generation: member 'a' has negative energy"),
        ({"generation": LOAD.rename(columns={"b": "B"})}, "unknown member 'B'. Did you mean 'b'?"),
        ({"generation": LOAD.iloc[1:]}, "generation: there is no row for 2025-06-01 00:00"),
        ({"load": LOAD.iloc[1:], "generation": LOAD}, "a row for 2025-06-01 00:00, which the load"),
        ({"generation": LOAD.tz_localize("UTC")}, "have a time zone, unlike the load's"),
        ({"currency": None}, "currency is None. Give something like 'EUR'."),
        ({"netting": "no"}, "netting is 'no'"),
        ({"timezone": 2}, "unknown time zone '2'"),
        ({"timezone": "Europe/Viena"}, "Did you mean 'Europe/Vienna'?"),
    ],
)
def test_bad_tables(arguments, message):
    with pytest.raises(cw.InputError) as error:
        community(**arguments)
    assert message in str(error.value)


@pytest.mark.parametrize("start", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_clock_change_needs_the_time_zone(start, direction):
    zoned = table(np.arange(24).reshape(-1, 1), start=start, freq="15min", tz="Europe/Vienna")
    naive = zoned.tz_localize(None).iloc[::direction]
    with pytest.raises(cw.InputError, match="If the clocks changed then, set `timezone`"):
        community(naive)
    made = community(naive, timezone=zoned.index.tz)
    assert (made.times == zoned.index).all()
    assert made.demand[:, 0].tolist() == list(range(24))


def test_a_time_that_the_clocks_skip():
    with pytest.raises(cw.InputError, match="2025-03-30 02:00 does not exist in Europe/Vienna"):
        community(table([[1]] * 4, start="2025-03-30"), timezone="Europe/Vienna")


def test_tables_in_different_zones_meet_at_the_same_instants():
    load = LOAD.tz_localize("Europe/Vienna")
    assert not community(load, load.tz_convert("UTC")).demand.any()
