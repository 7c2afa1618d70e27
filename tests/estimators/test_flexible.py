import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import itrstat
from itrstat import inference
from itrstat._working.boosting import Booster

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")


def two_scores(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 4))
    a, effect = rng.random(n) < expit(1.0 * (np.abs(x[:, 2]) > 1) - 0.4), 3 * np.sign(x[:, 0]) * (x[:, 1] > 0) + x[:, 3]
    return x, a, 3 * (np.abs(x[:, 2]) > 1) + a * effect + 0.7 * rng.normal(size=n), effect


@pytest.fixture(scope="module")
def study():
    return two_scores(1200, 0)


@pytest.fixture(scope="module")
def flexible(study):
    return itrstat.fit_arrays(*study[:3], method="flexible")


def test_it_learns_what_one_score_cannot_and_the_summary_points_to_it(study, flexible):
    new, *_, effect = two_scores(3000, 1)
    single, default = (itrstat.fit_arrays(*study[:3], shared_index=shared) for shared in (True, None))
    assert np.std(flexible.predict(new) - effect) < 0.9 * np.std(default.predict(new) - effect)
    assert np.std(flexible.predict(new) - effect) < 0.5 * np.std(single.predict(new) - effect)
    assert 'method="flexible" could do better' in " ".join(single.summary().verdict)
    assert flexible.summary().personalising_helps
    assert "if the predicted benefit is above zero" in flexible.summary().rule


def test_plain_trees_predict_as_lightgbm_does_and_no_leaf_is_small(study):
    x, _, y, _ = study
    folds = np.arange(len(y)) % 5
    even = Booster(x, folds).fit(y, np.ones(len(y)))
    for fold, trees in enumerate(even.trees()):
        np.testing.assert_allclose(trees.sum_at(x[folds == fold]), even.out_of_fold[folds == fold], atol=1e-9)
    trees = Booster(x, folds).fit(y, np.exp(2 * x[:, 0])).trees()[0]  # such weights fool LightGBM's own count
    numbered = replace(trees, value=np.where(trees.column < 0, np.arange(len(trees.value)), trees.value))
    for root in trees.roots:
        leaves = replace(numbered, roots=np.array([root])).sum_at(x[folds != 0])
        assert np.unique(leaves, return_counts=True)[1].min() >= 20


@pytest.mark.slow
def test_a_saved_rule_predicts_without_lightgbm(study, flexible, tmp_path):
    flexible.save(tmp_path / "rule.json")
    rule = itrstat.load(tmp_path / "rule.json")
    np.testing.assert_array_equal(rule.recommend(study[0], budget=0.2), flexible.recommend(study[0], budget=0.2))
    assert str(rule.summary()) == str(flexible.summary())
    assert rule.plot().has_data()
    script = "import sys; sys.modules['lightgbm'] = None; import itrstat; "
    script += "print(itrstat.load('rule.json').predict([1, 1, 0, 0])[0])"
    assert (
        float(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path))
        == flexible.predict([1, 1, 0, 0])[0]
    )


def test_without_lightgbm_the_error_says_what_to_install(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    with pytest.raises(itrstat.DependencyError, match="pip install lightgbm"):
        itrstat.fit_arrays(*study[:3], method="flexible")


def test_what_needs_an_index_says_what_to_use_instead(study, flexible):
    names = ("index", "curve", "roots", "value", "robustness", "single_index_check")
    calls = [getattr(inference, name) for name in names] + [
        lambda fit: fit.coef, lambda fit: fit.anchor, lambda fit: fit.tidy(), lambda fit: fit.plot_cv(),
    ]  # fmt: skip
    for call in calls:
        with pytest.raises(itrstat.InputError, match=r'needs a single index.*method="efficient"'):
            call(flexible)
    with pytest.raises(itrstat.InputError, match="anchor= belongs to a single index"):
        itrstat.fit_arrays(*study[:3], method="flexible", anchor="x1")


def test_it_takes_weights_clusters_a_cost_and_a_budget(study):
    x, a, y, effect = study
    options = {"weights": 1 + (x[:, 0] > 0), "cluster": np.arange(1200) // 6, "cost": 1, "maximize": False}
    fit = itrstat.fit_arrays(x, a, -y, method="flexible", **options)
    assert np.mean(fit.recommend(x) == (effect > 1)) > 0.9
    assert 0.18 < np.average(fit.recommend(x, budget=0.2), weights=options["weights"]) <= 0.2
    assert np.isnan(fit.predict([np.nan, 0, 0, 0]))


def test_on_one_score_it_is_about_the_index(bowl):
    single, flexible = (itrstat.fit_arrays(*bowl, method=method) for method in ("efficient", "flexible"))
    assert np.mean(single.recommend(bowl.X) == flexible.recommend(bowl.X)) > 0.97


def test_a_lightgbm_that_cannot_be_loaded_names_what_it_needs(monkeypatch, tmp_path, line):
    (tmp_path / "lightgbm.py").write_text('raise OSError("libgomp.so.1: cannot open shared object file")')
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lightgbm", raising=False)
    with pytest.raises(itrstat.DependencyError, match="libgomp1"):
        itrstat.fit_arrays(*line, method="flexible")
