"""A plan from a scenario, and what every plan does."""

import json
import math

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itrstat
from itrstat._base.options import PLANNED_OUTCOMES, FigureKeywords
from itrstat._cli import main
from itrstat._cli.parser import build_parser
from itrstat._planning.chances import crossing, score_interval, size_sentence
from itrstat._planning.controls import CONTROLS
from itrstat.simulate import Scenario

FIGURES = {"outcome": "number", "sd": 1, "effect": 0.2, "variation": 0.6, "covariates": 2}
FLAGS = [part for name, value in FIGURES.items() for part in (f"--{name}", str(value))]


def trial(rng, n):
    x, z, a = rng.normal(size=n), rng.normal(size=n), rng.integers(2, size=n)
    means = pd.DataFrame({0: z, 1: z + 0.2 + 0.45 * x})
    return pd.DataFrame({"x": x, "z": z, "a": a, "y": rng.normal(np.where(a, means[1], means[0]))}), means


@pytest.fixture(scope="module")
def small():
    return itrstat.plan(n=[300, 100], replicates=3, **FIGURES)


def test_a_plan_is_what_fitting_its_trials_one_by_one_gives():
    drawn = []

    def logged(rng, n):
        drawn.append(trial(rng, n))
        return drawn[-1]

    plan = itrstat.plan(Scenario(logged, formula="y ~ x + z", treatment="a", cost=0.1), 400, replicates=10)
    found = []
    for (study, _), (new, means) in zip(drawn[2::2], drawn[3::2], strict=True):  # after the rehearsal
        fit, benefits = itrstat.fit("y ~ x + z", study, treatment="a", cost=0.1), means.to_numpy() - [0, 0.1]
        value, best, single = benefits[new.index, fit.recommend(new)].mean(), benefits.max(1), benefits.mean(0).max()
        varies = itrstat.inference.heterogeneity(fit).table["p_value"].item() < 0.05
        found.append(
            [fit.summary().grade == "shown", best.mean() - value, value < single - 1e-9, varies, best.mean() - single]
        )
    found, row = pd.DataFrame(found, columns=["shown", "regret", "worse", "varies", "attainable"]), plan.table.iloc[0]
    assert 0 < found["shown"].mean() < 1
    for name in found.columns[:4]:
        assert (row[name], row[f"{name}_mcse"]) == pytest.approx((found[name].mean(), found[name].sem()))
    assert row["gain_share"] == pytest.approx(1 - found["regret"].mean() / found["attainable"].mean())
    jackknife = [1 - rest["regret"].mean() / rest["attainable"].mean() for rest in map(found.drop, found.index)]
    assert row["gain_share_mcse"] == pytest.approx(3 * np.std(jackknife), rel=0.05)


def test_the_size_is_that_of_a_power_curve_between_the_sizes_tried():
    sizes = np.array([500, 1000, 4000])
    power = stats.norm.cdf(0.05 * np.sqrt(sizes) - 1.645)
    assert crossing(sizes, power, 200, 0.8) == 2500  # 2,473, rounded up
    assert (crossing(sizes, power, 200, 0.99), crossing(sizes, power, 200, 0.1)) == (math.inf, 500)
    assert crossing(sizes, np.array([0.85, 0.7, 0.9]), 200, 0.8) > 1000
    table = pd.DataFrame({"n": sizes, "shown": power})
    assert size_sentence(table, 200, 0.8).startswith("About 2,500 patients give a probability of 80%")
    assert size_sentence(table, 200, 0.99).startswith("No size up to 4,000 patients")
    assert size_sentence(table, 200, 0.1).startswith("Even 500 patients")
    wilson = stats.binomtest(3, 20).proportion_ci(method="wilson")
    assert score_interval(np.array(0.15), 20) == pytest.approx(tuple(wilson))


def test_it_prints_and_plots_each_figure_by_size(small):
    assert small.table["n"].tolist() == [100, 300]
    assert all(word in repr(small) for word in ("gain_share", "Monte Carlo", "50% to the treatment"))
    probabilities, regret, share = small.plot().axes
    shown = next(line for line in probabilities.lines if "shown" in line.get_label())
    np.testing.assert_allclose(shown.get_ydata(), 100 * small.table["shown"])
    np.testing.assert_allclose(regret.lines[-1].get_ydata(), small.table["regret"])
    np.testing.assert_allclose(share.lines[-1].get_ydata(), 100 * small.table["gain_share"])


def test_where_one_arm_is_best_for_all_there_is_no_share_and_no_rule_to_confirm():
    plan = itrstat.plan(n=200, replicates=3, **FIGURES | {"variation": 0})
    assert plan.table["gain_share"].isna().all() and "share is undefined" in plan.notes[-1]
    assert plan.size == math.inf and len(plan.plot().axes) == 2
    with pytest.warns(itrstat.ItrstatWarning, match="No trial has a power"):
        assert plan.validation_size() == math.inf


def test_a_trial_that_cannot_be_analysed_is_counted_and_shows_nothing():
    def with_a_rare_arm(rng, n):
        study, means = trial(rng, n)
        return study.assign(a=study["a"] * (rng.random(n) < 0.1)), means

    scenario = Scenario(with_a_rare_arm, formula="y ~ x", treatment="a")
    with pytest.warns(itrstat.ItrstatWarning, match="could not be analysed.*usable rows"):
        plan = itrstat.plan(scenario, [100, 600], replicates=3)
    assert plan.table["failed"].tolist() == [3, 0] and plan.table["shown"][0] == 0
    with pytest.raises(itrstat.EstimationError, match="All 3 trials"):
        itrstat.plan(scenario, 100, replicates=3)


def test_a_checkpoint_resumes_and_refuses_other_figures(small, tmp_path):
    path = tmp_path / "plan.jsonl"
    itrstat.plan(n=100, replicates=2, checkpoint=path, **FIGURES)
    resumed = itrstat.plan(n=[100, 300], replicates=3, checkpoint=path, **FIGURES)
    pd.testing.assert_frame_equal(resumed.table, small.table)
    assert len(path.read_text().splitlines()) == 7 and resumed.validation_size(0.5) == small.validation_size(0.5)
    for change in ({"variation": 0.5}, {"cost": 0.1}, {"dropout": 0.1}, {"allocation": [1, 2]}, {"covariates": 3}):
        with pytest.raises(itrstat.InputError, match="another design"):
            itrstat.plan(n=100, replicates=2, checkpoint=path, **FIGURES | change)


@pytest.mark.slow
def test_workers_and_dask_give_the_same_plan_from_a_pilot():
    from distributed import Client, LocalCluster

    pilot = itrstat.fit("y ~ x + z", trial(np.random.default_rng(0), 300)[0], treatment="a")
    table = itrstat.plan(pilot, 200, replicates=3).table
    pd.testing.assert_frame_equal(itrstat.plan(pilot, 200, replicates=3, n_jobs=2).table, table, check_exact=True)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask", n_jobs=2):
        pd.testing.assert_frame_equal(itrstat.plan(pilot, 200, replicates=3).table, table, check_exact=True)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"allocation": [1, 2]}, "draws its own arms"),
        ({"risk": 0.2}, "takes no 'risk'"),
        ({"chance": 80}, "chance must be"),
        ({"dropout": 1}, "dropout must be"),
        ({"source": pd.DataFrame()}, "not a DataFrame"),
    ],
)
def test_what_does_not_suit_a_scenario_is_refused(given, message):
    with pytest.raises(itrstat.InputError, match=message):
        itrstat.plan(**{"source": Scenario(trial, formula="y ~ x", treatment="a")} | given)


def test_every_figure_has_a_flag_and_is_documented():
    flags = vars(build_parser().parse_args(["plan"]))
    headings = [line.split(" : ")[0].strip() for line in itrstat.plan.__doc__.splitlines()]
    assert set(FigureKeywords.__annotations__) <= set(flags) & set(", ".join(headings).split(", "))
    assert tuple(CONTROLS) == PLANNED_OUTCOMES


def test_the_command_line_plans_from_figures_a_pilot_and_a_scenario(small, tmp_path, monkeypatch, capsys):
    def run(*words):
        code, (out, error) = main(["plan", "--replicates", "3", "--jobs", "1", *words]), capsys.readouterr()
        return error if code else json.loads(out) if "--json" in words else out

    monkeypatch.chdir(tmp_path)
    found = run(*FLAGS, "--n", "100,300", "--json", "--validation-size", "0.5", "--plot", "a.png", "--out", "a.csv")
    pd.testing.assert_frame_equal(pd.DataFrame(found["table"]), small.table)
    assert found["validation_size"] == small.validation_size(0.5) and len(pd.read_csv("a.csv")) == 2
    levels = ["--outcome", "ordinal", "--probabilities", ".3,.3,.4", "--utilities", "0,.8,1", "--ratio", "1.2,1.5"]
    text = run(*levels, "--variation", "0.1", "--cost", "0,0.02", "--allocation", "2:1:1", "--n", "200")
    assert all(words in " ".join(text.split()) for words in ("utility is 0.64", "cost of 0.02", "50% to the control"))

    (study := trial(np.random.default_rng(0), 1500)[0]).to_csv("pilot.csv")
    model, fit = ["--formula", "y ~ x", "--treatment", "a"], itrstat.fit("y ~ x", study, treatment="a", cost=0.1)
    found = run("pilot.csv", *model, "--cost", "0.1", "--n", "200", "--json", "--validation-size")
    pd.testing.assert_frame_equal(pd.DataFrame(found["table"]), itrstat.plan(fit, 200, replicates=3).table)
    assert found["validation_size"] == fit.validation_size()
    main(["fit", "pilot.csv", *model, "--cost", "0.1", "--validation-size"])
    assert f"A new trial of {fit.validation_size():,} patients" in capsys.readouterr().out

    (tmp_path / "own.py").write_text(
        f"exec(open({__file__!r}).read())\nown = Scenario(trial, formula='y ~ x', treatment='a')"
    )
    assert "3 simulated trials" in run("own.py:own", "--n", "100")
    assert "--risk 0.9 and --effect 0.2" in run(
        "--outcome", "binary", "--risk", ".9", "--effect", ".2", "--variation", "0"
    )
    assert "add --formula" in run("pilot.csv") and "is for a pilot" in run(*FLAGS, "--cluster", "site")
