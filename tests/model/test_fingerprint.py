"""Stored settlements name their data by this hash, so an unchanged community must keep it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import worked_example
from surface import ELM, SAMPLES

import commonwatt as cw
from commonwatt.core.facade import data_of
from commonwatt.model import member_columns
from commonwatt.model.fingerprint import fingerprint

ZONES = {"north": ["a", "b"], "south": ["c"], "east": ["d"]}


def test_a_released_manifest_has_todays_hash():
    manifest = json.loads((SAMPLES / ELM / "../settlements/1/manifest.json").read_bytes())
    released = "d042d23ec00d8741b35fdddff1a020d7e195eff57aeec863d7f838fe335f3e38"
    assert fingerprint(data_of(cw.read_community(SAMPLES / ELM))) == released
    assert manifest["data_sha256"] == released


@pytest.mark.parametrize(
    ("settings", "released"),
    [
        ({}, "01453a029c7b3bc687c2685ac63619546dae38d64f6da2d70d122cf85511461e"),
        (
            {"lines": [("north", "south", 2), ("south", "east", np.inf)], "zones": ZONES},
            "5886b4fad287ae2886be0e7d68918befb67a928dbf73f45bfbf41851d931d969",
        ),
    ],
)
def test_dataframes_have_the_hash_that_the_release_gave_them(settings, released):
    assert fingerprint(data_of(worked_example(**settings))) == released


@pytest.mark.parametrize(
    ("default", "other"), [(0.0, 11.0), (np.nan, 0.0), (None, "x"), (True, False)]
)
def test_a_later_column_counts_only_once_a_member_uses_it(default, other, monkeypatch):
    before = data_of(worked_example())
    monkeypatch.setitem(member_columns.DEFAULTS, "later", default)

    def with_column(*cells):
        members = before.members.copy()
        members.insert(3, "later", cells)
        return fingerprint(replace(before, members=members))

    assert with_column(*[default] * 4) == fingerprint(before)
    assert with_column(other, *[default] * 3) != fingerprint(before)


def test_custom_columns_count_in_any_order():
    def with_columns(**columns):
        return fingerprint(data_of(worked_example(members=pd.DataFrame(columns, ["a"]))))

    assert with_columns(custom_x=1, custom_y=2) == with_columns(custom_y=2, custom_x=1)
    assert with_columns(custom_x=1, custom_y=2) != with_columns(custom_x=1, custom_y=3)
