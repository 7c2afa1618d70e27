"""What the user declares is held against the data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstat
from itrstat import DataWarning, Stage

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning", "error::itrstat.DataWarning")


def study(n=1500, seed=0, chance=lambda data: expit(0.9 * data.u)):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "u"])
    data["p"] = chance(data)
    data["a"], data["b"] = 1 * (rng.random(n) < data.p), rng.integers(0, 2, n)
    data["y"] = data.a * (0.3 * data.z - 0.3) + data.u + rng.normal(size=n)
    return data.assign(q=1 - data.p, flag=1 * (data.y > 0), time=np.exp(data.y), seen=1 * (rng.random(n) < 0.8))


def fit(data, formula="y ~ x + z", **options):
    return itrstat.fit(formula, data, **{"treatment": "a"} | options)


@pytest.mark.parametrize("propensity", ["q", {0: "p", 1: "q"}])
def test_the_other_arms_propensity_undermines_the_verdict(propensity):
    with pytest.warns(DataWarning, match="contradict the propensity.*not of the other arm"):
        summary = fit(study(), propensity=propensity).summary()
    assert summary.grade == "unclear" and "contradict" in summary.advice
    assert fit(study(), propensity="p").summary().grade in ("shown", "likely")


def test_an_equal_chance_in_a_trial_of_two_to_one_is_doubted_wherever_it_is_given():
    data, message = study(300, chance=lambda data: 2 / 3), "a = 1 to 50% of the patients, but 6.% got it"
    with pytest.warns(DataWarning, match=message):
        fit(data, propensity=0.5)
    with pytest.warns(DataWarning, match=message):
        itrstat.validate(fit(study(seed=1), propensity="p"), data, propensity=0.5)
    with pytest.warns(DataWarning, match=message):
        itrstat.fit_stages(data, outcome="y", stages=[Stage("~ x", treatment=name) for name in "ba"], propensity=0.5)
    with pytest.warns(DataWarning, match=message):
        itrstat.compare("y ~ x", data, treatment="a", propensity=0.5, methods=["efficient"])
    fit(data, propensity=2 / 3)


def test_two_of_several_arms_with_each_others_propensity_are_doubted():
    data = study().assign(a=np.random.default_rng(1).choice(list("ABC"), 1500, p=[0.5, 0.3, 0.2]))
    with pytest.warns(DataWarning, match="Each arm must have its own"):
        fit(data, control="A", propensity={"A": 0.3, "B": 0.5, "C": 0.2})
    fit(data, control="A", propensity={"A": 0.5, "B": 0.3, "C": 0.2})


@pytest.mark.parametrize("propensity", [0.5, "constant"])
def test_a_study_that_is_called_randomised_but_is_not_names_the_covariate(propensity):
    with pytest.warns(DataWarning, match="differ in 'u' by far more"):
        fit(study(), "y ~ x + u", propensity=propensity)


def test_a_discrepancy_that_is_significant_but_trifling_is_let_pass():
    fit(study(40_000, chance=lambda data: 0.515), propensity=0.5)


@pytest.mark.parametrize(
    "weights",
    [
        lambda data: np.where(data.a, 1 / data.p, 1 / data.q),
        lambda data: np.where(data.a, 0.5 / data.p, 0.5 / data.q).clip(0, 3),
        lambda data: np.where(data.a, 1, data.p / data.q),
        lambda data: np.where(data.a, data.q, data.p),
    ],
    ids=["inverse", "stabilised and trimmed", "for the treated", "overlap"],
)
def test_weights_that_balance_the_arms_are_doubted(weights):
    with pytest.warns(DataWarning, match="weights even out"):
        fit(study(), "y ~ z + u", weights=weights(study()))


@pytest.mark.parametrize("weights", [lambda data: np.exp(data.u / 2), lambda data: 1 + 2 * data.a])
def test_sampling_weights_are_not(weights):
    fit(study(), "y ~ z + u", weights=weights(study()))


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("flag", {"cost": 5}, "5 percentage points are cost=0.05"),
        ("flag", {"cost": {1: 1}}, "cost=0.01"),
        ("time", {"cost": 5, "event": "seen", "horizon": 1, "target": "probability"}, "cost=0.05"),
        ("time", {"cost": 30, "event": "seen", "horizon": 1}, "own units"),
        ("y", {"cost": -2000}, "own units"),
    ],
)
def test_a_cost_that_no_effect_could_reach_is_doubted(outcome, options, message):
    with pytest.warns(DataWarning, match=message):
        fit(study(), f"{outcome} ~ x + z", **options)
    fit(study(), f"{outcome} ~ x + z", **options | {"cost": 0.05})


def is_doubted(left, column, values, **options):
    data = study(300)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(data.assign(**{column: values(data)}), f"{left} ~ x", **options)
    return any("seems to be a harm" in str(one.message) for one in caught)


HARMS = ["died", "Death", "day30_mortality", "mort30", "DTHFL", "dead_or_dependent", "strokeAt1y", "major_bleed", "sae"]
NO_HARMS = ["cured", "alive", "survived", "death_free", "no_relapse", "pain_relief", "diet", "mortgage", "admitted"]


@pytest.mark.parametrize("name", HARMS + NO_HARMS)
def test_an_outcome_that_is_named_as_a_harm_is_doubted_until_the_user_says_which_way_is_better(name):
    assert is_doubted(name, name, lambda data: data.flag) == (name in HARMS)
    assert not any(is_doubted(name, name, lambda data: data.flag, maximize=way) for way in (True, False))


@pytest.mark.parametrize(
    ("left", "column", "values", "label", "expected"),
    [
        ("I(died == 0)", "died", lambda data: data.flag, None, False),
        ("I(1 - died)", "died", lambda data: data.flag, None, False),
        ("I(died == 1)", "died", lambda data: data.flag, None, True),
        ("died", "died", lambda data: np.where(data.flag, "Yes", "No"), None, True),
        ("I(status == 'dead')", "status", lambda data: np.where(data.flag, "dead", "alive"), None, True),
        ("I(status == 'alive')", "status", lambda data: np.where(data.flag, "dead", "alive"), None, False),
        ("np.log(pain)", "pain", lambda data: data.time, None, True),
        ("days_to_death", "days_to_death", lambda data: data.time, None, False),
        ("d30", "d30", lambda data: data.flag, "deaths within 30 days", True),
        ("d30", "d30", lambda data: data.flag, "Vital status (0 = alive, 1 = dead)", True),
        ("d30", "d30", lambda data: data.flag, "Death (0 = no, 1 = yes)", True),
        ("death", "death", lambda data: data.flag, "Death (1 = alive, 0 = dead)", False),
    ],
)
def test_labels_and_expressions_say_which_way_a_harm_runs(left, column, values, label, expected):
    assert is_doubted(left, column, values, labels=label and {column: label}) == expected


def test_a_harm_is_doubted_in_arrays_and_in_a_regime():
    data = study(400).rename(columns={"flag": "died"})
    with pytest.warns(DataWarning, match="'died' seems to be a harm"):
        itrstat.fit_arrays(data[["x", "z"]], data.a, data.died)
    with pytest.warns(DataWarning, match="'died' seems to be a harm") as caught:
        itrstat.fit_stages(data, outcome="died", stages=[Stage("~ x", treatment=name) for name in "ab"])
    assert sum("harm" in str(one.message) for one in caught) == 1


def test_a_censored_time_is_better_longer_unless_its_event_is_a_good_one():
    data, options = study(400).assign(died=lambda d: d.seen, recovered=lambda d: d.seen), {"horizon": 1}
    fit(data, "time ~ x", event="died", **options)
    fit(data, "time ~ x", event="recovered", maximize=False, **options)
    with pytest.warns(DataWarning, match="seems to be a good one"):
        fit(data, "time ~ x", event="recovered", **options)
    with pytest.warns(DataWarning, match="in which it comes sooner"):
        fit(data, "time ~ x", event="died", maximize=False, **options)


def test_a_rule_that_splits_clusters_which_were_randomised_whole_says_so(tmp_path):
    data, rng = study().assign(home=np.arange(1500) // 3), np.random.default_rng(1)
    data["a"], data["size"] = rng.integers(0, 2, 500)[data.home], rng.normal(size=500)[data.home]
    data["y"] += data.a * (data.x + data["size"]) + data.b * data.x
    split = fit(data, "y ~ x", cluster="home")
    share = (split.recommend(data).groupby(data.home).nunique() > 1).mean()
    (remark,) = (line for line in split.summary().verdict if "Whole clusters" in line)
    split.report(tmp_path / "page.html")
    assert f"within {share:.0%} of them" in remark and remark[:90] in (tmp_path / "page.html").read_text("utf-8")
    stages = [Stage("~ x", treatment=name) for name in "ab"]
    assert "At stage 1, whole" in str(itrstat.fit_stages(data, outcome="y", stages=stages, cluster="home").summary())
    for whole in (fit(data, "y ~ size", cluster="home"), fit(data, "y ~ x", cluster="home", treatment="b")):
        assert not any("Whole clusters" in line for line in whole.summary().verdict)
