import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from builders import LEARNED, block_size, from_net, worked_example

import commonwatt as cw
from commonwatt.markets.mechanism import Design


def test_the_order_is_by_saving_then_losers_then_evenness():
    comparison = cw.compare(worked_example(), ["none", "bill-sharing", "sdr", "mmr", "pool"])
    assert list(comparison.summary.index) == ["pool", "mmr", "sdr", "bill-sharing", "none"]
    assert list(comparison.savings) == list(comparison.outcomes) == list(comparison.summary.index)
    assert comparison.savings["pool"].tolist() == pytest.approx([0.45, 0.525, 0.285, 0.36])


def test_paying_out_more_than_comes_in_does_not_win():
    generous = "fixed:buyer_price=0.1,seller_price=0.3"
    assert list(cw.compare(worked_example(), [generous, "pool"]).outcomes) == ["pool", generous]


def test_labels():
    community = worked_example()
    assert set(cw.compare(community).outcomes) == {*cw.catalogue(), *LEARNED}
    assert list(cw.compare(community, "mmr").outcomes) == ["mmr"]
    assert list(cw.compare(community, ("imr", {"weight": 0})).outcomes) == ["imr:weight=0"]
    labelled = cw.compare(community, {"cheap": ("imr", {"weight": 0})})
    assert labelled.summary.loc["cheap", "mean_price"] == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("choices", "message"),
    [(["mmr", "mmr"], "listed twice"), ([], "no mechanism"), (["mmr", "pol"], "'pool'")],
)
def test_all_choices_are_checked_before_any_work(choices, message):
    with pytest.raises(cw.InputError, match=message):
        cw.compare(worked_example(), choices, progress=lambda *_: pytest.fail("work began"))


def test_notes_say_to_which_designs_they_apply():
    notes = cw.compare(worked_example(notes=["Made up."]), ["mmr", "fixed"]).notes
    assert notes[0] == "Made up."
    assert notes[1].startswith("fixed: No price was set")


def test_progress_rises_to_one():
    seen = []
    with block_size(2):
        cw.compare(worked_example(), ["mmr", "pool"], progress=lambda *step: seen.append(step))
    assert seen == [
        *[("mmr", done) for done in (0, 0.25, 0.5)],
        *[("pool", done) for done in (0.5, 0.75, 1)],
    ]


@pytest.mark.parametrize("choices", [["mmr", "sdr"], ["mmr", "pool", "sdr"]])
def test_the_pool_is_cleared_once_whether_or_not_it_is_compared(choices):
    with mock.patch.object(Design, "prepare", autospec=True, side_effect=Design.prepare) as cleared:
        cw.compare(worked_example(), choices)
    assert sorted(call.args[0].label for call in cleared.call_args_list) == ["mmr", "pool", "sdr"]


@pytest.mark.slow
def test_nothing_the_size_of_the_data_is_made_or_kept():
    net = np.random.default_rng(0).normal(size=(4000, 500))
    community = from_net(net, names=range(500))
    with block_size(20):  # compiling allocates too, and 500 members need kernels of their own
        cw.compare(community.between(end=community.times[40]), threads=2)
    tracemalloc.start()
    with block_size(20):
        # Learning holds a sample of a fixed size, which has a test of its own.
        comparison = cw.compare(community, bids="random", threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert set(comparison.outcomes) == set(cw.catalogue()) - {"cadmm", "nucleolus"}
    assert peak < net.nbytes / 2


@pytest.mark.slow
@pytest.mark.parametrize("batteries", [None, pd.DataFrame({"battery_kwh": {"m0": 3.0}})])
def test_designs_that_are_cleared_side_by_side_change_no_bit(batteries):
    random, names = np.random.default_rng(0), [f"m{n}" for n in range(24)]
    buy = list(random.uniform(0.2, 0.4, 24))
    community = from_net(random.normal(size=(60, 24)), buy, names=names, members=batteries)
    designs, heard = ["none", "sdr", "pool", "continuous", "mmr", "shapley"], []
    alone, beside = (
        cw.compare(community, designs, dispatch="community", seeds=2, **settings)
        for settings in ({"threads": 1}, {"threads": 3, "progress": lambda *at: heard.append(at)})
    )
    for table in ("summary", "savings", "stability"):
        pd.testing.assert_frame_equal(
            getattr(alone, table), getattr(beside, table), check_exact=True
        )
    assert list(dict.fromkeys(label for label, _ in heard)) == designs
    assert (np.diff([0, *(done for _, done in heard)]) >= 0).all()
    assert heard[-1][1] == 1
