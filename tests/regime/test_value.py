"""The value of a regime and of the fixed ones, against formulas written out by hand."""

from itertools import product

import numpy as np
import pytest
from staged_trials import TWO, two_stages

from itrstat import Stage, fit_stages, inference
from itrstat._api.regime import regime_analysis
from itrstat._regime.fixed import fixed_regimes
from itrstat._regime.scores import SequentialScores

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
KNOWN = [
    Stage(one.formula, treatment=one.treatment, eligible=one.eligible, propensity=f"p{k}")
    for k, one in enumerate(TWO, 1)
]
PATHS = list(product((0, 1), repeat=2))


def by_hand(d, weights, first, second, cost=0.0):
    """Augmented weighting, stage by stage, in which each outcome model is the mean of a path."""

    def step(score, path, followed, chance):
        mean = np.average(score[path & followed], weights=weights[path & followed])
        return np.where(path, mean + followed / chance * (score - mean), score)

    on_first = (d.a1 == first).to_numpy()
    faced = on_first & (d.goes_on == 1).to_numpy()
    score = step(d.y.to_numpy(), faced, (d.a2 == second).to_numpy(), (d.p2 if second else 1 - d.p2).to_numpy())
    score = step(
        score - faced * cost * second, np.ones(len(d), bool), on_first, (d.p1 if first else 1 - d.p1).to_numpy()
    )
    return np.average(score, weights=weights) - cost * first


def test_a_fixed_regimes_value_and_influence_are_those_by_hand():
    d = two_stages(400, confounding=0.6).assign(weight=lambda d: 1 + d.w**2)
    regime = fit_stages(d, outcome="y", stages=KNOWN, baseline="constant", weights="weight", cost=0.2)
    result, weights = inference.held_out_value(regime), d.weight.to_numpy()

    def values(weights):
        return np.array([by_hand(d, weights, *path, cost=0.2) for path in PATHS])

    np.testing.assert_allclose(result.table["estimate"][1:5], values(weights), atol=1e-8)
    for row in range(0, 400, 37):
        derivative = (values(weights * (1 + 1e-6 * (np.arange(400) == row))) - values(weights)) / 1e-6
        np.testing.assert_allclose(result.influence[row, 1:5] / 400, derivative, atol=1e-6)


def test_with_no_covariates_it_is_the_mean_of_the_paths_means():
    d = two_stages()
    regime = fit_stages(d, outcome="y", stages=TWO, baseline="constant", propensity="constant")
    expected = []
    for first, second in PATHS:
        own = d[d.a1 == first]
        share = own.goes_on.mean()
        expected.append(share * own.y[own.a2 == second].mean() + (1 - share) * own.y[own.goes_on == 0].mean())
    np.testing.assert_allclose(inference.held_out_value(regime).table["estimate"][1:5], expected, atol=1e-8)


def test_the_smoothers_are_ridges_fitted_without_each_fold():
    analysis = regime_analysis(fit_stages(two_stages(300), outcome="y", stages=TWO))
    offers, folds = analysis.induction.offers, analysis.everyone[1]
    plans = [one.decisions(offers, 300) for one in fixed_regimes(analysis.cohort, offers)[0]]
    for step in SequentialScores.of(analysis.induction, folds, np.stack(plans, axis=2)).steps:
        means, rng = step.means, np.random.default_rng(0)
        np.testing.assert_allclose(means.smooth(means.study.y[:, None])[:, :, 0], means.fitted, atol=1e-8)
        outcomes, derivative = rng.normal(size=(means.study.n, 1)), rng.normal(size=(means.study.n, 2, 1))
        assert np.sum(derivative * means.smooth(outcomes)) == pytest.approx(
            np.sum(means.in_outcomes(derivative) * outcomes)
        )
        changed = means.smooth(outcomes + 9 * (folds[step.rows] == 0)[:, None])
        np.testing.assert_allclose(
            changed[folds[step.rows] == 0], means.smooth(outcomes)[folds[step.rows] == 0], atol=1e-8
        )


@pytest.mark.parametrize(
    ("stages", "options", "is_right"),
    [
        (KNOWN, {"baseline": "constant"}, True),
        (TWO, {"propensity": "constant"}, True),
        (TWO, {"propensity": "constant", "baseline": "constant"}, False),
    ],
)
def test_either_set_of_working_models_will_do(stages, options, is_right):
    d = two_stages(20_000, first=lambda d: 0.2, second=lambda d: 0 * d.z, confounding=0.8)
    table = inference.held_out_value(fit_stages(d, outcome="y", stages=stages, **options)).table[1:5]
    assert (np.abs(table["estimate"] - [0, 0, 0.35, 0.35]) < 3.5 * table["std_error"]).all() == is_right


def test_noise_is_not_shown_to_help_and_a_real_gain_is():
    def grade(seed, **effects):
        return fit_stages(two_stages(500, seed, **effects), outcome="y", stages=TWO).summary().grade

    assert sum(grade(seed, first=lambda d: -0.15, second=lambda d: 0 * d.z) == "shown" for seed in range(12)) <= 1
    assert grade(0, first=lambda d: 1.5 * d.x) == "shown"


def test_clusters_stay_whole_and_copies_add_nothing():
    d = two_stages(400)
    copies = d.loc[d.index.repeat(3)].assign(patient=lambda d: d.index).reset_index(drop=True)
    options = {"outcome": "y", "stages": KNOWN, "baseline": "constant"}
    one, three = (
        inference.held_out_value(r)
        for r in (fit_stages(d, **options), fit_stages(copies, cluster="patient", **options))
    )
    assert (np.ptp(three.terms["fold"].reshape(-1, 3), axis=1) == 0).all()
    np.testing.assert_allclose(three.table["std_error"][1:5], one.table["std_error"][1:5], rtol=0.01)
