import numpy as np
import pytest
from builders import from_net
from scipy import stats

import commonwatt as cw
from commonwatt.analysis.seeds import student_quantile

COMMUNITY = from_net([[1, -1, 2, -2]] * 20)


@pytest.mark.parametrize("freedom", [1, 2, 4, 30, 31, 9999])
def test_students_quantile(freedom):
    assert student_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-5)


@pytest.mark.parametrize("settings", [{"seed": 3, "seeds": 4}, {"seeds": [3, 4, 5, 6]}])
def test_the_mean_and_its_interval(settings):
    savings = [cw.clear(COMMUNITY, "continuous", seed=s).indicators["saving"] for s in range(3, 7)]
    interval = stats.t.interval(0.95, 3, np.mean(savings), stats.sem(savings))
    comparison = cw.compare(COMMUNITY, ["continuous", "mmr"], **settings)
    spread = comparison.spread.loc["continuous", "saving"]
    assert spread.tolist() == pytest.approx([np.mean(savings), *interval, 4], rel=1e-5)
    assert comparison.summary["saving"]["continuous"] == spread["mean"]
    assert comparison.outcomes["continuous"].indicators["saving"] == savings[0]
    assert "means over 4 seeds" in comparison.notes[-1]
    assert comparison.spread.loc["mmr", "saving"].tolist() == pytest.approx([12, 12, 12, 1])


def test_one_draw_has_no_interval():
    spread = cw.compare(COMMUNITY, "continuous").spread.loc["continuous", "saving"]
    assert spread[["low", "high"]].isna().all()


def test_a_users_rule_gets_every_seed():
    def lucky(book):
        return cw.find_corridor(book).trade_at(0.1 + book.seed / 100)

    assert cw.compare(COMMUNITY, lucky, seeds=5).summary["mean_price"].item() == pytest.approx(0.12)


@pytest.mark.parametrize("seeds", [0, -1, 2.5, "3", [], [1, 1], [-1], True])
def test_bad_seeds(seeds):
    with pytest.raises(cw.InputError, match="seeds"):
        cw.compare(COMMUNITY, "continuous", seeds=seeds)
