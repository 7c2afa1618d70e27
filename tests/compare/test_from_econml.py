"""What docs/from-grf.md says of EconML is so."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import itrstat
from itrstat import inference

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
PAGE = (Path(__file__).parents[2] / "docs/from-grf.md").read_text()


@pytest.fixture(scope="module")
def study():
    """Forty sites were randomised, and they differ in their outcomes."""
    rng, site = np.random.default_rng(0), np.repeat(np.arange(40), 25)
    data = pd.DataFrame({"age": rng.normal(size=1000), "sex": rng.integers(0, 2, 1000), "site": site, "arm": site % 2})
    return data.assign(y=data.age + 0.8 * data.arm + rng.normal(size=40)[site] + rng.normal(size=1000))


def forest_of(data, **options):
    from econml.dml import CausalForestDML

    models = {"model_y": LinearRegression(), "model_t": LogisticRegression()}
    forest = CausalForestDML(discrete_treatment=True, n_jobs=1, random_state=0, **models)
    return forest.fit(data.y, data.arm, X=data[["age", "sex"]], **options)


def fit_of(data, **options):
    return itrstat.fit("y ~ age + sex", data, treatment="arm", **options)


def test_every_call_on_a_forest_or_a_fit_runs(study):
    calls = re.findall(r"`((?:forest|fit|inference)\.[^`]+)`", PAGE)
    names = {"forest": forest_of(study), "fit": fit_of(study), "inference": inference, "new": study[["age", "sex"]][:3]}
    assert len(calls) > 15
    for call in calls:
        assert eval(call, names) is not None, call


def test_the_doubly_robust_average_and_the_two_robustness_values_correspond(study):
    forest, fit = forest_of(study), fit_of(study)
    ours, average = inference.sensitivity(fit).table.iloc[0], inference.average_effect(fit).table.iloc[0]
    assert (forest.ate_[0], forest.ate_stderr_[0]) == pytest.approx((average.estimate, average.std_error), abs=0.02)
    assert forest.robustness_value(interval_type="theta") == pytest.approx(ours.robustness_value, abs=0.02)
    assert forest.robustness_value() == pytest.approx(ours.robustness_value_low, abs=0.02)
    assert ours.robustness_value - ours.robustness_value_low > 0.04


def test_groups_leave_the_standard_error_as_if_there_were_no_clusters(study):
    clustered = inference.average_effect(fit_of(study, cluster="site")).table.std_error[0]
    assert forest_of(study, groups=study.site).ate_stderr_[0] < clustered / 2
