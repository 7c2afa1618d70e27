"""A term's posterior, against the normal model written out with its n-by-n covariance."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from itrstat._terms.covariates import Block, Covariates
from itrstat._terms.evidence import SIZE_PRIOR, SIZES
from itrstat._terms.families import chance_of_set
from itrstat._terms.patterns import Patterns
from itrstat._terms.sums import centred
from itrstat._terms.table import Table
from itrstat._working.priors import EFFECT

N, NOISE = 120, 1.3
RNG = np.random.default_rng(0)
X = np.column_stack([RNG.normal(size=(N, 3)) + RNG.normal(size=(N, 1)), np.eye(4)[RNG.integers(0, 4, N)][:, 1:]])
WEIGHTS = RNG.uniform(0.5, 1.5, N)
COVARIATES = Covariates(X, [Block.of(X, np.arange(3, 6))])
TABLE = Table(COVARIATES, EFFECT.families, WEIGHTS, N, np.full(4, 0.25), np.zeros(7), np.ones(8))


def about_mean(values):
    return values - WEIGHTS @ values / WEIGHTS.sum()


def posterior(name, y, patterns=None):
    families = [one for one in TABLE.fixed if one.name == name]
    gradient = centred(WEIGHTS[:, None] * y, WEIGHTS)
    return TABLE.posterior(families, gradient, NOISE, patterns or Patterns.free(y.shape[1]), 0.5)


def plain_posterior(designs, log_priors, y):
    """The log Bayes factor, and the term's mean and variance if there is one. Each design's slopes are exchangeable."""
    noise, y, logs, means, squares = np.diag(NOISE / WEIGHTS), about_mean(y), [], [], []
    for design, log_prior in zip(designs, log_priors, strict=True):
        for size, chance in zip(SIZES, SIZE_PRIOR, strict=True):
            signal = about_mean(design) @ about_mean(design).T * size**2 * NOISE * N / WEIGHTS.sum()
            densities = [stats.multivariate_normal(cov=cov).logpdf(y.T).sum() for cov in (noise + signal, noise)]
            gain = np.linalg.solve(signal + noise, signal)
            logs.append(log_prior + np.log(chance) + densities[0] - densities[1])
            means.append(gain.T @ y)
            squares.append(means[-1] ** 2 + np.diag(signal - signal @ gain)[:, None])
    mean, square = (np.tensordot(special.softmax(logs), each, 1) for each in (means, squares))
    return special.logsumexp(logs), mean, square - mean**2


def with_unit_variance(design):
    return design / np.sqrt(WEIGHTS @ about_mean(design) ** 2 @ np.ones(design.shape[1]) / WEIGHTS.sum())


def models_of(name):
    z, family = COVARIATES.z.T, next(one for one in TABLE.fixed if one.name == name)
    designs = {
        "line": list(z.T[:, :, None]),
        "line in all": [with_unit_variance(z * [1, 1, 1, 0.5, 0.5, 0.5, 0.5])],
        "levels": [with_unit_variance(1.0 * (z[:, 3:] > 0))],
    }
    return designs[name], family.log_prior


def outcome(contrasts):
    return 0.5 * X[:, [0]] - X[:, [4]] + np.random.default_rng(1).normal(size=(N, contrasts))


@pytest.mark.parametrize("contrasts", [1, 2])
@pytest.mark.parametrize("name", ["line", "line in all", "levels"])
def test_the_evidence_and_the_mean_are_those_of_the_normal_model(name, contrasts):
    y = outcome(contrasts)
    found, (log_bayes_factor, mean, _) = posterior(name, y), plain_posterior(*models_of(name), y)
    assert found.log_bayes_factor == pytest.approx(log_bayes_factor)
    np.testing.assert_allclose(found.mean()[0].values, found.probability * mean, atol=0.003)


@pytest.mark.parametrize("name", ["line", "line in all"])
def test_the_draws_have_that_mean_and_variance(name):
    y, random = outcome(1), np.random.default_rng(0)
    found, (_, mean, variance) = posterior(name, y), plain_posterior(*models_of(name), y)
    draws = np.array([found.draw(random).values for _ in range(2000)])
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(variance)).max() < 0.1
    assert np.median(draws.var(axis=0) / variance) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("place", range(len(TABLE.fixed)))
def test_every_models_shapes_are_orthonormal_and_its_sums_are_against_them(place):
    family, gradient = TABLE.fixed[place].family, centred(outcome(1), WEIGHTS)
    sums, slack = family.sums(gradient), 0.25 if TABLE.fixed[place].name == "pair" else 1e-6  # whose steps rise slowly
    for model in np.flatnonzero(np.isfinite(family.log_prior))[::37]:
        used = np.flatnonzero(family.variances[:, model] > 1e-6)
        each = np.eye(len(sums))[used][:, None, :, None]
        shapes = about_mean(np.hstack([family.combined(np.array([model]), one)[1] for one in each]))
        np.testing.assert_allclose(shapes.T * WEIGHTS @ shapes / WEIGHTS.sum(), np.eye(len(used)), atol=slack)
        np.testing.assert_allclose(shapes.T @ gradient, sums[used, :, model], atol=1e-6)


def test_no_table_has_more_than_the_whole_prior():
    assert sum(EFFECT.families.values()) == pytest.approx(1)
    assert 0.4 < sum(np.exp(one.log_prior).sum() for one in TABLE.fixed) < 1


@pytest.mark.parametrize("size", [2, 3])
def test_the_chances_of_all_sets_add_up_to_one(size):
    shares = np.random.default_rng(0).dirichlet(np.ones(6))
    assert chance_of_set(shares, np.array(list(combinations(range(6), size)))).sum() == pytest.approx(1)
