import gzip
import pickle
import sys
import types
from contextlib import suppress

import numpy as np
import pytest
from files import write
from graphs import markets, pair
from hypothesis import given
from pandas.testing import assert_frame_equal

import commonwatt as cw

CSV = """Agent,Type,Name,Energy,Community,Pmin,Pmax,a,b
0,Consumer,Café,Flats,1,-20,-1.5,0.01,0.3
0,Producer,Café,Solar,1,2,2,0,0
1,Producer,Plant,Fossil,2,0,20,0.01,0.1
"""
FORMAT_1 = """{
  "format": 1,
  "name": "Valley",
  "currency": "CHF",
  "fee": 0.01,
  "community_fee": 0.0,
  "agents": [
    {"name": "mill", "community": "east", "position": [1.0, 2.0], "assets": [{"name": "wheel", "min_kw": 0.0, "max_kw": 5.0, "a": 0.0, "b": 0.1}]},
    {"name": "east", "manager": true}
  ],
  "links": [
    {"first": "mill", "second": "east", "second_cost": 0.02, "capacity_kw": 4.0, "kind": "peer"}
  ]
}
"""  # noqa: E501


def read(folder, name, content):
    return cw.read_market(write(folder / name, content))


def test_format_1_is_read_and_written_as_it_stands(tmp_path):
    market = read(tmp_path, "m.json", FORMAT_1)
    wheel = cw.Asset(name="wheel", min_kw=0, max_kw=5, b=0.1)
    assert market.agents[0] == cw.Agent("mill", (wheel,), community="east", position=(1, 2))
    assert market.links.iloc[0].tolist() == ["mill", "east", 0, 0.02, 4, "peer"]
    assert (market.name, market.currency, market.fee) == ("Valley", "CHF", 0.01)
    assert cw.write_market(market, tmp_path / "again.json").read_text() == FORMAT_1


@given(market=markets())
def test_json_holds_any_market_whole(market, tmp_path_factory):
    again = cw.read_market(cw.write_market(market, tmp_path_factory.mktemp("json") / "m.json"))
    assert again.agents == market.agents
    assert (again.fee, again.community_fee) == (market.fee, market.community_fee)
    assert_frame_equal(again.links, market.links, check_exact=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "format is 2, .* upgrade commonwatt"),
        ('"format": 1,', "", "the format version is missing"),
        ("true}", "true},", "not valid JSON: .* line 10"),
        ('"max_kw"', '"max_kW"', "Agent 'mill', asset 1: unknown key 'max_kW'. Did you mean"),
        ('"min_kw": 0.0, ', "", "min_kw is missing"),
        ('"a": 0.0', '"a": 0.0, "a": 1', "the key 'a' is set twice"),
        ('"b": 0.1', '"b": NaN', "b is nan"),
        ('"b": 0.1', '"b": 1' + "0" * 5000, "b is inf"),
        ("true", '"yes"', "write manager as true or false"),
        ('"second": "east"', '"second": "west"', "unknown agent 'west'"),
        ('"name": "east"', '"name": "mill"', "'mill' appears 2 times"),
        ("[1.0, 2.0]", "[" * 100_000, "nested too deeply"),
    ],
    ids=range(12),
)
def test_bad_json(tmp_path, old, new, message):
    with pytest.raises(cw.InputError, match=rf"m\.json: .*{message}"):
        read(tmp_path, "m.json", FORMAT_1.replace(old, new))


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
        "My market\n\n" + CSV.replace(",", "\t").replace("Pmin", " PMIN ") + "\t\t\n",
        gzip.compress(CSV.replace(",1,", ",1.0,", 1).encode()),
    ],
)
def test_the_papers_csv_in_several_spellings(tmp_path, content):
    market = read(tmp_path, "m.csv", content)
    flats = cw.Asset(name="Flats", min_kw=-20, max_kw=-1.5, a=0.01, b=0.3)
    solar = cw.Asset(name="Solar", min_kw=2, max_kw=2)
    assert market.agents[0] == cw.Agent("Café", (flats, solar), community="Community 1")
    assert market.links["kind"].tolist() == ["community", "community", "peer"]
    assert "laid out as connected communities" in market.notes[0]
    assert market.laid_out("p2p").notes == ()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.01,0.1", "-0.01,0.1", "line 4: a is -0.01, which makes the cost concave"),
        ("-20,-1.5", "-1.5,-20", "line 2: the bounds are crossed"),
        ("-20,-1.5", "1.5,20", "line 2: .* Consumption is negative: write -20 and -1.5"),
        ("2,2,0,0", "2 kW,2,0,0", "line 3: '2 kW' in column Pmin is not a number"),
        ("0.01,0.3", "0,01,0,3", "line 2: there are more cells than the header has names"),
        ("1,Producer,Plant", "0,Producer,Plant", "line 4: agent 0 has the Name 'Plant' here"),
        ("Pmax", "Pmaxx", "no column Pmax. Is it 'Pmaxx'"),
        (CSV[CSV.index("0,") :], "", "nothing under the header"),
    ],
)
def test_bad_csv(tmp_path, old, new, message):
    with pytest.raises(cw.InputError, match=rf"m\.csv.*{message}"):
        read(tmp_path, "m.csv", CSV.replace(old, new))


def test_csv_is_written_in_the_papers_columns_and_names_stay_text(tmp_path):
    market = read(tmp_path, "m.csv", CSV.replace("Plant", "=1+1"))
    path = cw.write_market(market, tmp_path / "again.csv")
    lines = path.read_text("utf-8-sig").splitlines()
    assert lines[0] == CSV.splitlines()[0]
    assert lines[3] == "1,Producer,'=1+1,Fossil,2,0.0,20.0,0.01,0.1"
    assert cw.read_market(path).agents == market.agents


def test_writing_csv_says_what_it_cannot_hold(tmp_path):
    with pytest.warns(cw.InputWarning, match="cannot hold these links or the links' costs"):
        cw.write_market(pair(capacity_kw=3), tmp_path / "m.csv")
    with pytest.raises(cw.InputError, match=r"end the name with \.json or \.csv"):
        cw.write_market(pair(), tmp_path / "m.pyp2p")


class Graph:
    __module__ = "igraph"

    def __init__(self, vertices):
        self.vertices = vertices

    def __reduce__(self):
        return Graph, (3, [], True, {}, self.vertices, {}), {}


@pytest.fixture
def pyp2p(monkeypatch):
    """Pickle a graph as the platform does, with NumPy 1's name for a scalar."""
    monkeypatch.setitem(sys.modules, "igraph", types.SimpleNamespace(Graph=Graph))

    def asset(b, low, high):
        coefficients = [np.float64(0.01), b, 0]
        return {"costfct_coeff": coefficients, "p_bounds_low": low, "p_bounds_up": high}

    def pickled(**changes):
        vertices = {
            "ID": [np.int64(7), np.int64(3), 62],
            "name": ["Firm", "Firm", "Boss"],
            "Type": ["Agent", "Agent", "Manager"],
            "Assets": [[asset(0.1, 0, 20)], [asset(0.3, -20, 0)], []],
            "Partners": [[7, 62], [], [7]],
            "Preferences": [[0, 0.01], [], [0.02, 0.5]],
            "Community": [[], [63, 62], [3]],
            "CommPref": [[], [0, 0.03], [0.0]],
        }
        data = pickle.dumps(Graph(vertices | changes), protocol=3)
        return data.replace(b"numpy._core", b"numpy.core")

    return pickled


def test_a_pyp2p_goes_by_id_and_says_what_it_leaves_out(tmp_path, pyp2p):
    market = read(tmp_path, "m.pyp2p", gzip.compress(pyp2p()))
    assert market.agents[0].assets == (cw.Asset(a=0.01, b=0.1, min_kw=0, max_kw=20),)
    assert market.links.to_numpy().tolist() == [
        ["Firm (7)", "Boss", 0.01, 0.02, np.inf, "peer"],
        ["Firm (3)", "Boss", 0.03, 0.0, np.inf, "community"],
    ]
    for phrase, note in zip(
        ("share a name", "to itself", "not in the file"), market.notes, strict=True
    ):
        assert phrase in note


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Partners": [[9], [], []]}, r"'Firm \(7\)' has the unknown partner 9"),
        ({"ID": [1, 1, 2]}, "two vertices have the ID 1"),
        ({"name": ["a"]}, "every attribute for each vertex"),
        ({"Preferences": [[0], [], [0]]}, "a number in Preferences for each entry in Partners"),
        ({"Assets": [[{}], [], []]}, "a quadratic cost and bounds"),
    ],
)
def test_bad_pyp2p(tmp_path, pyp2p, changes, message):
    with pytest.raises(cw.InputError, match=rf"m\.pyp2p: .*{message}"):
        read(tmp_path, "m.pyp2p", gzip.compress(pyp2p(**changes)))


@pytest.mark.parametrize("protocol", range(6))
def test_nothing_in_a_pyp2p_is_run(tmp_path, protocol):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    with pytest.raises(cw.InputError, match=r"names '_?io\.open'.* Nothing in it was run"):
        read(tmp_path, "m.pyp2p", gzip.compress(pickle.dumps(Touch(), protocol)))
    assert not (tmp_path / "touched").exists()


@pytest.mark.slow
def test_a_damaged_pyp2p_is_read_or_refused_but_never_crashes(tmp_path, pyp2p):
    whole, random, read_all_the_same = pyp2p(), np.random.default_rng(0), 0
    for _ in range(600):
        damaged = bytearray(whole)
        damaged[random.integers(len(whole))] = random.integers(256)
        with suppress(cw.InputError):
            read_all_the_same += bool(read(tmp_path, "m.pyp2p", bytes(damaged)))
    assert 0 < read_all_the_same < 300
    with pytest.raises(cw.InputError, match="damaged or cut short"):
        read(tmp_path, "m.pyp2p", whole[:-20])


def test_the_papers_files(reference):
    folder = reference / "market-graphs"
    p2p = cw.read_market(folder / "P2P_model.pyp2p")
    assert repr(p2p).endswith("51 agents, 62 assets, 751 links>")
    assert "11 links from an agent to itself" in p2p.notes[-1]
    for name in ("P2P_model.pyp2p", "Pool_model.pyp2p", "Prosumer_Centric_Market.csv"):
        result = cw.negotiate(cw.read_market(folder / name))
        assert result.welfare == pytest.approx(125.41, abs=0.005)
        assert result.production_kw == pytest.approx(1440.25, abs=0.01)
        assert result.mean_price == pytest.approx(0.15223, abs=5e-6)
    assert cw.negotiate(p2p, fee=0.01).welfare == pytest.approx(102.21, abs=0.005)
    with pytest.raises(cw.InfeasibleError, match=r"'Community 1', 'Build 1', .* must consume"):
        cw.negotiate(cw.read_market(folder / "Isolated_community_model.pyp2p"))
