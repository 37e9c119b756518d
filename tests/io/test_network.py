"""Zones, lines and own limit prices in community.toml."""

import pytest
from files import community_of

import commonwatt as cw

FILES = {
    "load.csv": "time,farm,Flat,shop\n2025-06-01 12:00,0,2,2\n2025-06-01 13:00,0,2,2\n",
    "pv.csv": "time,farm\n2025-06-01 12:00,4\n2025-06-01 13:00,4\n",
    "limits.csv": "time,ct_per_kwh\n2025-06-01 12:00,20\n2025-06-01 13:00,5\n",
}
DATA = 'load = "in/load.csv"\ngeneration = "in/pv.csv"\nunit = "kWh"'
ZONES = '[network.zones]\nhill = "farm"\ntown = ["flat", "shop"]\n'
LINE = '[[network.lines]]\nfrom = "town"\nto = "hill"\nlimit_kw = 3\n'


def read(folder, sections, **parts):
    return community_of(folder, FILES, DATA, members=sections, **parts)


@pytest.mark.parametrize(
    "sections",
    [
        ZONES + LINE,
        LINE
        + "".join(
            f'[members.{m}]\nzone = "{z}"\n'
            for m, z in (("farm", "hill"), ("Flat", "town"), ("shop", "town"))
        ),
    ],
)
def test_zones_as_lists_or_by_member(tmp_path, sections):
    outcome = cw.clear(read(tmp_path, sections), "mmr", congestion="zonal")
    assert outcome.flows()["contracted_kw"].tolist() == [-3, -3]


def test_own_limits_and_offers(tmp_path):
    sections = (
        '[members.shop]\nbid = { series = "in/limits.csv" }\n'
        "[members.farm]\nask = 0.12\nflex_down_kw = 0.5\n"
    )
    community = read(tmp_path, sections + ZONES + LINE, tariff="bid = 0.28")
    trades = cw.clear(community, "discriminatory-auction", bids="own").trades()
    assert trades["price"].tolist() == pytest.approx([0.20, 0.16, 0.20])
    managed = cw.clear(community, "max-volume", bids="own", congestion="flexibility")
    assert managed.flows()["contracted_kw"].tolist() == pytest.approx([-3.5, -2])


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (ZONES + LINE.replace('"hill"', '"hil"'), r"toml, \[network\]: .* Did you mean 'hill'"),
        (ZONES + LINE.replace("3", "-3"), "limit_kw is -3"),
        (ZONES + LINE.replace("3", '"3 kW"'), "limit_kw is '3 kW'"),
        (ZONES + LINE + LINE, "closes a loop"),
        (LINE, "no zone for 'farm', 'Flat', 'shop'"),
        (ZONES + LINE.replace("network.", ""), r"lines belongs under \[network\]"),
        ('[network]\nlines = [["town", "hill", 3]]', "Write it like lines = "),
        ('[members.farm]\nzone = "town"\n' + ZONES + LINE, "'farm' is in the zones 'town' and"),
    ],
)
def test_bad_networks(tmp_path, sections, message):
    with pytest.raises(cw.InputError, match=message):
        read(tmp_path, sections)
