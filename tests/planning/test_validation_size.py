"""The size of a trial that would confirm a rule, against the normal theory and against such trials."""

import math

import numpy as np
import pandas as pd
import pytest
from harm_trials import fit_both, harm_trial
from scipy import optimize, stats

import itrstat
from itrstat._inference.any_rule.validation_size import Gains, size_to_confirm

Z, BOTH = stats.norm.ppf(0.95), stats.norm.ppf(0.95) + stats.norm.ppf(0.8)


def size(estimate, doubt, variance, power=0.8):
    return size_to_confirm([Gains(np.array(estimate), np.diag(doubt), np.diag(variance))], power, lambda n: 1.0, 40)


def trial(n, seed=0, slope=0.4, treated=0.5):
    """The best rule treats where x is 1. Its gain over treating all is slope / 2, and over treating none 1."""
    rng = np.random.default_rng(seed)
    x, a = rng.integers(2, size=n), 1 * (rng.random(n) < treated)
    return pd.DataFrame({"x": x, "z": rng.normal(size=n), "a": a, "y": rng.normal(a * np.where(x, 2, -slope))})


def fit_to(data, **options):
    return itrstat.fit("y ~ x + z", data, treatment="a", **options)


def test_it_is_the_textbook_size_for_known_gains_and_the_assurance_for_doubtful_ones():
    assert size([0.05, 1.0], [0, 0], [2.0, 2.0]) == pytest.approx(BOTH**2 * 2 / 0.05**2, rel=0.01)
    both_must_pass = (Z + stats.norm.ppf(0.8**0.5)) ** 2 * 2 / 0.05**2
    assert size([0.05, 0.05], [0, 0], [2.0, 2.0]) == pytest.approx(both_must_pass, rel=0.01)

    def assurance(n):
        return stats.norm.cdf((0.05 - Z * np.sqrt(2 / n)) / np.sqrt(2 / n + 0.02**2)) - 0.8

    assert size([0.05], [0.02**2], [2.0]) == pytest.approx(optimize.brentq(assurance, 10, 1e6), rel=0.015)
    with pytest.warns(itrstat.ItrstatWarning, match="is only 69%"):
        assert size([0.05], [0.1**2], [2.0]) == math.inf


@pytest.mark.filterwarnings("ignore::itrstat.DiscreteIndexWarning")
def test_it_follows_the_allocation_and_the_dropout_whatever_the_studys_own():
    fit = fit_to(trial(40_000, treated=0.2), propensity=0.2)
    gain = itrstat.inference.held_out_value(fit).table.set_index("term")["estimate"]["gain_over_all"]
    for allocation, inverses in (([1, 1], 4), ({1: 1, 0: 2}, 4.5), (None, 6.25)):
        expected = BOTH**2 * (inverses / 2 + 0.04) / gain**2
        assert (
            0.97 < fit.validation_size(allocation=allocation) / expected < 1.1
        )  # the doubt and the models add a little
    assert fit.validation_size(dropout=0.2) == math.ceil(fit.validation_size() / 0.8)
    assert fit.validation_size(0.9) > fit.validation_size() == itrstat.plan(fit, 100, replicates=2).validation_size()


@pytest.mark.slow
def test_small_trials_of_that_size_have_that_power_although_their_outcome_models_are_poor():
    def study(n, seed):
        x, a = (rng := np.random.default_rng(seed)).normal(size=(n, 6)), rng.integers(2, size=n)
        return x, a, rng.normal(2 * np.sin(2 * x[:, 1]) + x[:, 2] * x[:, 3] + a * x[:, 0])

    fit, shown = itrstat.fit_arrays(*study(10_000, 0)), []
    n = fit.validation_size()
    for seed in range(1, 101):
        table = itrstat.inference.held_out_value(itrstat.validate(fit, study(n, seed))).table[-2:]
        shown.append((table["estimate"] > Z * table["std_error"]).all())
    assert 0.7 <= np.mean(shown) <= 0.9


def test_a_plan_gives_that_for_the_rule_that_its_trials_would_learn():
    plan = itrstat.plan(outcome="number", sd=1, effect=0.3, variation=0.6, covariates=2, n=[400, 3000], replicates=6)
    harmed = stats.norm.cdf(-0.5)
    gain = 0.6 * stats.norm.pdf(0.5) - 0.3 * harmed
    assert plan.validation_size() == pytest.approx(BOTH**2 * 4 * harmed / gain**2, rel=0.15)
    assert plan.validation_size(n=400) != plan.validation_size() == plan.validation_size(n=3000)
    with pytest.raises(itrstat.InputError, match="plan's sizes"):
        plan.validation_size(n=500)


@pytest.mark.filterwarnings("ignore::itrstat.DiscreteIndexWarning")
def test_a_card_a_net_benefit_and_clusters_have_sizes_and_one_arm_for_all_has_none():
    data = trial(4000)
    fit = fit_to(data)
    assert fit.simplify().validation_size() == pytest.approx(fit.validation_size(), rel=0.15)
    twice = pd.concat([data, data.assign(z=data["z"] + 0.01)]).reset_index(names="patient")
    assert fit_to(twice, cluster="patient").validation_size() == pytest.approx(2 * fit.validation_size(), rel=0.2)
    net = itrstat.net_benefit(*fit_both(harm_trial(6000)))
    gains = itrstat.inference.held_out_value(net).table[-2:]
    known = 6000 * (BOTH * gains["std_error"] / gains["estimate"]).max() ** 2
    assert 0.9 * known < net.validation_size() < 2 * known
    with pytest.warns(itrstat.ItrstatWarning, match="gives a = 0 to every patient"):
        assert fit_to(data, cost=5).validation_size() == math.inf
