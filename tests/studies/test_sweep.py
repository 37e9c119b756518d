"""Studies in the test's own process."""

import json
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from builders import worked_example
from graphs import PLANT, pair

import commonwatt as cw
from commonwatt.model import stored
from commonwatt.reports.study.table import COMMUNITY_INDICATORS
from commonwatt.studies import cases, subjects

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
SMALL = {"members": 4, "days": 2, "start": "2025-06-01"}


def sweep(out=None, **study):
    return cw.sweep(study, out, workers=1)


@pytest.fixture
def ran(monkeypatch):
    """The jobs that are really run."""
    jobs, run = [], subjects.WorkerState._run_job  # noqa: SLF001
    monkeypatch.setattr(
        subjects.WorkerState, "_run_job", lambda self, job, n: jobs.append(job) or run(self, job, n)
    )
    return jobs


def test_the_worked_example_gives_its_bills():
    table = sweep(community=worked_example(), mechanisms=["none", "mmr", "pool"]).table
    assert list(table.columns[:4]) == ["community", "mechanism", "seed", "status"]
    assert list(table["total_bill"]) == pytest.approx([3.36, 1.8262, 1.74], abs=2e-4)
    assert table["error"].isna().all()
    assert set(COMMUNITY_INDICATORS) == {
        *cw.clear(worked_example(), "pool").indicators.index,
        "mean_rounds",
    }


@pytest.mark.slow
def test_each_row_is_what_one_clear_gives():
    result = sweep(
        community=SMALL | {"prosumer_share": [0.25, 0.5], "battery_share": 1, "price_spread": 0.2},
        mechanisms=["pool", "imr", "continuous"],
        options={"dispatch": ["self", "optimal"], "weight": np.array([0.2, 0.9])},
        seeds=[3, 8],
    )
    assert result.settings == ("community", "prosumer_share", "mechanism", "dispatch", "weight")
    assert len(result.table) == 2 * (2 + 4 + 2) * 2
    for row in result.table.to_dict("records"):
        community = cw.generate_community(
            **SMALL,
            prosumer_share=row["prosumer_share"],
            battery_share=1,
            price_spread=0.2,
            seed=row["seed"],
        )
        options = {"weight": row["weight"]} if row["mechanism"] == "imr" else {}
        assert np.isnan(row["weight"]) == (not options)
        alone = cw.clear(
            community, row["mechanism"], dispatch=row["dispatch"], seed=row["seed"], **options
        )
        np.testing.assert_array_equal(
            [row[name] for name in alone.indicators.index], alone.indicators
        )


def test_means_and_spreads_by_hand():
    """The example trades 7 kWh, so a fee takes seven times itself off the saving."""
    result = sweep(
        community={"file": worked_example(), "local_fee": [0, 0.01, 0.02]}, mechanisms="pool"
    )
    assert list(result.table["traded_kwh"]) == pytest.approx([7, 7, 7])
    saving = result.summary("mechanism").loc["pool", "saving"]
    assert list(saving) == pytest.approx([1.55, 0.07, 1.48, 1.62, 3])
    with pytest.raises(cw.InputError, match="Did you mean 'local_fee'"):
        result.summary("localfee")


def test_markets_that_are_infeasible_or_do_not_converge_are_counted():
    market = cw.Market(
        [PLANT, cw.Agent("home", [cw.Asset(min_kw=-5, max_kw=-2, a=0.01, b=0.3)])],
        [(PLANT.name, "home")],
    )
    result = sweep(market=market, options={"thin": [0, 1], "max_rounds": [1, "default"]}, seeds=3)
    assert result.counts("thin").to_dict("list") == {
        "cases": [6, 6],
        "ok": [3, 0],
        "infeasible": [0, 6],
        "not_converged": [3, 0],
        "failed": [0, 0],
    }
    by_status = result.table.groupby("status").first()
    assert "must consume 2 kW" in by_status["error"]["infeasible"]
    assert by_status["welfare"].isna().to_dict() == {
        "infeasible": True,
        "not converged": True,
        "ok": False,
    }
    assert result.failed.empty


def test_generated_markets_with_nested_settings_and_two_solvers():
    result = sweep(
        market={
            "houses": {"count": (1, 3), "pv_kw": ["1..2", "5..9"]},
            "stores": [0, 2],
            "seed": 7,
        },
        options={"solver": ["admm", "central"], "tolerance": [1e-6, 1e-8], "layout": "pool"},
    )
    assert result.settings == ("market", "houses.pv_kw", "stores", "solver", "tolerance")
    last = cw.generate_market(houses={"count": (1, 3), "pv_kw": (5, 9)}, stores=2, seed=7)
    assert len(result.table) == 4 * 3
    assert list(result.table["welfare"][-3:]) == pytest.approx(
        [cw.negotiate(last).welfare] * 3, rel=1e-5
    )


def test_bids_and_deviations_are_swept():
    options = {"bids": "learned", "deviations": ["none", "tariff"], "forecast_days": [1, 2]}
    table = sweep(community=SMALL, mechanisms=["continuous"], options=options).table
    ahead = table[table["deviations"] == "tariff"]
    assert (len(table), ahead["forecast_days"].tolist()) == (3, [1, 2])
    alone = cw.clear(
        cw.generate_community(**SMALL), "continuous:bids=learned,deviations=tariff,forecast_days=2"
    )
    assert ahead["saving"].iloc[1] == pytest.approx(alone.indicators["saving"])


def test_an_option_goes_only_where_it_applies():
    table = sweep(
        community=SMALL | {"zones": 2, "line_kw": [0.1, float("inf")]},
        mechanisms={"free": "pool", "own": "pool:congestion=zonal"},
        options={"congestion": ["none", "price-signal"], "charge": ["virtual", "paid"]},
    ).table
    designs = table[["mechanism", "congestion", "charge"]][:4].fillna("").agg(" ".join, axis=1)
    assert sorted(designs) == [
        "free none ",
        "free price-signal paid",
        "free price-signal virtual",
        "own  ",
    ]
    assert (table["status"] == "ok").all()


def test_steps_are_counted_in_decimals():
    steps = {"from": 0, "to": 0.3, "step": 0.05}
    table = sweep(
        market=pair(), options={"fee": steps}, seeds={"from": 5, "to": 6, "step": 1}
    ).table
    assert list(table["fee"].unique()) == [0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3]
    assert set(table["seed"]) == {5, 6}


def test_what_no_seed_can_change_runs_once(ran):
    table = sweep(community=worked_example(), mechanisms=["mmr", "continuous"], seeds=4).table
    assert (len(table), len(ran)) == (8, 1 + 4)
    assert table.groupby("mechanism")["saving"].nunique().to_dict() == {"continuous": 4, "mmr": 1}


class TestFiles:
    @pytest.fixture
    def study(self, tmp_path):
        for name, seed in (("elm", 1), ("oak", 2)):
            cw.generate_community(folder=tmp_path / "in" / name, seed=seed, **SMALL)
        path = tmp_path / "study.toml"
        path.write_text('format = 1\nmechanisms = ["mmr", "sdr"]\ncommunity = "in/*"\n')
        return path

    def test_the_folder(self, study, tmp_path):
        result = cw.sweep(study, tmp_path / "out", workers=1)
        stored_table = tmp_path / "out" / "results.parquet"
        pd.testing.assert_frame_equal(pd.read_parquet(stored_table), result.table)
        assert list(result.table["community"].unique()) == ["in/elm", "in/oak"]
        facts = json.loads(pyarrow.parquet.read_metadata(stored_table).metadata[b"commonwatt"])
        assert (facts["format"], facts["name"], facts["currency"]) == (1, "study", "EUR")
        summary = pd.read_csv(tmp_path / "out" / "summary.csv").set_index(
            ["community", "mechanism", "indicator"]
        )
        known = cw.clear(cw.read_community(tmp_path / "in/oak"), "sdr").indicators["saving"]
        assert summary["mean"]["in/oak", "sdr", "saving"] == pytest.approx(known)

    @pytest.mark.slow
    def test_only_what_is_new_or_changed_runs_again(self, study, tmp_path, ran, monkeypatch):
        def rerun():
            ran.clear()
            return cw.sweep(study, tmp_path / "out", workers=1).resumed, len(ran)

        assert [rerun(), rerun()] == [(0, 4), (4, 0)]
        study.write_text(study.read_text().replace('"sdr"', '"sdr", "pool"'))
        assert rerun() == (4, 2)
        settings = tmp_path / "in/oak/community.toml"
        settings.write_text(settings.read_text().replace("buy = 0.3", "buy = 0.31"))
        assert rerun() == (3, 3)
        monkeypatch.setattr(cases, "VERSION", "99")
        assert rerun() == (0, 6)

    def test_communities_that_are_read_again_or_stay_on_disk(self, study, tmp_path, monkeypatch):
        known = cw.sweep(study, workers=1).table
        monkeypatch.setattr(cases, "_MAX_KEPT_BYTES", 0)
        monkeypatch.setattr(stored, "MAX_CELLS_IN_MEMORY", 10)
        pd.testing.assert_frame_equal(cw.sweep(study).table, known)
        with pytest.raises(cw.InputError, match="stays on disk cannot be sent"):
            cw.sweep(study, scheduler="tcp://127.0.0.1:1")

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("statement", "message"),
        [
            ("PRAGMA user_version = 2", "its format is 2"),
            ("PRAGMA application_id = 1", "not commonwatt's"),
            ("UPDATE cases SET record = '{'", "if the file is damaged"),
        ],
    )
    def test_a_store_that_is_not_ours_is_left_alone(self, study, tmp_path, statement, message):
        cw.sweep(study, tmp_path, workers=1)
        with closing(sqlite3.connect(tmp_path / "cases.sqlite")) as database, database:
            database.execute(statement)
        before = (tmp_path / "cases.sqlite").read_bytes()
        with pytest.raises(cw.InputError, match=message):
            cw.sweep(study, tmp_path, workers=1)
        assert (tmp_path / "cases.sqlite").read_bytes() == before


def test_a_cancelled_study_resumes_to_the_unbroken_one(tmp_path, ran):
    study = {"community": SMALL, "mechanisms": ["continuous"], "seeds": 12}

    def cancel(doing, done):
        if done > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cw.sweep(study, tmp_path, workers=1, progress=cancel)
    first = len(ran)
    resumed = cw.sweep(study, tmp_path, workers=1)
    assert 0 < resumed.resumed == first < 12
    assert sorted(job.seed for job in ran) == list(range(12))
    pd.testing.assert_frame_equal(resumed.table, sweep(**study).table, check_exact=True)


@pytest.mark.slow
def test_a_failing_case_is_recorded_and_tried_again(tmp_path, ran):
    def moody(book):
        return cw.catalogue()["mmr"].rule(book) if book.seed != 1 else 1 / 0

    study = {
        "community": SMALL | {"members": [4, 21]},
        "mechanisms": [moody, "nucleolus"],
        "seeds": 2,
    }
    result = sweep(tmp_path, **study)
    assert result.failed["error"].str[:30].value_counts().to_dict() == {
        "ZeroDivisionError: division by": 2, "mechanism 'nucleolus' takes at": 2
    }  # fmt: skip
    assert result.table["saving"].notna().sum() == 4
    assert (sweep(tmp_path, **study).resumed, len(ran)) == (4, 8 + 4)


def test_an_own_function_is_known_by_its_content(tmp_path):
    def weighted(weight):
        return lambda book: cw.catalogue()["imr"].rule(book, weight=weight)

    runs = [
        sweep(tmp_path, community=worked_example(), mechanisms=weighted(w)) for w in (0.2, 0.2, 0.7)
    ]
    assert [each.resumed for each in runs] == [0, 1, 0]


def test_an_edited_module_runs_again(tmp_path, monkeypatch):
    module = tmp_path / "my_rules.py"
    module.write_text(
        "import commonwatt as cw\ndef rule(book): return cw.catalogue()['mmr'].rule(book)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    study = {"community": worked_example(), "mechanisms": __import__("my_rules").rule}
    resumed = [sweep(tmp_path, **study).resumed for _ in range(2)]
    module.write_text(module.read_text() + "HELPER = 2\n")
    assert [*resumed, sweep(tmp_path, **study).resumed] == [0, 1, 0]


def test_a_study_past_the_limit_is_refused_before_anything_is_read(tmp_path):
    study = {"community": "absent", "mechanisms": ["mmr", "sdr"], "seeds": 10**12}
    with pytest.raises(cw.InputError, match=r"2,000,000,000,000 cases .* limit of 100,000"):
        cw.sweep(study, tmp_path / "out")
    with pytest.raises(cw.InputError, match=r"4 cases \(1 community x 2 designs x 2 seeds\)"):
        cw.sweep(study | {"seeds": 2}, max_cases=3)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('mechanisms = "mmr"', r"either \[community\] or \[market\]"),
        ("[community]", "mechanisms is missing"),
        ('mechanism = "mmr"\n[community]', "Did you mean 'mechanisms'"),
        ('mechanisms = "poool"\n[community]', "study.toml: unknown mechanism 'poool'"),
        ('mechanisms = ["mmr", "mmr"]\n[community]', "listed twice"),
        ("mechanisms = []\n[community]", "empty list"),
        ('mechanisms = "mmr"\n[community]\nseeds = 3', "seeds belongs above the first"),
        ('mechanisms = "mmr"\nseeds = 0\n[community]', "seeds is 0"),
        ('mechanisms = "mmr"\nindicators = ["savings"]\n[community]', "Did you mean 'saving'"),
        ('mechanisms = "mmr"\n[community]\nprosumer_share = [0.5, 50]', "prosumer_share is 50"),
        ('mechanisms = "mmr"\n[community]\nmembers = "absent.csv"', "no such file"),
        ('mechanisms = "mmr"\ncommunity = "absent"', "no such file"),
        ('mechanisms = "mmr"\ncommunity = "a/*"', "there is no community at"),
        ('mechanisms = "mmr"\ncommunity = 5', "5 is no community"),
        ('mechanisms = "mmr"\ncommunity = { file = "x", members = 3 }', "cannot be set beside"),
        ('mechanisms = "mmr"\ncommunity = [{ name = "a" }, { name = "a" }]', "there twice"),
        ('mechanisms = "imr"\n[community]\n[options]\nweight = [0.5, 2]', "option weight is 2"),
        ('mechanisms = "mmr"\n[community]\n[options]\nweight = 0.5', "unknown option 'weight'"),
        ('mechanisms = "imr:weight=1"\n[community]\n[options]\nweight = 0', "applies to none"),
        ('mechanisms = "mmr"\n[community]\n[options]\ndispatch = "best"', "unknown dispatch"),
        ('mechanisms = "mmr"\n[market]', "takes no mechanisms"),
        ("[market]\nhouses.pv_kw = '6..2'", "Swap its ends"),
        ("[market]\n[options]\nthin = [0, 20]", "Write 20 % as 0.2"),
        ("[market]\n[options]\nlayout = 'ring'", "unknown layout"),
        ("[market]\n[options]\nsolver = 'central'\npenalty = 1", "penalty"),
        ("[market]\n[options]\nfee = { from = 1, to = 0, step = 1 }", "rising steps"),
        ("[market]\n[options]\nfee = { from = 0, to = 1, step = 1e-30 }", "steps. Take larger"),
        ("[data]\nload = 'x'", "this is a community"),
    ],
)
def test_a_slip_is_refused_before_any_case_runs(tmp_path, ran, text, message):
    (tmp_path / "study.toml").write_text(f"format = 1\n{text}")
    with pytest.raises(cw.InputError, match=message):
        cw.sweep(tmp_path / "study.toml", tmp_path / "out", workers=1)
    assert (ran, (tmp_path / "out").exists()) == ([], False)


class TestExamples:
    """Each runs with fewer seeds, and shows what its paper reports."""

    @pytest.fixture
    def example(self, monkeypatch):
        def means(name, by, seeds, **community):
            path = next(each for each in EXAMPLES if each.stem == name)
            monkeypatch.chdir(path.parent)
            study = tomllib.loads(path.read_text("utf-8")) | {"seeds": seeds}
            for entry in study["community"] if community else ():
                entry |= community
            result = cw.sweep(study, workers=1)
            assert result.failed.empty
            return result.summary(by)["mean"].unstack(), result.counts(by)

        return means

    def test_every_example_has_a_test(self):
        assert all(hasattr(self, f"test_{path.stem.replace('-', '_')}") for path in EXAMPLES)

    def test_baroche_sparsity(self, example):
        means, counts = example("baroche-sparsity", "thin", 10)
        assert means["welfare"][0] > means["welfare"][0.8] > means["welfare"][0.9]
        assert means["rounds"][0.8] > 2 * means["rounds"][0]
        assert (counts["infeasible"][0], counts["infeasible"][1], len(counts)) == (0, 10, 21)

    def test_baroche_fees(self, example):
        welfare = example("baroche-fees", ["fee", "layout"], 2)[0]["welfare"].unstack()
        assert list(welfare.loc[0]) == pytest.approx([welfare["pool"][0.03]] * 3, rel=1e-5)
        assert welfare["p2p"].is_monotonic_decreasing
        assert (welfare["community"] > welfare["p2p"]).iloc[1:].all()

    def test_dynge_pv(self, example):
        means, _ = example("dynge-pv", ["mechanism", "community"], 1)
        assert list(means["total_bill"]["cadmm"]) == pytest.approx([6410, 5099], rel=0.06)
        by_design = means.groupby("mechanism").mean()
        assert by_design["consumer_saving"].idxmax() == "sdr-linear"
        assert by_design["quality_of_experience"].idxmax() == "equilibrium"

    @pytest.mark.slow
    def test_erdayandi_users(self, example):
        means, _ = example("erdayandi-users", ["mechanism", "battery_share"], 1)
        assert means["traded_kwh"]["stackelberg", 1] > means["traded_kwh"]["stackelberg", 0]
        assert (means["total_bill"]["stackelberg"] < means["total_bill"]["none"]).all()

    def test_regener_designs(self, example):
        means, _ = example("regener-designs", "mechanism", 1, start="2025-05-01", days=14)
        volume, over = means["traded_kwh"], means["contracted_hours_over"]
        assert volume["UN"] == pytest.approx(volume["DR"])
        assert volume["DR"] < volume["CC"] < volume["DC"] == pytest.approx(volume["OP"])
        assert over["OP"] > 0 == over[["CO+ZN", "UN+FM", "DC+PS", "CD"]].max()


def test_an_option_that_is_named_like_a_column_gets_its_section_in_front(tmp_path):
    def rule(book, *, mean=0.5):
        return cw.catalogue()["imr"].rule(book, weight=mean)

    result = sweep(tmp_path, community=worked_example(), mechanisms=rule, options={"mean": [0, 1]})
    prices = result.summary("options.mean")["mean"].xs("mean_price", level="indicator")
    assert prices.to_dict() == pytest.approx({0: 0.08, 1: 0.26})
