"""Trial data as they are really kept: each is read rightly, or gets a warning or a refusal that says why."""

import warnings

import numpy as np
import pandas as pd
import pytest

import itrstat
from itrstat import inference
from itrstat._base.types import VALUE_CODES
from itrstat._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")


def study(seed=1, n=600):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.normal(60, 10, n).round(1), "bmi": rng.normal(27, 4, n).round(1)})
    data["arm"] = rng.choice(["ctl", "drug"], n)
    time, loss = rng.exponential(np.where(data["arm"] == "drug", 1100, 600)), rng.uniform(100, 1600, n)
    return data.assign(time=np.ceil(np.minimum(time, loss)), status=1 * (time <= loss))


DATA = study()
STATUS = DATA["status"]


def fit(data, formula="time ~ age + bmi", **more):
    return itrstat.fit(
        formula, data, **{"treatment": "arm", "control": "ctl", "event": "status", "horizon": 730} | more
    )


def average(fitted):
    return inference.average_effect(fitted).table["estimate"][0]


def labelled(column, words):
    data = DATA.assign(status=pd.Categorical(column.map(words)))
    data.attrs[VALUE_CODES] = {"status": {word: code for code, word in words.items()}}
    return data


@pytest.mark.parametrize(
    ("data", "event"),
    [
        (DATA.assign(status=STATUS + 1), "status == 2"),
        (DATA.assign(CNSR=(1 - STATUS) * (1 + DATA.index % 2)), "CNSR == 0"),
        (DATA.assign(status=STATUS * (1 + DATA.index % 2)), "status in (1, 2)"),
        (DATA.assign(status=STATUS * (1 + DATA.index % 2)), "status > 0"),
        (DATA.assign(**{"vital status": STATUS.map({0: "Living", 1: "Deceased"})}), "`vital status` != 'Living'"),
        (DATA.assign(status=STATUS.map({0: "Living", 1: "Deceased"})), "status = deceased"),
        (DATA.assign(status=STATUS.replace(0, np.nan)), "status is not blank"),
        (DATA.assign(status=STATUS.replace(0, 5.397605e-79)), "status"),
        (DATA.assign(cens=STATUS), "cens"),
        (labelled(1 - STATUS, {0: "Event", 1: "Censored"}), "status == 0"),
        (labelled(STATUS, {0: "Alive", 1: "Dead"}), "status"),
    ],
)
@pytest.mark.filterwarnings("error::itrstat.DataWarning")
def test_the_event_can_have_any_code(data, event):
    assert average(fit(data, event=event)) == pytest.approx(average(fit(DATA)))


@pytest.mark.parametrize(
    ("data", "event"),
    [
        (DATA.assign(CNSR=1 - STATUS), "CNSR"),
        (DATA.assign(os_censored=np.where(STATUS, "No", "Yes")), "os_censored"),
        (DATA, (1 - STATUS).rename("alive")),
        (labelled(1 - STATUS, {0: "Dead", 1: "Alive"}), "status"),
    ],
)
def test_a_flag_that_seems_to_mean_censored_is_doubted(data, event):
    with pytest.warns(itrstat.DataWarning, match="Say which code is the event"):
        fit(data, event=event)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (labelled(1 - STATUS, {0: "Event", 1: "Censored"}), {}, "labelled 'Censored'"),
        (DATA.assign(status=STATUS.map({0: "Living", 1: "Deceased"})), {}, "status == CODE"),
        (DATA.assign(status=STATUS * (1 + DATA.index % 2)), {}, "competing risk"),
        (DATA, {"event": "status == 2"}, "names 2, but 'status' holds"),
        (DATA.assign(status=STATUS.replace(0, np.nan)), {}, "Do the blanks mean censored"),
        (DATA.assign(status=STATUS.map({0: "", 1: "x"})), {}, "Do the blanks mean censored"),
        (DATA.assign(bmi=np.where(DATA["bmi"] > 28, 1, np.nan)), {}, "Do they mean no"),
        (DATA.assign(bmi=DATA["bmi"].mask(DATA["arm"] == "drug")), {}, "rows of the arm 'drug' can be used"),
        (DATA, {"horizon": np.timedelta64(730, "D")}, "plain number"),
        (DATA, {"horizon": pd.Timedelta(days=730)}, "plain number"),
    ],
)
def test_what_is_unclear_is_refused(data, options, message):
    with pytest.raises(itrstat.InputError, match=message):
        fit(data, **options)


@pytest.mark.parametrize("mark", [1, "x"])
def test_a_covariate_that_is_a_mark_or_blank_is_its_flag(mark):
    flags = DATA.assign(smoker=1 * (DATA["bmi"] > 28))
    marks = DATA.assign(smoker=flags["smoker"].map({1: mark}))
    expected = fit(flags, "time ~ age + smoker").predict(flags)
    np.testing.assert_allclose(fit(marks, "time ~ age + smoker", missing="keep").predict(marks), expected, rtol=1e-3)


def test_a_blank_arm_is_missing_and_a_padded_one_is_the_same():
    with pytest.warns(itrstat.MissingDataWarning, match="arm: 40"):
        assert average(fit(DATA.assign(arm=DATA["arm"].mask(DATA.index < 40, " ")))) == average(fit(DATA[40:]))
    with pytest.warns(itrstat.DataWarning, match="'drug' = 'drug '"):
        padded = fit(DATA.assign(arm=DATA["arm"].mask((DATA.index < 90) & (DATA["arm"] == "drug"), "drug ")))
    assert average(padded) == average(fit(DATA))
    assert average(fit(DATA.replace("ctl", ""), control="")) == average(fit(DATA))


@pytest.mark.filterwarnings("ignore::itrstat.MissingDataWarning")
def test_an_arm_that_loses_every_row_is_named():
    data = DATA.assign(w=1 * (DATA.index >= 200), arm=DATA["arm"].mask(DATA.index < 200, "surgery"))
    for fitted in (fit(data, weights="w"), fit(data.assign(bmi=data["bmi"].where(data["w"] > 0)))):
        assert "200 rows of the arm 'surgery'" in " ".join(str(fitted.summary()).split())


def split(data):
    first = data.assign(time=data["time"].clip(upper=200), status=data["status"] * (data["time"] <= 200))
    return pd.concat([first, data[data["time"] > 200]]).rename_axis("id").reset_index()


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (split(DATA).drop(columns="id"), {}),
        (split(DATA), {"cluster": "id"}),
        (split(DATA).assign(bmi=lambda rows: rows["bmi"] + rows.index / 1000), {}),
        (pd.concat([DATA, DATA.assign(time=np.ceil(0.6 * DATA["time"]))], ignore_index=True), {}),
    ],
)
def test_several_rows_for_a_patient_are_noticed(data, options):
    with pytest.warns(itrstat.DataWarning, match="several rows"):
        fit(data, **options)


def test_tied_covariates_and_true_clusters_are_not_taken_for_several_rows():
    with warnings.catch_warnings():
        warnings.simplefilter("error", itrstat.DataWarning)
        warnings.simplefilter("ignore", itrstat.DiscreteIndexWarning)
        for seed in range(10):
            data = study(seed).assign(id=np.arange(600) % 50)  # numbered afresh at each site
            fit(data.round(dict.fromkeys(("age", "bmi"), -(seed % 2))))
            fit(data.assign(family=np.arange(600) // 2), cluster="family")


def test_scikit_survivals_outcome_is_read():
    y = np.array(list(zip(STATUS == 1, DATA["time"], strict=True)), dtype=[("event", "?"), ("time", "f8")])
    assert average(itrstat.fit_arrays(DATA[["age", "bmi"]], DATA["arm"], y, control="ctl", horizon=730)) == average(
        fit(DATA)
    )


@pytest.mark.parametrize("count", [1, 2])
def test_tuples_can_be_arms(tmp_path, count):
    data = DATA.assign(arm=[(int(arm == "drug"), k % count) for k, arm in enumerate(DATA["arm"])])
    fitted = fit(data, control=(0, 0), cost={(1, 0): 5})
    fitted.save(tmp_path / "rule.json")
    fitted.report(tmp_path / "report.html")
    rule = itrstat.load(tmp_path / "rule.json")
    assert set(rule.recommend(data)) <= set(data["arm"]) == set(rule.predict_outcomes(data).columns)
    assert rule.recommend(data).tolist() == fitted.recommend(data).tolist()
    assert len(fitted.predict(data, interval=True)) == 600 and average(fitted[1, 0]) > 0
    assert len(inference.average_effect(fitted).table) == 3 * (2 * count - 1)


def test_a_classifier_can_be_the_baseline_of_a_censored_probability():
    linear_model = pytest.importorskip("sklearn.linear_model")
    mu = fit(study(n=4000), target="probability", baseline=linear_model.LogisticRegression()).intermediates["mu"]
    assert mu.mean() == pytest.approx(np.exp(-730 / 600), abs=0.025)


def test_the_command_line_takes_a_coded_event_a_comma_in_an_arm_and_thousands(tmp_path):
    data = DATA.assign(status=STATUS + 1, arm=DATA["arm"].replace("drug", "drug, 10 mg"))
    data.assign(time=data["time"].map("{:,.0f}".format)).to_csv(tmp_path / "trial.csv", index=False)
    flags = ["--treatment", "arm", "--control", "ctl", "--horizon", "730", "--save", str(tmp_path / "rule.json")]
    more = ["--event", "status == 2", "--cost", "drug, 10 mg=500,ctl=0"]
    assert not main(["fit", str(tmp_path / "trial.csv"), "--formula", "time ~ age + bmi", *flags, *more])
    rule = itrstat.load(tmp_path / "rule.json")
    np.testing.assert_allclose(rule.predict(DATA), fit(DATA).predict(DATA))
    assert set(rule.recommend(DATA)) == {"ctl"}


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
@pytest.mark.parametrize("method", ["efficient", "paper", "flexible"])
def test_a_fold_in_which_no_covariate_varies_learns_a_constant(method):
    if method == "flexible":
        pytest.importorskip("lightgbm")
    carriers = DATA.groupby("arm").head(1).index
    summary = fit(DATA.assign(rare=1 * DATA.index.isin(carriers)), "time ~ rare", method=method).summary()
    assert np.isfinite(summary.held_out["estimate"]).all()
