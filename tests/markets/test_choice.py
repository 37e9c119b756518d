"""Naming a mechanism, setting its options, and bringing one's own."""

from functools import partial

import numpy as np
import pytest
from builders import block_size, from_net

import commonwatt as cw


@pytest.fixture
def pair():
    return from_net([[1, -1]])


def at_a_share(book, share=0.25, label="x"):
    """A share of the corridor.

    More words.
    """
    assert isinstance(label, str)
    corridor = cw.find_corridor(book)
    return corridor.trade_at(corridor.floor + share * corridor.width)


def test_the_catalogue():
    catalogue = cw.catalogue()
    assert list(catalogue) == [
        *("none", "fixed", "bill-sharing", "mmr", "imr"),
        *("sdr", "sdr-linear", "sdr-compensated", "pool"),
        *("uniform-auction", "discriminatory-auction", "correlated-auction"),
        *("continuous", "continuous-open", "max-volume"),
        *("equilibrium", "p2p", "cadmm", "stackelberg", "pfet"),
        *("shapley", "marginal-contribution", "nucleolus"),
    ]
    for mechanism in catalogue.values():
        assert all((mechanism.description, mechanism.source, mechanism.disclosure))
        assert all("description" in schema for schema in mechanism.options.values())
    weight = catalogue["imr"].options["weight"]
    assert (weight["minimum"], weight["maximum"], weight["default"]) == (0, 1, 0.5)


@pytest.mark.parametrize(
    "choice", ["imr:weight=0.25", " imr : weight = 0.25 ", ("imr", {"weight": 0.25})]
)
def test_ways_to_set_an_option(pair, choice):
    outcome = cw.clear(pair, choice)
    assert (outcome.label, outcome.options) == (
        "imr:weight=0.25",
        {"weight": 0.25, "key": "proportional"},
    )
    assert outcome.intervals["price"].iloc[0] == pytest.approx(0.15)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("sdr-liner", "unknown mechanism 'sdr-liner'. Did you mean 'sdr-linear'?"),
        ("POOL", "Did you mean 'pool'?"),
        ("xyz", "Choose from 'none', 'fixed'"),
        ("imr:wieght=1", "unknown option 'wieght'. Did you mean 'weight'?"),
        ("pool:weight=1", "There are none"),
        ("imr:weight=2", "less than or equal to 1"),
        ("imr:weight=much", "valid number"),
        ("fixed:price=nan", "finite number"),
        ("imr:weight=0,3", "with a point for decimals"),
        ("imr:0.3", "NAME:key=value"),
        ("imr:weight=0,weight=1", "set twice"),
        ("bill-sharing:period=year", "'interval', 'month' or 'all'"),
        (3, "3 is not a mechanism"),
        (lambda book, step: None, "needs the option step"),
    ],
)
def test_bad_choices(pair, choice, message):
    with pytest.raises(cw.InputError) as error:
        cw.clear(pair, choice)
    assert message in str(error.value)


def test_a_function_is_a_mechanism_and_its_parameters_are_options(pair):
    outcome = cw.clear(pair, at_a_share, share="0.75", label="12")
    assert outcome.options == {"share": 0.75, "label": "12"}
    assert outcome.mechanism.description == "A share of the corridor."
    assert outcome.members["bill"].tolist() == pytest.approx([0.25, -0.25])
    assert cw.clear(pair, partial(at_a_share, share=0)).label == "at_a_share"


def test_an_option_can_be_an_array(pair):
    def listed(book, prices: np.ndarray):
        return cw.find_corridor(book).trade_at(prices[book.first_interval :][: len(book.demand)])

    outcome = cw.clear(pair, listed, prices=np.array([0.12]))
    assert outcome.intervals["price"].tolist() == [0.12]
    assert outcome.mechanism.options == {"prices": {}}


def test_a_survey_sees_the_whole_period_as_often_as_it_likes():
    def survey(books, scale):
        supply = sum(book.supply.sum() for book in books)
        return supply / sum(book.demand.sum() for book in books)

    def rule(book, ratio, scale):
        return cw.find_corridor(book).trade_at(ratio * scale)

    with block_size(1):
        mechanism = cw.Mechanism("yearly", rule, survey=survey)
        outcome = cw.clear(from_net([[1, -1], [3, -1]]), mechanism, scale=0.4)
    assert outcome.intervals["price"].tolist() == [0.2, 0.2]


def test_a_book_cannot_be_changed(pair):
    def meddle(book):
        book.demand[:] = 0

    with pytest.raises(ValueError, match="read-only"):
        cw.clear(pair, meddle)


@pytest.fixture
def install(tmp_path, monkeypatch):
    def with_entry_points(*lines):
        (tmp_path / "neighbourly.py").write_text(
            "import commonwatt as cw\n"
            "def gift(book, price: float = 0.0): return cw.find_corridor(book).trade_at(price)\n"
            "def needy(book, price): return gift(book, price)\n"
        )
        metadata = tmp_path / "neighbourly-1.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: neighbourly\nVersion: 1\n")
        (metadata / "entry_points.txt").write_text("\n".join(["[commonwatt.mechanisms]", *lines]))
        monkeypatch.syspath_prepend(tmp_path)

    return with_entry_points


def test_an_entry_point_joins_the_catalogue(pair, install):
    install("present = neighbourly:gift", "needy = neighbourly:needy")
    assert cw.clear(pair, "present:price=0.11").intervals["price"].tolist() == [0.11]
    assert set(cw.catalogue()) - set(cw.compare(pair).outcomes) == {"needy"}


@pytest.mark.parametrize("line", ["broken = neighbourly:absent", "pool = neighbourly:gift"])
def test_a_faulty_entry_point_is_left_out_with_a_warning(install, line):
    install(line)
    with pytest.warns(cw.InputWarning, match="It is left out"):
        catalogue = cw.catalogue()
    assert "broken" not in catalogue
    assert catalogue["pool"].family == "pool"
