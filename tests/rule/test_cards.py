"""Trees and points scores."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from clinics import FORMULA, clinic
from in_browser import assert_form_agrees

import itrstat
from itrstat import inference
from itrstat._rule.checksums import checksum

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


def fitted(data, formula=FORMULA, **options):
    return itrstat.fit(formula, data, **{"treatment": "arm", "control": "none"} | options)


def line(data):
    return (data.age - 60) / 15 + (data.sbp - 130) / 20 + np.log(data.crp) - 1.5 + 0.8 * (data.site == "west") - 0.3


@pytest.fixture(scope="module")
def subgroup():
    return (data := clinic()), fitted(data)


@pytest.fixture(scope="module")
def dense():
    return (data := clinic(effect=line)), fitted(data)


@pytest.fixture(scope="module")
def three():
    data = clinic(2400, arms=("none", "drug", "surgery"))
    data.loc[::7, "age"], data.loc[3::50, "site"] = np.nan, None
    return data, fitted(data, missing="keep", cost={"surgery": 0.2})


def by_the_printed_score(card, data):
    """As a clinician would, from the words alone."""
    totals = 0
    for points, words in re.findall(r"(\d) points? +if (.*)", repr(card)):
        query = re.sub(r"is (not )?(\w+)", lambda match: f"{'!=' if match[1] else '=='} '{match[2]}'", words)
        totals += int(points) * data.eval(query)
    return totals >= int(re.search(r"with (\d+) points? or more: give drug", repr(card))[1])


def test_a_tree_finds_a_subgroup_in_the_covariates_own_units(subgroup):
    data, fit = subgroup
    card = fit.simplify("tree")
    assert set(re.findall(r"(\w+ > [\d.]+)", repr(card))) == {"age > 60", "crp > 4"}
    assert card.recommend(data[["crp", "age"]]).tolist() == np.where(data.effect > 0, "drug", "none").tolist()
    assert len(re.findall("if .*:", repr(fit.simplify("tree", depth=1)))) == 2


def test_a_sharp_edge_between_round_numbers_is_found():
    data = clinic(3000, effect=lambda data: np.where((data.age > 62) & (data.site != "west"), 2.0, -1.0))
    assert "if age > 62" in repr(card := fitted(data).simplify())
    assert ((card.recommend(data) == "drug") == (data.effect > 0)).all()


def test_a_score_does_what_it_prints_and_beats_a_tree_on_a_line(dense):
    fit = dense[1]
    card, new = fit.simplify("points"), clinic(5000, seed=1, effect=line)
    assert ((card.recommend(new) == "drug") == by_the_printed_score(card, new)).all()
    gains = [new.effect[one.recommend(new) == "drug"].sum() for one in (fit.simplify("tree"), card, fit)]
    assert gains == sorted(gains)
    assert len(re.findall("points? +if", repr(fit.simplify("points", items=3)))) == 3


def test_every_item_changes_somebodys_arm(dense):
    analysis = dense[1].simplify("points")._analysis
    score, x = analysis.policy.grouping, analysis.study.x
    totals, arms = score.totals(x), analysis.own_arms
    for question, points in zip(score.questions, score.points, strict=True):
        assert ((totals - points * question.answers(x) >= totals[arms == 1].min()) != arms).any()


@pytest.mark.parametrize("kind", ["tree", "points"])
@pytest.mark.parametrize(("effect", "arm"), [(0.5, "drug"), (-0.5, "none")])
def test_with_no_variation_everyone_gets_one_arm(kind, effect, arm, tmp_path):
    data = clinic(800, effect=lambda data: effect)
    card = fitted(data).simplify(kind)
    card.save(tmp_path / "card.json")
    assert itrstat.load(tmp_path / "card.json").recommend(data[["y"]]).tolist() == [arm] * 800
    assert card.summary().grade == "one arm"


def test_a_cost_and_the_outcomes_direction_are_those_of_the_fit(subgroup):
    data, fit = subgroup
    turned = fitted(data.assign(y=-data.y), maximize=False).simplify()
    assert turned.recommend(data).equals(fit.simplify().recommend(data))
    assert set(fitted(data, cost=3).simplify().recommend(data)) == {"none"}


def test_a_tree_of_several_arms_does_not_depend_on_the_control(three):
    data, fit = three
    card, other = fit.simplify(depth=3), fitted(data, missing="keep", cost={"surgery": 0.2}, control="drug")
    assert card.recommend(data).equals(other.simplify(depth=3).recommend(data))
    assert set(card.recommend(data)) == {"none", "drug", "surgery"}
    assert (card.recommend(data.query("site == 'north' and age < 60")) == "surgery").all()


def test_an_unknown_value_goes_where_the_card_says(three):
    card = three[1].simplify(depth=3)
    sign, cut = re.search(r"take it that age (<=|>) (\d+)", card.summary().rule).groups()
    patients = pd.DataFrame({"age": [np.nan, int(cut) + (sign == ">")], "crp": 20, "sbp": 130, "site": "west"})
    assert card.recommend(patients).nunique() == 1


def test_a_cards_effect_is_near_its_groups_true_mean(dense):
    data, fit = dense
    card = fit.simplify("tree")
    predicted = card.predict(data)
    np.testing.assert_allclose(predicted, data.effect.groupby(predicted).transform("mean"), atol=0.25)
    np.testing.assert_allclose(np.diff(card.predict_outcomes(data))[:, 0], predicted)


def test_a_rule_from_arrays_takes_the_whole_array(dense):
    data, _ = dense
    x = data[["sbp", "crp", "age"]].to_numpy()
    card = itrstat.fit_arrays(x, data.arm == "drug", data.y).simplify(covariates=["x3"])
    assert "x1" not in repr(card) and "x2" not in repr(card)
    assert card.recommend(x).tolist() == card.recommend({"x3": data.age}).tolist()


def test_the_cost_of_simplifying_is_a_paired_difference_on_held_out_rows(dense):
    fit = dense[1]
    found, full = inference.held_out_value(card := fit.simplify()), inference.held_out_value(fit)
    table, scores = found.table.set_index("term"), fit._analysis.as_given(fit._analysis.scores.effects)
    assert table.at["full_rule", "estimate"] == pytest.approx(full.table["estimate"][0], rel=1e-12)
    apart = 1 * found.terms["decision"] - full.terms["decision"]
    assert table.at["gain_over_full", "estimate"] == pytest.approx(np.mean(apart * scores), rel=1e-9)
    assert table.at["gain_over_full", "conf_high"] < 0 < table.at["gain_over_all", "conf_low"]
    assert any("gain over the full rule" in line for line in card.summary().verdict)


def test_a_folds_card_never_sees_that_folds_outcomes(dense):
    data, fit = dense
    found = inference.held_out_value(fit.simplify())
    held = found.terms["fold"] == 0
    flipped = data.assign(y=data.y - 2 * held * (data.arm == "drug") * data.effect)
    again = inference.held_out_value(fitted(flipped).simplify())
    assert (again.terms["fold"] == found.terms["fold"]).all()
    assert (again.terms["decision"] == found.terms["decision"])[held].all()


@pytest.mark.parametrize(("study", "kind"), [("dense", "points"), ("three", "tree")])
def test_a_loaded_card_is_the_saved_one(request, study, kind, tmp_path):
    data, fit = request.getfixturevalue(study)
    (card := fit.simplify(kind)).save(tmp_path / "card.json")
    for rule in (itrstat.load(tmp_path / "card.json"), pickle.loads(pickle.dumps(card))):
        assert rule.recommend(data).equals(card.recommend(data))
        assert rule.predict_outcomes(data).equals(card.predict_outcomes(data))
        assert str(rule.summary()) == str(card.summary())
        assert repr(card).startswith(repr(rule))
        assert any("% of patients" in text.get_text() for text in rule.plot().texts)


@pytest.mark.parametrize("change", [{"branches": [[0, 0], [-1, -2]]}, {"questions": []}, {"kind": "forest"}])
def test_a_damaged_card_is_refused(subgroup, change, tmp_path):
    subgroup[1].simplify().save(path := tmp_path / "card.json")
    document = json.loads(path.read_text())
    document["rule"]["contrasts"][0]["effect"]["grouping"] |= change
    path.write_text(json.dumps(document | {"sha256": checksum(document["rule"])}))
    with pytest.raises(itrstat.InputError, match="damaged"):
        itrstat.load(path)


@pytest.mark.slow
@pytest.mark.parametrize(("study", "kind"), [("dense", "points"), ("three", "tree")])
def test_the_reports_form_follows_the_card(request, open_report, study, kind):
    data, fit = request.getfixturevalue(study)
    page = open_report(card := fit.simplify(kind))
    assert_form_agrees(page, card, data[:8])
    assert "The full rule" in page.inner_text("body")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.simplify("forest"), "tree.*points"),
        (lambda fit: fit.simplify(depth=4), "depth"),
        (lambda fit: fit.simplify("tree", items=3), "Leave out the other"),
        (lambda fit: fit.simplify("points"), "two arms"),
        (lambda fit: fit.simplify(covariates=["bmi"]), "which the fit used"),
        (lambda fit: fit.simplify().coef, "Ask the full fit"),
        (lambda fit: fit.simplify().anchor, "anchor"),
        (lambda fit: inference.index(fit.simplify()), "Ask the full fit"),
        (lambda fit: inference.budget(fit.simplify()), "no budget"),
        (lambda fit: inference.importance(fit.simplify()), "ask the full rule"),
        (lambda fit: fit.simplify().recommend(clinic(5), budget=0.2), "no budget"),
        (lambda fit: fit.simplify().predict(clinic(5), interval=True), "no interval"),
    ],
)
def test_what_a_card_cannot_do_is_refused(three, call, message):
    with pytest.raises(itrstat.InputError, match=message):
        call(three[1])


GRADES = ["IA", "IB", "IIA", "IIB", "IIIA", "IIIB", "IIIC", "IV"]


def graded(best, ordered, n=2500, arms=2):
    """`best` gives each patient's best arm."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"stage": pd.Categorical.from_codes(rng.integers(0, 8, n), GRADES, ordered=ordered)})
    data["age"], data["a"] = rng.integers(40, 80, n), rng.integers(0, arms, n)
    return data.assign(y=2.0 * (data.a == best(data)) + rng.normal(size=n))


@pytest.mark.parametrize(
    ("best", "ordered", "words"),
    [
        (lambda data: data.stage >= "IIIA", True, "give a = 1 if stage is from IIIA to IV; otherwise"),
        (lambda data: data.stage.between("IIA", "IIIA"), True, "give a = 1 if stage is from IIA to IIIA; otherwise"),
        (lambda data: data.stage.isin(["IA", "IIB", "IV"]), False, "give a = 1 if stage is IA, IIB or IV; otherwise"),
        (lambda data: ~data.stage.isin(["IB", "IIIC"]), False, "a = 1 if stage is other than IB or IIIC; otherwise"),
        (lambda data: data.stage.isin(["IB", "IIIA", "IV"]) & (data.age > 60), False, "stage is IB, IIIA or IV"),
    ],
)
def test_a_card_asks_about_a_range_or_a_set_of_levels(best, ordered, words, tmp_path):
    data = graded(best, ordered)
    card = itrstat.fit("y ~ stage + age", data, treatment="a").simplify()
    card.save(tmp_path / "card.json")
    assert words in " ".join(str(card).split()) and card.summary().grade == "shown"
    for rule in (card, itrstat.load(tmp_path / "card.json")):
        assert (rule.recommend(data.astype({"stage": str})) == best(data)).all()
    assert all(name.count("stage") <= 1 for name in card._learned.policy.grouping.group_names())


def test_each_of_several_arms_gets_its_own_set_of_levels_and_a_score_takes_a_set():
    def best(data):
        return data.stage.cat.codes % 3

    data = graded(best, False, arms=3)
    card = itrstat.fit("y ~ stage + age", data, treatment="a", control=0).simplify()
    assert (card.recommend(data) == best(data)).all()
    data = graded(lambda data: best(data) == 1, False)
    score = itrstat.fit("y ~ stage + age", data, treatment="a").simplify("points", items=1)
    assert "for stage is IB, IIIA or IV" in str(score)


@pytest.mark.slow
def test_the_form_agrees_on_sets_of_levels_on_an_ordered_comparison_and_on_long_codes(open_report):
    data = graded(lambda data: data.stage >= "IIB", True).assign(site=lambda data: 1_000_001 + data.age % 3)
    data.loc[::20, "stage"] = np.nan
    rows = data.drop_duplicates("stage").astype({"stage": object})
    card = itrstat.fit("y ~ stage + age", data, treatment="a", missing="keep").simplify()
    assert "take it that stage is from IIB to IV" in " ".join(str(card).split())
    assert_form_agrees(open_report(card), card, rows)
    fit = itrstat.fit('y ~ I(stage > "IIA") + C(site)', data, treatment="a", missing="keep")
    assert_form_agrees(page := open_report(fit), fit, rows)
    assert page.locator("#field-1 option").all_inner_texts() == ["", "1000001", "1000002", "1000003"]
