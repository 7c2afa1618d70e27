"""A fold's brief fit, beside the whole estimator."""

import numpy as np
import pytest
from itrstat._estimators.efficient.brief import BriefEstimate

import itrstat
from itrstat._estimators.methods import refit
from itrstat._rule.kinds import effect_of

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


def estimate_of(effect, noise=np.random.Generator.standard_normal, outcome=np.positive, **options):
    random = np.random.default_rng(0)
    x, a = random.normal(size=(1000, 6)), random.random(1000) < 0.5
    y = outcome(x[:, 1] + a * effect(x) + noise(random, 1000))
    return itrstat.fit_arrays(x, a, y, **options)._analysis.estimate


@pytest.mark.parametrize("effect", [lambda x: 0.1 + 0.3 * x[:, 0], lambda x: 0.3 * (x[:, 2] ** 2 - 1)])
def test_on_the_same_rows_it_gives_nearly_the_whole_estimators_effect(effect):
    whole = estimate_of(effect)
    brief = refit(whole, whole.study, is_brief=True)
    assert whole.is_simple
    assert isinstance(brief, BriefEstimate)
    assert np.std(brief.fitted - whole.fitted) < 0.15 * np.std(whole.fitted)
    np.testing.assert_allclose(effect_of(brief).effect_of(whole.study.x), brief.fitted)


def test_it_is_not_used_where_any_step_that_it_leaves_out_mattered():
    def weak(x):
        return 0.2 * x[:, 0]

    assert estimate_of(weak).is_simple
    assert not estimate_of(lambda x: 2 * np.cos(x @ np.linspace(0.2, 0.7, 6))).is_simple
    assert not estimate_of(weak, noise=lambda random, n: random.standard_t(2, n)).is_simple
    assert not estimate_of(weak, outcome=lambda y: y > 0).is_simple
    assert not estimate_of(weak, shrink=False).is_simple
    assert not estimate_of(weak, bandwidth=1.0).is_simple
