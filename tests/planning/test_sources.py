"""The trials that a plan draws have the figures that were given, or resemble the pilot."""

import numpy as np
import pytest
from harm_trials import fit_both, harm_trial
from outcome_trials import KINDS, fit_kind, outcome_trial
from scipy import stats

import itrstat
from itrstat._api.fit import analysis_of
from itrstat._planning.figures import from_figures
from itrstat._planning.trials import from_pilot
from itrstat._working.unbiased import with_unbiased_outcome

N = 200_000
BINARY = {"outcome": "binary", "risk": 0.3, "effect": -0.05, "variation": 0.06}


def large(trials, n=N):
    return trials.trial(np.random.default_rng(0), n, trials.truths[0])


def drawn(allocation=None, dropout=0.0, **figures):
    return large(from_figures(figures, allocation, dropout)[0])


def by_arm(study, values):
    return [values[study.a == arm].mean() for arm in np.unique(study.a)]


def c_statistic(study, event):
    control, score = study.a == 0, study.x[:, 1:6].sum(axis=1)
    found = stats.mannwhitneyu(score[control & event], score[control & ~event]).statistic
    found /= (control & event).sum() * (control & ~event).sum()
    return max(found, 1 - found)


def r_squared(study):
    """By a cubic in the covariates that predict the outcome."""
    score, y = study.x[study.a == 0, 1:6].sum(axis=1), study.y[study.a == 0]
    return np.polyval(np.polyfit(score, y, 3), score).var() / y.var()


def test_a_binary_outcome_has_its_risks_its_c_statistic_and_its_design():
    study = drawn(**BINARY, c_statistic=0.75, allocation=[1, 3], dropout=0.2)
    assert by_arm(study, study.y) == pytest.approx([0.3, 0.25], abs=0.006)
    assert c_statistic(study, study.y == 1) == pytest.approx(0.75, abs=0.008)
    assert (study.n / N, study.a.mean()) == pytest.approx((0.8, 0.75), abs=0.003)


def test_a_number_has_its_spread_and_each_treatment_its_own_effect_and_modifier():
    study = drawn(outcome="number", sd=10, effect=[1, -2], variation=[3, 0], modifiers=2)
    assert study.y[study.a == 0].std() == pytest.approx(10, rel=0.01)
    for arm, (effect, variation) in enumerate([(1, 3), (-2, 0)], 1):
        design = np.c_[np.ones(study.n), study.x][study.a == arm]
        level, *slopes = np.linalg.lstsq(design, study.y[study.a == arm], rcond=None)[0]
        assert (level, np.linalg.norm(slopes[:2])) == pytest.approx((effect, variation), abs=0.15)
    assert r_squared(drawn(outcome="number", sd=3, effect=0, variation=1, r_squared=0.4)) == pytest.approx(
        0.4, abs=0.01
    )


def test_a_time_has_its_incidences_its_hazard_ratio_and_its_losses():
    figures = {"outcome": "time", "risk": 0.3, "ratio": 0.7, "variation": 0}
    study = drawn(**figures)
    assert by_arm(study, study.outcome.follow_up.happened) == pytest.approx([0.3, 1 - 0.7**0.7], abs=0.005)
    study = drawn(**figures, competing=0.25, c_statistic=0.7)
    times = study.outcome.follow_up
    assert (by_arm(study, times.happened)[0], by_arm(study, times.competed)[0]) == pytest.approx((0.3, 0.25), abs=0.005)
    assert c_statistic(study, times.happened) == pytest.approx(0.7, abs=0.008)
    times = drawn(**figures, dropout=0.2).outcome.follow_up
    staying = stats.ecdf(stats.CensoredData.right_censored(times.time, ~times.lost)).sf.evaluate(1.0)
    assert len(times.time) == N and staying == pytest.approx(0.8, abs=0.004)
    study = drawn(outcome="time", risk=0.5, effect=3, variation=2, target="mean", horizon=60)
    assert by_arm(study, study.y) == pytest.approx(30 / np.log(2) + np.array([0, 3]), abs=0.2)


def test_a_count_and_ordered_levels_have_their_distributions():
    study = drawn(outcome="count", rate=2, dispersion=0.5, ratio=0.8, variation=0)
    assert by_arm(study, study.y) == pytest.approx([2, 1.6], rel=0.01)
    assert study.y[study.a == 0].var() == pytest.approx(2 + 0.5 * 4, rel=0.03)
    assert r_squared(drawn(outcome="count", rate=2, effect=0, variation=0, r_squared=0.2)) == pytest.approx(
        0.2, abs=0.015
    )
    study = drawn(outcome="ordinal", probabilities=[0.1, 0.5, 0.4], effect=0.1, variation=0.1, r_squared=0.3)
    assert np.bincount(study.outcome.codes[study.a == 0]) / (N / 2) == pytest.approx([0.1, 0.5, 0.4], abs=0.005)
    assert (np.diff(by_arm(study, study.y)).item(), r_squared(study)) == pytest.approx((0.1, 0.3), abs=0.01)


def test_the_variation_is_beyond_that_of_a_constant_ratio():
    def effects(variation):
        trials = from_figures(BINARY | {"variation": variation, "c_statistic": 0.8}, None, 0)[0]
        return np.diff(trials.law.mean(trials.truths[0]))

    assert effects(0).std() > 0.015 and (effects(0.06) - effects(0)).std() == pytest.approx(0.06)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"risk": 0.9, "effect": 0.2}, "risk=0.9 and effect=0.2 give a risk of 1.1"),
        ({"outcome": "time", "effect": -0.4}, "risk=0.3 and effect=-0.4 give a risk of -0.1"),
        ({"outcome": "time", "competing": 0.8}, "risk=0.3 and competing=0.8 add up to 1.1"),
        ({"outcome": "time", "target": "mean", "horizon": 5, "effect": 2}, "effect=2 .* horizon=5"),
        ({"risk": 30}, "risk, which is a probability"),
        ({"variation": 0.45}, "variation=0.45 cannot hold with a risk of 0.25"),
        ({"variation": -0.1}, "variation=-0.1"),
        ({"variation": None}, "variation="),
        ({"ratio": 0.8}, "average effect once"),
        ({"c_statistic": 0.4}, "c_statistic must be"),
        ({"c_statistic": 0.99}, "c_statistic=0.99 is too high for risk=0.3"),
        ({"covariates": 2, "modifiers": 2, "c_statistic": 0.7}, "covariates=2 is too few for modifiers=2"),
        ({"effect": [-0.1, 0], "variation": [0, 0, 0]}, "effect has 2, variation has 3"),
        ({"sd": 1}, "has no figure 'sd'"),
        ({"outcome": "count", "risk": None}, "needs rate="),
        ({"outcome": "count", "risk": None, "rate": 1, "effect": -2}, "rate=1 and effect=-2 give a mean count of -1"),
        ({"outcome": "ordinal", "risk": None, "probabilities": [0.5, 0.4]}, "add up to 0.9"),
        ({"outcome": "number", "risk": None, "sd": 1, "effect": None, "ratio": 2}, "is a difference"),
        ({"outcome": None}, "give outcome="),
        ({"allocation": [1, 1, 1]}, "each of the 2 arms"),
    ],
)
def test_figures_that_cannot_hold_are_named(change, message):
    with pytest.raises(itrstat.InputError, match=message):
        itrstat.plan(**BINARY | change)


OTHER_PILOTS = {
    "number": lambda data: itrstat.fit("whole ~ x + z", data, treatment="a", weights="w", cost="years"),
    "yes/no": lambda data: itrstat.fit("I(whole > 0) ~ x + z", data, treatment="a", scale="absolute", propensity=0.5),
    "mean time": lambda data: itrstat.fit("time ~ x + z", data, treatment="a", event="cause > 0", horizon=30),
    "yes/no, some missing": lambda data: itrstat.fit(
        "y ~ x + z", data.assign(y=np.sign(data["score"])), treatment="a", missing="keep"
    ),
}


@pytest.mark.parametrize("kind", [*KINDS, *OTHER_PILOTS])
def test_a_pilots_trials_have_the_drawn_means_and_the_pilots_noise(kind):
    data = outcome_trial(2000)
    fit = fit_kind(kind, data) if kind in KINDS else OTHER_PILOTS[kind](data)
    pilot = analysis_of(fit).study
    trials = from_pilot(analysis_of(fit), 40, 0, np.array([0.5, 0.5]), 0.0)
    study, truths = (
        with_unbiased_outcome(large(trials, 20_000), trials.prepared.settings),
        trials.law.mean(trials.truths),
    )
    error = pilot.y.std() / np.sqrt(study.n / 2)
    assert by_arm(study, study.y) == pytest.approx(truths[0].mean(axis=0), abs=3.5 * error)
    assert study.y.std() == pytest.approx(pilot.y.std(), rel=0.15)
    for words, counted in study.outcome.tallies(study.y).items():
        assert counted.mean() == pytest.approx(pilot.outcome.tallies(pilot.y)[words].mean(), rel=0.1)
    average, effects = itrstat.inference.average_effect(fit).table.iloc[0], pilot.mean(np.diff(truths)[..., 0].T)
    assert effects.mean() == pytest.approx(average["estimate"], abs=1.5 * average["std_error"])
    assert 0.5 < effects.std() / average["std_error"] < 1.5
    assert not itrstat.plan(fit, 300, replicates=2, dropout=0.1).table["failed"].any()


def test_several_arms_keep_their_labels_whichever_is_the_largest():
    data = harm_trial(1500, arms=3).query("arm == 'high' or age > 60")
    fit = itrstat.fit("bleed ~ egfr", data, treatment="arm", control="placebo", maximize=False, cost={"drug": -0.1})
    trials = from_pilot(analysis_of(fit), 20, 0, np.full(3, 1 / 3), 0.0)
    means = trials.law.mean(trials.truths).mean(axis=(0, 1))
    assert means == pytest.approx(fit.predict_outcomes(data).mean().to_numpy(), abs=0.02)
    plan = itrstat.plan(fit, 400, replicates=2, allocation={"drug": 1, "high": 1, "placebo": 2})
    assert "50% to placebo, 25% to drug" in plan.notes[-1] and not plan.table["failed"].any()


def test_the_luckiest_of_many_pilots_without_variation_promises_less_than_it_seems_to():
    rng, pilots = np.random.default_rng(0), []
    for _ in range(20):
        x, a, y = rng.normal(size=(300, 8)), rng.integers(2, size=300), rng.normal(size=300)
        slopes = [np.polyfit(column, 2 * (2 * a - 1) * y, 1)[0] for column in x.T]
        pilots.append((np.abs(slopes).max(), x, a, y))
    seeming, *data = max(pilots, key=lambda one: one[0])
    trials = from_pilot(analysis_of(itrstat.fit_arrays(*data)), 200, 0, np.array([0.5, 0.5]), 0.0)
    spreads = np.diff(trials.law.mean(trials.truths)).std(axis=(1, 2))
    assert np.quantile(spreads, 0.1) < seeming / 2 and np.median(spreads) < 0.9 * seeming


def test_what_cannot_be_a_pilot_is_refused_with_its_remedy(tmp_path):
    benefit, harm = fit_both(harm_trial())
    benefit.save(tmp_path / "rule.json")
    for source, message in (
        (itrstat.net_benefit(benefit, harm), "two outcomes"),
        (benefit.simplify(), "small rule came from"),
        (itrstat.load(tmp_path / "rule.json"), "Fit the pilot again"),
        (fit_kind("count", cluster="site"), "has clusters"),
        (fit_kind("count", outcome_trial(arms=3))[1], "one arm of several"),
    ):
        with pytest.raises(itrstat.InputError, match=message):
            itrstat.plan(source)
