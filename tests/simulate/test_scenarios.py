"""Any method on any design, scored by truths that are known in closed form."""

import json
import pickle
import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itrstat
from itrstat import simulate
from itrstat._base.markup import latex_table, with_error
from itrstat._compare import built_in
from itrstat.simulate import _replicate

run = partial(simulate.run, n=200, replicates=6, progress=False)
DATA = Path(__file__).parents[1] / "data"


def trial(rng, n):
    """The effect of the drug is x."""
    x, arm = rng.normal(size=n), rng.choice(["drug", "placebo"], n)
    data = pd.DataFrame({"x": x, "arm": arm, "y": 1 + (arm == "drug") * x + rng.normal(size=n), "w": 1 + 2.0 * (x > 0)})
    return data, pd.DataFrame({"drug": 1 + x, "placebo": 1.0})


def scenario(draw=trial, **options):
    return simulate.Scenario(draw, **{"formula": "y ~ x", "treatment": "arm", "treated": "drug", **options})


def too_high(X, a, y, new):
    return new[:, 0] + 0.5


def coin(X, a, y, new):
    return np.random.normal(size=len(new)) + y.mean() - 1  # noqa: NPY002


def partial_mean(cut):
    """E(x - cut)+."""
    return stats.norm.pdf(cut) - cut * stats.norm.sf(cut)


@pytest.mark.parametrize("maximize", [True, False])
@pytest.mark.parametrize("cost", [0, 0.7])
def test_the_scores_are_those_of_the_closed_form(maximize, cost):
    study = run(scenario(cost=cost, maximize=maximize), methods=["treat_none", "treat_all", too_high], n_test=40_000)
    scores, sign = study.scores.set_index("method"), 1 if maximize else -1
    best, cut = partial_mean(cost), cost - sign * 0.5  # of sign * x, where too_high starts to treat
    gained = partial_mean(cut) + (cut - cost) * stats.norm.sf(cut)
    np.testing.assert_allclose(scores["regret"], [best, best + cost, best - gained], atol=0.008)
    np.testing.assert_allclose(scores["value"], 1 + sign * np.array([0, -cost, gained]), atol=0.008)
    wrong = [stats.norm.sf(cost), stats.norm.cdf(cost), abs(stats.norm.cdf(cost) - stats.norm.cdf(cut))]
    np.testing.assert_allclose(scores["misclassified"], wrong, atol=0.004)
    assert scores["rmse"].isna().tolist() == [True, True, False]
    assert scores["rmse"]["too_high"] == pytest.approx(0.5)


def test_the_truth_follows_the_weights_and_the_control():
    weighted = run(scenario(weights="w"), methods="treat_all", n_test=40_000).scores
    assert weighted["misclassified"][0] == pytest.approx(0.25, abs=0.004)
    reversed_ = run(scenario(treated="placebo"), methods=lambda X, a, y, new: -new[:, 0]).scores
    assert reversed_[["regret", "rmse"]].to_numpy().max() < 1e-12


def test_several_arms_with_costs_and_a_censored_time():
    def three(rng, n):
        x, arm = rng.normal(size=n), rng.integers(3, size=n)
        hazards = np.exp(np.c_[x, 0 * x, -x])
        time, loss = rng.exponential(1 / hazards[range(n), arm]), rng.uniform(0.5, 4, n)
        return {"x": x, "arm": arm, "y": np.minimum(time, loss), "dead": time < loss}, np.exp(-hazards)

    def oracle(X, a, y, new, horizon):
        free = np.exp(-horizon * np.exp(np.c_[new, 0 * new, -new]))
        return free[:, [0, 2]] - free[:, [1]]

    options = {"control": 1, "cost": {0: 0.2, 2: 9}, "event": "dead", "horizon": 1, "target": "probability"}
    study = run(
        scenario(three, treated=None, **options), methods=[oracle, "efficient", "treat_all"], n=900, replicates=2
    )
    scores = study.scores.set_index("method")
    assert scores.index.tolist() == ["oracle", "efficient", "treat_all[0]", "treat_all[2]"]
    assert scores.loc["oracle", ["regret", "rmse"]].max() < 1e-12
    assert scores["regret"]["efficient"] < 0.02
    assert scores["regret"]["treat_all[2]"] > 8.9
    assert "oracle is not given the follow-up times or the events" in study.notes[1]
    assert "A cost of 9" in study.notes[0]


def test_our_fit_scores_the_same_by_name_by_options_and_as_a_learner():
    def by_hand(X, a, y, cost):
        return itrstat.fit_arrays(X, a, y, cost=cost, shrink=False)

    methods = {"name": "efficient", "empty": {}, "raw": {"shrink": False}, "by hand": by_hand}
    found = run(scenario(cost=0.3), methods=methods).scores[["regret", "rmse"]].to_numpy()
    np.testing.assert_allclose(found[[1, 3]], found[[0, 2]], rtol=1e-9)


def test_differences_are_paired_and_each_size_has_its_rows():
    study = run([scenario(), scenario(cost=1)], methods=["q_learning", coin], n=[100, 400])
    assert study.scores[["design", "n"]].drop_duplicates().to_numpy().tolist() == [
        [name, n] for name in ("trial", "trial 2") for n in (100, 400)
    ]
    each = study.replicate_scores.query("design == 'trial' and n == 400").pivot(index="replicate", columns="method")
    paired = each["regret"]["coin"] - each["regret"]["q_learning"]
    row = study.differences.query("design == 'trial' and n == 400 and against == 'q_learning'").iloc[0]
    assert (row["regret"], row["regret_mcse"]) == pytest.approx((paired.mean(), paired.sem()))
    assert [ax.get_title() for ax in study.plot().axes] == ["trial", "trial 2"]
    assert study.to_markdown("differences").count("\n") == 2 + 4
    assert "Monte Carlo" in str(pickle.loads(pickle.dumps(study))) and "<table" in study._repr_html_()
    with pytest.raises(itrstat.InputError, match="scores"):
        study.to_latex("table")


def test_a_failure_is_counted_and_scored_as_the_control():
    def fragile(X, a, y, new):
        if y.mean() > 1:
            raise ZeroDivisionError("oops")
        return new[:, 0]

    study = run(scenario(), methods={"fragile": fragile, "none": "treat_none", "never": lambda X, a, y: 1 / 0})
    each, scores = study.replicate_scores.set_index(["method", "replicate"]), study.scores.set_index("method")
    failed = each["error"]["fragile"] != ""
    assert 0 < failed.sum() == scores["failed"]["fragile"] < 6
    assert scores["regret"]["fragile"] == pytest.approx((each["regret"]["none"] * failed).mean())
    assert scores["failed"]["never"] == 6 and np.isnan(scores["regret"]["never"])
    assert "ZeroDivisionError: oops" in str(study)


def test_intervals_are_scored_and_unreadable_patients_are_owned_up_to():
    def with_gaps(rng, n):
        data, means = trial(rng, n)
        return data.assign(x=data["x"].mask(np.arange(n) % 4 == 0)), means

    def banded(X, a, y):
        return lambda new: pd.DataFrame({"estimate": new[:, 0] / 2, "conf_low": -1.0, "conf_high": 1.0})

    study = run(scenario(with_gaps), methods={"banded": banded, "keep": {"missing": "keep"}}, n_test=20_000)
    assert study.scores.loc[0, ["coverage", "width"]].tolist() == pytest.approx([0.683, 2], abs=0.01)
    assert study.scores["failed"].max() == 0
    assert "25% of the new patients" in study.notes[-1]


def test_a_population_can_be_drawn_afresh_for_each_replicate():
    def population(rng):
        shift = rng.normal(0, 5)

        def draw(rng, n):
            data, means = trial(rng, n)
            return data.assign(y=data["y"] + shift * (data["arm"] == "drug")), means + np.array([shift, 0])

        return scenario(draw)

    each = run(population, methods="q_learning").replicate_scores
    assert each["rmse"].max() < 0.5 < each["value"].std()


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (trial, "Scenario"),
        (scenario(lambda rng, n: trial(rng, n)[0]), "two tables"),
        (scenario(lambda rng, n: (trial(rng, n)[0], trial(rng, 5)[1])), "one row for each"),
        (scenario(lambda rng, n: (trial(rng, n)[0], np.zeros((n, 2)))), "named by the arm's label"),
        (scenario(lambda rng, n: (trial(rng, n)[0], {"drug": 0, "dummy": 0})), "true means have 'dummy'"),
        (scenario(lambda rng, n: (trial(rng, n)[0], {"drug": 0, "placebo": np.nan})), "missing or infinite"),
        (scenario(formula="y ~ age"), "'trial'.*'age'"),
        (lambda rng: 3, "must return a Scenario"),
    ],
)
def test_a_mistake_in_a_design_stops_the_study(design, words):
    with pytest.raises(itrstat.InputError, match=words):
        run(design)


def test_a_cases_truth_follows_its_options_and_its_method_is_used():
    cases = {"cost": {"cost": 1.0}, "less": {"maximize": False}, "other": {"treated": 0}, "paper": {"method": "paper"}}
    study = run(simulate.Design(beta=[1, -1], curve=lambda t: t, cases=cases), n=500)
    table, spread = study.table.set_index(["term", "case"]), np.sqrt(2)
    values = spread * np.array([partial_mean(1 / spread), -partial_mean(0), partial_mean(0), partial_mean(0)])
    np.testing.assert_allclose(table["truth"]["value"], values, atol=1e-3)
    np.testing.assert_allclose(table["truth"]["root1"], [1, 0, 0, 0], atol=1e-8)
    assert table["bias"].abs().max() < 0.12
    assert study.scores["method"].tolist() == ["efficient"] * 3 + ["paper"]
    np.testing.assert_allclose(study.scores["value"], values, atol=0.04)


def test_a_case_with_no_index_is_scored_and_has_no_row_in_the_papers_table():
    design = simulate.Design(beta=[1, -1], curve=lambda t: t, cases={"trees": {"method": "flexible"}})
    study = run(design, replicates=2)
    assert study.scores.loc[0, ["method", "error"]].tolist() == ["flexible", ""]
    assert study.scores["regret"][0] < 0.05 and study.table.empty


@pytest.fixture
def fitted(monkeypatch):
    """The method and number of each replicate that is run."""
    done, real = [], _replicate.run_replicate
    monkeypatch.setattr(
        _replicate, "run_replicate", lambda *given: done.append((given[0].label, given[-1])) or real(*given)
    )
    return done


def test_a_checkpoint_is_extended_and_refuses_what_has_changed(tmp_path, fitted):
    resume = partial(run, checkpoint=tmp_path / "study.jsonl", replicates=2)
    resume(scenario(), methods={"raw": {"shrink": False}})
    methods = {"raw": {"shrink": False}, "coin": coin}
    extended = resume(scenario(), methods=methods, n=[200, 300]).scores
    assert len(fitted) == 8
    fresh = run(scenario(), methods=methods, n=[200, 300], replicates=2).scores
    pd.testing.assert_frame_equal(*(one.filter(regex="^(?!seconds)") for one in (extended, fresh)))
    for design, options in (
        (scenario(cost=1), {"methods": methods}),
        (scenario(), {"methods": {"raw": {"shrink": True}}}),
        (scenario(), {"methods": {"coin": too_high}}),
        (scenario(), {"n_test": 500}),
    ):
        with pytest.raises(itrstat.InputError, match="belongs to a study"):
            resume(design, **options)


def test_a_checkpoint_notices_that_a_learner_was_edited(tmp_path):
    def study(slope):
        (path := tmp_path / f"version{slope}.py").write_text(f"def mine(X, a, y, new): return {slope} * new[:, 0]")
        return run(scenario(), methods=runpy.run_path(str(path))["mine"], checkpoint=tmp_path / "study.jsonl")

    assert study(1).scores.equals(study(1).scores)
    with pytest.raises(itrstat.InputError, match="another design or method"):
        study(2)


def test_a_version_1_checkpoint_resumes_and_is_scored_only_when_asked(tmp_path, fitted):
    (path := tmp_path / "study.jsonl").write_bytes((DATA / "study-v1.jsonl").read_bytes())
    resume = partial(run, 1, cases="I", n=500, replicates=3)
    study = resume(checkpoint=path)
    assert "beta2" in str(study) and fitted == [("efficient", 2)]
    assert json.loads(path.read_text().splitlines()[0])["version"] == 2
    assert study.scores["regret"][0] == resume(checkpoint=path).scores["regret"][0]
    assert len(fitted) == 3
    assert study.scores["regret"][0] == resume().scores["regret"][0]


def test_a_version_2_checkpoint_opens_for_good(tmp_path, fitted):
    (path := tmp_path / "study.jsonl").write_bytes(content := (DATA / "study-v2.jsonl").read_bytes())
    study = run(
        [scenario(), 1],
        cases="I",
        methods=["efficient", {"shrink": False}],
        n=[100, 200],
        replicates=2,
        checkpoint=path,
    )
    assert study.scores["rmse"].notna().sum() == 8 and len(study.table) == 20
    assert not fitted and path.read_bytes() == content


def test_a_method_that_is_not_installed_gets_a_row_and_is_not_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(built_in, "start_r", lambda: None)
    monkeypatch.setattr(built_in, "ask_r", lambda *_, **__: {"found": [0]})
    with pytest.warns(itrstat.ItrstatWarning, match="grf was not run"):
        study = run(scenario(), methods=["grf", "treat_all"], checkpoint=tmp_path / "study.jsonl")
    assert 'install.packages("grf")' in study.scores["error"][0]
    assert "grf" not in (tmp_path / "study.jsonl").read_text()
    assert len(study.plot().axes) == 1


@pytest.mark.slow
@pytest.mark.r
def test_workers_change_no_score_of_a_random_learner_in_either_language():
    def square(x):
        return x**2

    def draw(rng, n):
        x, a = rng.normal(size=n), np.random.randint(2, size=n)  # noqa: NPY002
        return {"x": x, "a": a, "y": a * x + rng.normal(size=n)}, {0: 0 * x, 1: x}

    def guess(X, a, y, new):
        return np.random.normal(y.mean(), size=len(new))  # noqa: NPY002

    methods = {"python": guess, "r": "function(x, a, y, new) rnorm(nrow(new)) + mean(y)"}
    design = simulate.Scenario(draw, formula="y ~ x + square(x)", treatment="a")
    one, two = (run(design, methods=methods, n_jobs=jobs).replicate_scores for jobs in (1, 2))
    assert one["error"].eq("").all()
    pd.testing.assert_frame_equal(one.drop(columns="seconds"), two.drop(columns="seconds"), check_exact=True)


def test_a_table_is_rounded_by_its_errors_and_escaped_for_latex():
    shown = [with_error(*pair) for pair in ((0.01234, 0.0012), (123.4, 27.0), (0.5, 0.0), (np.nan, np.nan))]
    assert shown == ["0.0123 (0.0012)", "123 (27)", "0.5", "-"]
    lines = latex_table(pd.DataFrame({"a_b": ["5% & up", "[x]"], "c": [-1.5, np.nan]})).splitlines()
    assert lines[0] == r"\begin{tabular}{lr}"
    assert lines[2:6] == [r"a\_b & c \\", r"\hline", r"5\% \& up & $-$1.5 \\", r"{[}x] & - \\"]
