import numpy as np
import pandas as pd
import pytest
from builders import from_net

import commonwatt as cw
from commonwatt.core.facade import data_of

ZONES = {"north": ["a"], "south": ["b"], "east": ["c"]}
TREE = [("north", "south", 5), ("south", "east", 2)]


def limits(community):
    return cw.clear(community, "none").lines["limit_kw"].to_dict()


@pytest.mark.parametrize(
    "lines",
    [
        TREE,
        pd.DataFrame(TREE, columns=["from", "to", "limit_kw"]),
        [{"from": start, "to": end, "limit_kw": kw} for start, end, kw in TREE],
    ],
)
def test_the_forms_of_lines(lines):
    community = from_net([[1, 1, -1]], lines=lines, zones=ZONES)
    assert limits(community) == {"north to south": 5, "south to east": 2}
    assert community.members["zone"].tolist() == ["north", "south", "east"]


def test_zones_may_be_numbers_in_the_members_table():
    members = pd.DataFrame({"zone": [1, 1, 2]}, list("abc"))
    assert limits(from_net([[1, 1, -1]], members=members, lines=[(1, 2, 3)])) == {"1 to 2": 3}


def test_with_lines_leaves_the_original_and_keeps_its_zones():
    plain = from_net([[1, 1, -1]])
    zoned = plain.with_lines([*TREE, ("east", "pole", 9)], ZONES | {"pole": []}, "pole")
    wider = zoned.with_lines([("north", "south", 7), ("south", "east", 7), ("east", "pole", 7)])
    assert (
        data_of(plain).network,
        data_of(wider).network.zones[0],
        data_of(zoned.with_lines(None)).network,
    ) == (
        None,
        "pole",
        None,
    )
    assert set(limits(wider).values()) == {7}
    assert limits(zoned.with_lines([("x", "y", 1)], {"x": ["a", "b"], "y": "c"})) == {"x to y": 1}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lines": [("north", "suoth", 5)]}, "unknown zone 'suoth'. Did you mean 'south'"),
        ({"lines": [*TREE, ("east", "north", 1)]}, "loop through 'east', 'south', 'north'"),
        ({"lines": [*TREE, ("south", "north", 1)]}, "give parallel lines as one"),
        ({"lines": [("north", "north", 1)]}, "closes a loop"),
        ({"lines": TREE[:1]}, "No line leads from zone 'north' to 'east'"),
        ({"lines": [("north", "south", -5)]}, "limit_kw is -5. Give a number of 0 or more"),
        ({"lines": [("north", "south", np.nan)]}, "limit_kw is nan"),
        ({"lines": [("north", "south", "5 kW")]}, "limit_kw is '5 kW'"),
        ({"lines": [("north", "south")]}, r"Entry 1 of lines is .* \(from, to, limit_kw\)"),
        ({"lines": ("north", "south", 5)}, "Entry 1 of lines is 'north'"),
        ({"lines": [{"from": "north", "to": "south", "limit": 5}]}, "Did you mean 'limit_kw'"),
        ({"lines": [{"from": "north", "to": "south"}]}, "limit_kw is missing"),
        ({"lines": "north"}, "give a list or a DataFrame"),
        ({"zones": {"north": ["a"], "south": ["b"], "east": []}}, "no zone for 'c'"),
        ({"zones": ZONES | {"west": ["a"]}}, "'a' is in the zones 'north' and 'west'"),
        ({"zones": ZONES | {"west": ["z"]}}, "zone 'west': unknown member 'z'"),
        ({"zones": ["north"]}, "give each zone's members"),
        ({"grid_zone": "nroth"}, "grid_zone: unknown zone 'nroth'"),
        ({"lines": [], "grid_zone": "north"}, "there are no lines"),
        ({"members": pd.DataFrame({"flex_up_kw": [-1]}, ["a"])}, "flex_up_kw is -1"),
    ],
)
def test_bad_networks(settings, message):
    with pytest.raises(cw.InputError, match=message):
        from_net([[1, 1, -1]], **{"lines": TREE, "zones": ZONES} | settings)
