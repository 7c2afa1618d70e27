"""A new study, or a new patient, is read as the old one was."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstat
from itrstat import DataWarning, InputError, MissingDataWarning, Stage, inference
from itrstat._cli import main

pytestmark = pytest.mark.filterwarnings(
    "ignore::itrstat.IdentificationWarning", "ignore::itrstat.DiscreteIndexWarning", "error::itrstat.DataWarning"
)
DATA, STAGES = Path(__file__).parents[1] / "data", ["mild", "moderate", "critical"]


def study(seed, n=1200):
    """The average effect is 0. Hospitals differ in their arms and their outcomes, in no order of their codes."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "male": rng.integers(0, 2, n), "hospital": rng.integers(1, 13, n)})
    data["stage"] = pd.Categorical.from_codes(rng.integers(0, 3, n), STAGES, ordered=True)
    data["creatinine"], level = rng.integers(7, 18, n) / 10, np.where(data.hospital % 2, 1, -1)
    data["a"] = 1 * (rng.random(n) < expit(1.2 * level))
    data["y"] = level + data.a * (data.x + 2 * data.male - 1) + rng.normal(size=n)
    time, loss = rng.exponential(13 * np.exp(data.y / 3)), rng.uniform(10, 30, n)
    data["cured"], data["months"], data["status"] = 1 * (data.y > 0), np.minimum(time, loss), 1 * (time < loss)
    return data.assign(result=np.where(data.cured, "cured", "ill"), kind=np.where(level > 0, "urban", "rural"))


def fit(formula="y ~ x + male", data=None, **options):
    options = {"treatment": "a", "confounders": "~ C(hospital)"} | options
    return itrstat.fit(formula, study(0) if data is None else data, **options)


def both(rule, folder):
    rule.save(folder / "rule.json")
    return rule, itrstat.load(folder / "rule.json")


def value_of(validation):
    return inference.held_out_value(validation).table["estimate"][0]


def covers_no_effect(validation):
    row = inference.average_effect(validation).table.iloc[0]
    return abs(row["estimate"]) < 3 * row["std_error"]


def test_a_confounder_stays_a_factor_whatever_its_new_levels_are(tmp_path):
    new = study(1)
    named = fit(data=study(0).assign(hospital=lambda data: "H" + data.hospital.astype(str)), confounders="~ hospital")
    for rule in (*both(fit(), tmp_path), *both(named, tmp_path)):
        for hospital in (new.hospital, new.hospital + 100, "site " + new.hospital.astype(str)):
            assert covers_no_effect(itrstat.validate(rule, new.assign(hospital=hospital)))
    assert not covers_no_effect(itrstat.validate(fit(), new, confounders="~ hospital"))


def test_the_old_propensitys_terms_are_adjusted_for_when_another_model_is_named():
    rule = fit(confounders=None, propensity="~ C(hospital)")
    assert covers_no_effect(itrstat.validate(rule, study(1), propensity="logistic"))


def test_the_last_stages_own_rule_is_adjusted_for_the_history():
    stages = [Stage("~ x", treatment="male", confounders="~ C(hospital)"), Stage("~ x", treatment="a")]
    assert covers_no_effect(itrstat.validate(itrstat.fit_stages(study(0), outcome="y", stages=stages)["a"], study(1)))


def test_a_label_that_a_confounders_term_compares_is_respelled_or_refused():
    rule, new = fit(confounders="~ I(kind == 'urban')"), study(1)
    respelled = itrstat.validate(rule, new.assign(kind=new.kind.str.upper() + " "))
    assert value_of(respelled) == value_of(itrstat.validate(rule, new))
    with pytest.raises(InputError, match="'kind' has the level 'city'"):
        itrstat.validate(rule, new.assign(kind=new.kind.replace("urban", "city")))


def test_a_term_that_cannot_be_saved_is_used_by_the_fit_and_missed_aloud_by_its_copy(tmp_path):
    def is_odd(column):
        return column % 2

    rule, loaded = both(itrstat.fit("y ~ x", study(0), treatment="a", confounders="~ is_odd(hospital)"), tmp_path)
    assert covers_no_effect(itrstat.validate(rule, study(1)))
    with pytest.warns(DataWarning, match=r"does not record .* is_odd\(hospital\).*confounders="):
        itrstat.validate(loaded, study(1))
    assert covers_no_effect(itrstat.validate(loaded, study(1), confounders="~ C(hospital)"))


def test_a_computed_outcome_is_the_rules_own_expression(tmp_path):
    new, expected = study(1), value_of(itrstat.validate(fit("cured ~ x + male"), study(1)))
    for rule in both(fit("I(result == 'cured') ~ x + male"), tmp_path):
        assert value_of(itrstat.validate(rule, new.assign(result=new.result.str.title()))) == pytest.approx(expected)
        with pytest.raises(InputError, match="'result' has the level 'well'"):
            itrstat.validate(rule, new.assign(result=new.result.replace("cured", "well")))
    rule = fit("I(cured == 0) ~ x + male", maximize=False)
    with pytest.warns(DataWarning, match="names the bare column 'cured'"):
        itrstat.validate(rule, new, outcome="cured")
    with pytest.warns(DataWarning, match="'cured' was only ever 0, 1"):
        assert itrstat.validate(fit("I(cured == 1) ~ x"), new.assign(cured=new.cured + 1)).summary().grade == "unclear"
    with pytest.warns(DataWarning, match="'died' seems to be a harm"):
        itrstat.validate(fit("cured ~ x"), new.assign(died=1 - new.cured), outcome="died")


CENSORED = {"event": "status == 1", "horizon": 12}


@pytest.mark.parametrize(
    ("formula", "options", "change", "message"),
    [
        (
            "cured ~ x",
            {},
            {"cured": lambda data: 2 - data.cured},
            "outcome 'cured' was only ever 0, 1, but here it is 2",
        ),
        ("y ~ x", {}, {"y": lambda data: 18 * data.y}, "middle half of the outcome 'y'"),
        ("y ~ x", {}, {"y": lambda data: data.y + 32}, "middle half of the outcome 'y'"),
        ("months ~ x", CENSORED, {"months": lambda data: 30.4 * data.months}, "middle half of the time 'months'"),
        ("months ~ x", CENSORED, {"months": lambda data: 4.35 * data.months}, "middle half of the time 'months'"),
        ("months ~ x", CENSORED, {"status": lambda data: data.status + 1}, "'status' was only ever 0, 1"),
        ("y ~ x + male", {}, {"male": lambda data: data.male + 1}, "'male' was only ever 0, 1"),
        ("y ~ x + creatinine", {}, {"creatinine": lambda data: data.creatinine / 88.4}, "middle half of 'creatinine'"),
    ],
)
@pytest.mark.filterwarnings("ignore::itrstat.ExtrapolationWarning")
def test_other_codes_and_units_are_doubted(formula, options, change, message, tmp_path):
    for rule in both(fit(formula, **options), tmp_path):
        itrstat.validate(rule, study(1))
        with pytest.warns(DataWarning, match=message):
            itrstat.validate(rule, study(1).assign(**change))


def test_times_in_too_long_a_unit_are_refused_and_a_longer_follow_up_is_no_other_unit():
    rule, new = fit("months ~ x", **CENSORED), study(1)
    with pytest.raises(InputError, match="in the unit of 'months'"):
        itrstat.validate(rule, new.assign(months=new.months / 12))
    rng = np.random.default_rng(0)
    short, long = (
        data.assign(months=np.minimum(time := rng.exponential(300, 1200), end), status=1 * (time < end))
        for data, end in ((study(0), 20), (new, 200))
    )
    itrstat.validate(fit("months ~ x", short, **CENSORED), long)


@pytest.mark.parametrize(
    "rows",
    [
        lambda old, new: old,
        lambda old, new: pd.read_csv(io.StringIO(old.sample(frac=1, random_state=0).to_csv(float_format="%.12g"))),
        lambda old, new: old[:700],
        lambda old, new: pd.concat([new, old]),
    ],
    ids=["the same", "shuffled, through a file", "a part", "pooled"],
)
def test_the_rules_own_rows_are_no_validation(rows, tmp_path):
    old, stages = study(0), [Stage("~ x", treatment="male"), Stage("~ x", treatment="a")]
    for learned in (fit(), fit().simplify(), itrstat.fit_stages(old, outcome="y", stages=stages)):
        for rule in both(learned, tmp_path):
            with pytest.warns(DataWarning, match="rows that the rule was learned from"):
                assert itrstat.validate(rule, rows(old, study(1))).summary().grade == "unclear"


def test_a_fit_tells_even_a_few_of_its_rows_and_no_page_claims_that_there_are_none(tmp_path):
    with pytest.warns(DataWarning, match="About 20 of these 1,220 rows"):
        validation = itrstat.validate(fit(), pd.concat([study(1), study(0)[:20]]))
    validation.report(tmp_path / "page.html")
    assert validation.summary().grade == "shown"
    assert "assume that the new patients had no part" in (tmp_path / "page.html").read_text("utf-8")
    with pytest.warns(DataWarning, match="rows that the rule was learned from"):
        inference.held_out_value(fit(), data=study(0))


@pytest.mark.parametrize("formula", ["cured ~ male", "cured ~ male + stage + creatinine + C(hospital)"])
def test_rows_that_are_identical_by_coincidence_are_not_the_rules_own(formula, tmp_path):
    for rule in both(fit(formula, confounders=None), tmp_path):
        assert not any(itrstat.validate(rule, study(seed)).summary().warnings for seed in range(1, 4))
        with pytest.warns(DataWarning, match="rows that the rule was learned from"):
            itrstat.validate(rule, study(0))


def test_a_cards_flag_in_other_codes_is_doubted(tmp_path):
    for card in both(fit("y ~ male").simplify(depth=1), tmp_path):
        with pytest.warns(DataWarning, match="'male' was only ever 0, 1, but here it is 2 in row 1"):
            card.recommend(pd.DataFrame({"male": [1, 2]}))
        assert card.recommend(pd.DataFrame({"male": [False, True]})).tolist() == [0, 1]


def in_single_precision(data, form, folder):
    single = data.astype({"creatinine": "float32"})
    if form == "stata":
        single.drop(columns="stage").to_stata(folder / "data.dta", write_index=False)
        return itrstat.read(folder / "data.dta")
    widened = single.astype({"creatinine": float})
    exported = pd.read_csv(io.StringIO(widened.to_csv(float_format="%.15g")))
    return {"float32": single, "widened": widened, "exported": exported}[form]


@pytest.mark.parametrize("form", ["float32", "widened", "exported", "stata"])
def test_single_precision_is_the_decimal_that_was_typed(form, tmp_path):
    data = study(0).assign(y=lambda data: data.y / 3 + data.a * np.where(data.creatinine > 1.2, 2, -2))
    data["later"] = pd.Series(np.random.default_rng(0).integers(0, 2, len(data))).where(data.creatinine <= 1.2)
    single, stages = in_single_precision(data, form, tmp_path), [Stage("~ x", treatment="a")]
    stages.append(Stage("~ x", treatment="later", eligible="creatinine <= 1.2"))
    for old, new in ((data, single), (single, data)):
        card = fit("y ~ creatinine", old).simplify(depth=1)
        assert "creatinine > 1.2" in str(card)
        for rule in (card, fit("y ~ I(creatinine > 1.2)", old), fit("y ~ C(creatinine)", old)):
            assert rule.recommend(new).tolist() == (1 * (data.creatinine > 1.2)).tolist()
        given = itrstat.fit_stages(old, outcome="y", stages=stages).recommend(new, stage="later")
        assert given.notna().tolist() == data.later.notna().tolist()


def test_a_comparison_of_an_ordered_factor_follows_the_old_order_for_plain_text(tmp_path):
    data = study(0).assign(y=lambda data: data.y / 3 + data.a * np.where(data.stage >= "moderate", 2, -2))
    for rule in both(fit('y ~ I(stage >= "moderate") + x', data), tmp_path):
        assert rule.recommend(data).tolist() == (1 * (data.stage >= "moderate")).tolist()
        assert rule.recommend(pd.DataFrame({"stage": ["Critical", "mild"], "x": 0})).tolist() == [1, 0]
        assert itrstat.validate(rule, data.assign(x=study(1).x).query("stage != 'moderate'")).nobs > 700


@pytest.mark.filterwarnings("ignore::itrstat.OverlapWarning")
def test_one_unseen_level_need_not_stop_a_batch(tmp_path, capsys):
    rule, new = fit("y ~ x + kind + C(male)", confounders=None), study(1)
    new.loc[3, "kind"], new.loc[[4, 5], "male"] = "remote", 9
    with pytest.raises(InputError, match='unseen="missing"'):
        rule.recommend(new)
    for ask in (rule.predict, rule.recommend, rule.predict_outcomes):
        with pytest.warns(MissingDataWarning, match="In [12] of 1,200 rows"):
            found = pd.DataFrame(ask(new, unseen="missing"))
        assert found.index[found.isna().all(axis=1)].tolist() == [3, 4, 5]
        np.testing.assert_array_equal(found[6:], pd.DataFrame(ask(new[6:])))
    with pytest.warns(MissingDataWarning):
        assert itrstat.validate(rule, new, unseen="missing").nobs == 1197
    with pytest.raises(InputError, match="unseen must be one of"):
        rule.predict(new, unseen="drop")
    rule.save(saved := tmp_path / "rule.json")
    new.to_csv(path := tmp_path / "new.csv", index=False)
    for command in ("predict", "validate"):
        assert main([command, str(saved), str(path)]) and "--unseen" in capsys.readouterr().err
        with warnings.catch_warnings(action="default"):
            assert not main([command, str(saved), str(path), "--unseen", "missing"])
        assert "In 1 of 1,200 rows" in capsys.readouterr().err


@pytest.mark.parametrize("column", ["y", "x", "hospital", "creatinine"])
def test_a_spreadsheets_error_in_a_file_is_named_with_its_row(column, tmp_path, capsys):
    fit("y ~ x", confounders="~ hospital + np.log(creatinine)").save(tmp_path / "rule.json")
    new = study(1).astype({column: object})
    new.loc[7, column] = "#DIV/0!"
    new.to_csv(tmp_path / "new.csv", index=False)
    assert main(["validate", str(tmp_path / "rule.json"), str(tmp_path / "new.csv")])
    assert f"{column!r} must be numeric, but holds the text '#DIV/0!' in row 9" in capsys.readouterr().err


def test_a_verdict_says_no_more_than_its_interval():
    def trial(seed, n, gain=0.4):
        data = study(seed, n).assign(a=lambda data: data.male)
        return data.assign(y=data.a * (0.4 + gain * data.x) + np.random.default_rng(seed + 999).normal(size=n))

    rule = fit("y ~ x", trial(0, 3000), confounders=None)
    found = [itrstat.validate(rule, trial(seed, 300)).summary() for seed in range(1, 31)]
    doubtful = [one for one in found if one.held_out["estimate"].iloc[-2:].min() < 0]
    assert doubtful and all(one.grade == "unclear" and "does not show" in one.advice for one in doubtful)
    assert "did worse" in itrstat.validate(rule, trial(1, 3000, gain=-0.6)).summary().advice


def test_a_file_of_version_5_says_what_it_lacks_and_is_checked_as_far_as_it_can_be():
    rule, new = itrstat.load(DATA / "rule-v5-adjusted.json"), study(1)
    with pytest.warns(
        DataWarning, match="does not record how its study was adjusted for 'x', 'hospital'.*confounders="
    ):
        itrstat.validate(rule, new)
    validation = itrstat.validate(rule, new, confounders="~ C(hospital)")
    assert validation.summary().grade == "shown" and "earlier release" in " ".join(validation.summary().about)
    with pytest.warns(DataWarning, match="rows that the rule was learned from"):
        itrstat.validate(rule, study(0), confounders="~ C(hospital)")
    with pytest.warns(DataWarning, match="'male' was only ever 0, 1"):
        rule.recommend({"male": 2})


def test_carried_terms_work_where_a_level_is_absent_or_a_measurement_looks_like_an_id():
    new, rule = study(1), fit("y ~ x + creatinine + stage + x:I(stage >= 'moderate')")
    for level in STAGES:
        assert covers_no_effect(itrstat.validate(rule, new[new.stage != level]))
    by_age = fit("y ~ x", study(0).assign(age=lambda data: data.index % 60), confounders="~ age")
    assert itrstat.validate(by_age, new[:60].assign(age=np.arange(60))).nobs == 60


def test_a_validation_names_each_confounder_once_and_refuses_one_that_is_respelled():
    assert "adjusted for x, male and hospital." in " ".join(itrstat.validate(fit(), study(1)).summary().about)
    with pytest.raises(InputError, match=r"no column 'hospital'\. Did you mean 'Hospital'"):
        itrstat.validate(fit(), study(1).rename(columns={"hospital": "Hospital"}))


def test_an_unseen_level_of_a_computed_factor_is_named():
    with pytest.raises(InputError, match=r"C\(hospital // 4\) has the level 10.0, .* make their values missing"):
        fit("y ~ x + C(hospital // 4)", confounders=None).predict({"x": [0, 0], "hospital": [1, 40]})


def test_a_rule_that_is_scored_on_its_own_rows_is_noticed_whichever_fit_scores_it():
    with pytest.warns(DataWarning, match="rows that the rule was learned from"):
        inference.held_out_value(fit(data=study(1)), data=study(0), rule=fit())
    inference.held_out_value(fit(), data=study(0), rule=fit(data=study(1)))


def test_a_decision_curve_doubts_a_cost_beyond_the_range_of_a_probability():
    rule = fit("cured ~ x + male")
    with pytest.warns(DataWarning, match="5 percentage points are cost=0.05"):
        inference.decision_curve(rule, at=[0, 5])
    assert len(inference.decision_curve(rule, at=[0, 0.5, 1]).table) == 3


def test_an_event_that_is_the_lack_of_a_cure_is_no_good_event():
    with pytest.warns(DataWarning, match="seems to be a good one"):
        fit("months ~ x", event="cured == 1", horizon=12)
    for event in ("cured == 0", "result != 'cured'"):
        assert fit("months ~ x", event=event, horizon=12).nobs == 1200


def test_a_covariate_that_is_blank_in_the_whole_new_study_is_named():
    with pytest.raises(InputError, match="The rule needs 'male', which is missing in every row"):
        itrstat.validate(fit(), study(1).assign(male=np.nan))
