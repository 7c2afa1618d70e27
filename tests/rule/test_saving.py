import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed

import itrstat
from itrstat._rule import saving

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "rule.json")
    return tmp_path / "rule.json"


@pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")
@pytest.mark.parametrize(
    "terms",
    [
        "age + weight + site",
        "poly(age, 2) + scale(weight) + C(site, contr.treatment('b'))",
        "bs(age, df=4) + center(weight) : site + C(age > 50)",
        "cr(age, df=3, constraints='center') + np.log(weight) + I(site == 'b')",
    ],
)
def test_a_loaded_rule_is_the_saved_one(trial, tmp_path, terms):
    fit = itrstat.fit(f"y ~ {terms}", trial, treatment="arm", cost=0.5)
    fit.save(tmp_path / "rule.json")
    rule, new = itrstat.load(tmp_path / "rule.json"), trial[trial["site"] != "a"][:7]
    pd.testing.assert_frame_equal(rule.predict(new, interval=True), fit.predict(new, interval=True), check_exact=True)
    np.testing.assert_allclose(rule.predict(new), fit.intermediates["effect"][new.index], atol=1e-8)
    pd.testing.assert_series_equal(rule.recommend(new, budget=0.2), fit.recommend(new, budget=0.2))
    assert str(rule.summary()) == str(fit.summary())


def respelled(path, folder):
    """As jq or JavaScript would write it again: 1.0 becomes 1."""
    document = json.loads(path.read_text(), parse_float=lambda text: int(n) if (n := float(text)).is_integer() else n)
    (folder / "respelled.json").write_text(json.dumps(document, indent=2))
    return folder / "respelled.json"


def test_version_1_opens_for_good(tmp_path):
    expected = pd.read_csv(DATA / "rule-v1-expected.csv")
    for rule in map(itrstat.load, (DATA / "rule-v1.json", respelled(DATA / "rule-v1.json", tmp_path))):
        found = rule.predict(expected, interval=True)
        np.testing.assert_allclose(found, expected[found.columns], rtol=1e-9)
        assert rule.recommend(expected).tolist() == expected["recommendation"].tolist()
        assert rule.summary().rule.startswith("Rule: treat when")


@pytest.mark.parametrize("name", ["arms", "flexible", "from-r"])
def test_version_2_opens_for_good(tmp_path, name):
    path, expected = DATA / f"rule-v2-{name}.json", pd.read_csv(DATA / f"rule-v2-{name}-expected.csv")
    for rule in map(itrstat.load, (path, respelled(path, tmp_path))):
        np.testing.assert_allclose(pd.DataFrame(rule.predict(expected)), expected.filter(like="effect"), rtol=1e-9)
        assert rule.recommend(expected).tolist() == expected["recommendation"].tolist()
        assert rule.summary().advice
        assert (rule.summary().grade == "shown") == rule.summary().personalising_helps


@pytest.mark.parametrize("name", ["arms", "flexible"])
def test_version_3_opens_for_good(tmp_path, name):
    path, expected = DATA / f"rule-v3-{name}.json", pd.read_csv(DATA / f"rule-v3-{name}-expected.csv")
    for rule in map(itrstat.load, (path, respelled(path, tmp_path))):
        np.testing.assert_allclose(rule.predict(expected, interval=True), expected.filter(like="effect"), rtol=1e-9)
        np.testing.assert_allclose(rule.predict_outcomes(expected), expected.filter(like="outcome"), rtol=1e-9)
        assert rule.recommend(expected).tolist() == expected["recommendation"].tolist()
        assert rule.summary().follows_risk


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
@pytest.mark.parametrize("name", ["tree", "points"])
def test_version_5_opens_for_good(tmp_path, name):
    path, expected = DATA / f"rule-v5-{name}.json", pd.read_csv(DATA / f"rule-v5-{name}-expected.csv")
    for rule in map(itrstat.load, (path, respelled(path, tmp_path))):
        np.testing.assert_allclose(rule.predict_outcomes(expected), expected.filter(like="outcome"), rtol=1e-9)
        assert rule.recommend(expected).tolist() == expected["recommendation"].tolist()
        assert "full_rule" in rule.summary().held_out["term"].tolist()
        assert rule._learned.origin.patients[0].covariate == "age"


def test_version_6_opens_for_good_with_what_it_knows_of_its_study(tmp_path):
    path, expected = DATA / "rule-v6-card.json", pd.read_csv(DATA / "rule-v6-card-expected.csv")
    for rule in map(itrstat.load, (path, respelled(path, tmp_path))):
        with pytest.warns(itrstat.OverlapWarning, match="creatinine"):
            np.testing.assert_allclose(rule.predict(expected), expected["effect"], rtol=1e-9)
            assert rule.recommend(expected).tolist() == expected["recommendation"].tolist()
        assert list(rule._learned.origin.codebook["male"].codes) == [0, 1]
        assert rule._learned.origin.recorded["confounders"].terms.written == "~ C(hospital)"


def test_a_version_6_sum_of_terms_opens_for_good(tmp_path):
    path, expected = DATA / "rule-v6-sum.json", pd.read_csv(DATA / "rule-v6-sum-expected.csv")
    for rule in map(itrstat.load, (path, respelled(path, tmp_path))):
        np.testing.assert_allclose(rule.predict(expected, interval=True), expected.filter(like="effect"), rtol=1e-9)
        np.testing.assert_allclose(rule.predict_outcomes(expected), expected.filter(like="outcome"), rtol=1e-9)
        assert rule.recommend(expected).tolist() == expected["recommendation"].tolist()


@pytest.mark.parametrize(
    ("kind", "field", "value"),
    [
        ("sum", "of", [10_000]),
        ("sum", "coef", []),
        ("curve", "heights", [1]),
        ("form", "matrix", [1]),
        ("sum", "kind", "x"),
    ],
)
def test_a_damaged_step_is_refused(tmp_path, kind, field, value):
    document = json.loads((DATA / "rule-v6-sum.json").read_text())
    steps = document["rule"]["contrasts"][0]["effect"]["calculation"]["steps"]
    next(step for step in steps if step["kind"] == kind and step["of"])[field] = value
    (tmp_path / "rule.json").write_text(json.dumps(document | {"sha256": saving.checksum(document["rule"])}))
    with pytest.raises(itrstat.InputError, match="damaged"):
        itrstat.load(tmp_path / "rule.json")


def test_a_version_3_rule_of_several_arms_says_why_it_takes_no_budget():
    with pytest.raises(itrstat.InputError, match="Fit and save it again"):
        itrstat.load(DATA / "rule-v3-arms.json").recommend(pd.read_csv(DATA / "rule-v3-arms-expected.csv"), budget=0.2)


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
@pytest.mark.parametrize("name", ["shared", "flexible"])
def test_version_4_files_open_for_good(name, tmp_path):
    path, expected = DATA / f"rule-v4-{name}.json", pd.read_csv(DATA / f"rule-v4-{name}-expected.csv")
    for rule in map(itrstat.load, (path, respelled(path, tmp_path))):
        np.testing.assert_allclose(rule.predict(expected, interval=True), expected.filter(like="effect"), rtol=1e-9)
        np.testing.assert_allclose(rule.predict_outcomes(expected), expected.filter(like="outcome"), rtol=1e-9)
        assert rule.recommend(expected).tolist() == expected["recommendation"].tolist()
        assert rule.recommend(expected, budget=0.3).tolist() == expected["on_a_budget"].tolist()
        assert rule.summary().shared_index == (name == "shared")


@pytest.mark.parametrize(
    ("part", "field", "value"),
    [("curves", "coefs", [1]), ("curves", "levels", [0]), ("curves", "offsets", [1, 2]), ("outline", "term", 7)],
)
def test_a_damaged_joint_effect_is_refused(tmp_path, part, field, value):
    document = json.loads((DATA / "rule-v4-shared.json").read_text())
    document["rule"]["contrasts"][0]["effect"][part][field] = value
    (tmp_path / "rule.json").write_text(json.dumps(document | {"sha256": saving.checksum(document["rule"])}))
    with pytest.raises(itrstat.InputError, match="damaged"):
        itrstat.load(tmp_path / "rule.json")


@pytest.mark.parametrize(
    ("part", "field", "value"),
    [("prognosis", "curved", [9]), ("prognosis", "products", [1]), ("prognosis", "limits", []),
     ("prognosis", "ratio", "other"), ("intervals", "usual", -1), ("intervals", "kind", "index"),
     ("intervals", "lines", [[1, 2]])],
)  # fmt: skip
def test_a_damaged_part_is_refused(tmp_path, part, field, value):
    document = json.loads((DATA / "rule-v3-arms.json").read_text())
    document["rule"]["contrasts"][0][part][field] = value
    (tmp_path / "rule.json").write_text(json.dumps(document | {"sha256": saving.checksum(document["rule"])}))
    with pytest.raises(itrstat.InputError, match="damaged"):
        itrstat.load(tmp_path / "rule.json")


@pytest.mark.slow
def test_rules_and_fits_work_in_other_processes(fit, trial, saved):
    script = "import itrstat, sys; print(itrstat.load(sys.argv[1]).predict(dict(age=61, weight=70, site='b')).item())"
    printed = subprocess.check_output([sys.executable, "-c", script, saved], cwd=saved.parent)
    assert float(printed) == fit.predict({"age": 61, "weight": 70, "site": "b"}).item()
    tables = Parallel(2)(delayed(itrstat.inference.roots)(copy) for copy in (fit, pickle.loads(pickle.dumps(fit))))
    pd.testing.assert_frame_equal(tables[1].table, fit.summary().roots)


def numbers_in(value):
    if isinstance(value, dict | list):
        return [
            number for item in (value.values() if isinstance(value, dict) else value) for number in numbers_in(item)
        ]
    return [float(text) for text in re.findall(r"-?\d+\.?\d*(?:e[+-]?\d+)?", str(value))]


def planted(trial, folder, terms, crp, **options):
    """The saved body of a study with one outlying patient, who has the top index."""
    data = trial.assign(crp=np.random.default_rng(0).lognormal(1, 0.5, 400), y=trial["y"] + trial["arm"] * trial["age"])
    data.loc[0, ["age", "weight", "crp", "arm"]] = [97.31, 141.73, crp, 1]
    itrstat.fit(f"y ~ {terms}", data, treatment="arm", **options).save(folder / "rule.json")
    return json.loads((folder / "rule.json").read_text())["rule"]


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
@pytest.mark.parametrize("method", ["efficient", "paper"])
def test_a_planted_patient_cannot_be_recovered_from_the_curves_ends(trial, tmp_path, method):
    (contrast,) = planted(trial, tmp_path, "age + weight + crp", 21.47, method=method, shared_index=True)["contrasts"]
    line = contrast["effect"]["line"]
    centre, patient = np.array(line["centre"]), np.array([97.31, 141.73, 21.47])
    share_of_the_way = np.array(contrast["intervals"]["typical"]) / (patient - centre)
    assert share_of_the_way[:, 1:].max() < 0.3
    assert line["grid"][-1] < 0.75 * (patient - centre) @ line["coef"]


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
@pytest.mark.parametrize("method", ["efficient", pytest.param("flexible", marks=pytest.mark.slow)])
def test_no_saved_number_is_a_planted_patients(trial, tmp_path, method):
    saved = np.array(
        numbers_in(
            planted(
                trial, tmp_path, "bs(age, df=4) + cr(weight, df=3, constraints='center') + crp", 5321.47, method=method
            )
        )
    )
    saved = saved[saved % 1 > 0]  # whole numbers are positions among the trees' nodes
    for value in (97.31, 141.73, 5321.47):
        assert np.abs(saved - value).min() > 1e-4 * value


def test_the_file_does_not_grow_with_the_study(tmp_path):
    sizes = []
    for n in (6000, 30_000):
        itrstat.fit_arrays(*itrstat.simulate.design(1).sample(n)).save(tmp_path / "rule.json")
        sizes.append((tmp_path / "rule.json").stat().st_size)
    assert sizes[1] < 1.1 * sizes[0]


def test_other_transforms_are_refused_when_saving_and_the_old_file_stays(trial, saved):
    before = saved.read_bytes()
    fit = itrstat.fit("y ~ np.sinh(age / 99) + weight", trial, treatment="arm")
    with pytest.raises(itrstat.InputError, match=r"np.sinh\(age / 99\) cannot be part of a saved rule"):
        fit.save(saved)
    assert saved.read_bytes() == before


def test_a_failed_write_leaves_the_old_file_and_no_other(fit, saved, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    saved.write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(itrstat.InputError, match="No space"):
        fit.save(saved)
    assert [path.read_text() for path in saved.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "code",
    ["open('ran', 'w')", "_v0_.to_csv('ran')", "np.save('ran', _v0_)", "I(_v0_.__class__)", "I(9 ** 9 ** 9)",
     "I([x for x in _v0_])", "scale(_v0_, center='\"]')", "np.log(_v0_, out=_v1_)", "I('a' * 10)", "_v9_"],
)  # fmt: skip
def test_loading_never_runs_code(saved, code, monkeypatch):
    monkeypatch.chdir(saved.parent)
    document = json.loads(saved.read_text())
    document["rule"]["covariates"]["terms"][0] = [code]
    saved.write_text(json.dumps(document | {"sha256": saving.checksum(document["rule"])}))
    with pytest.raises(itrstat.InputError, match="cannot be part of a saved rule"):
        itrstat.load(saved)
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: text.replace('"coef": [1.0', '"coef": [2.0'), "changed since it was saved"),
        (lambda text: text.replace('"version": 6', '"version": 7'), "newer.*Upgrade"),
        (lambda text: "[1]", "not an itrstat rule"),
        (lambda text: text + " " * 2**25, "limit of 32 MB"),
    ],
)
def test_a_bad_file_gets_a_clear_error(saved, damage, message):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(itrstat.InputError, match=message):
        itrstat.load(saved)


@pytest.mark.parametrize("name", ["v1", "v2-arms", "v2-flexible", "v2-from-r"])
def test_an_old_rule_saved_again_is_the_same_rule(name, tmp_path):
    old, new = itrstat.load(DATA / f"rule-{name}.json"), pd.read_csv(DATA / f"rule-{name}-expected.csv")
    old.save(tmp_path / "again.json")
    again = itrstat.load(tmp_path / "again.json")
    assert again.predict(new).equals(old.predict(new))
    assert str(again.summary()) == str(old.summary())
    assert f"; {again._learned.nobs:,} rows" in old.summary().about[0]
