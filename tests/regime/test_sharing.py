"""A regime as it is saved, drawn, reported and run from the command line."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from staged_trials import THREE, TWO, by_first_arm, two_stages

import itrstat
from itrstat._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def branched():
    data = by_first_arm(900)
    data.loc[::30, "y"] = np.nan
    with pytest.warns(itrstat.ItrstatWarning):
        return data, itrstat.fit_stages(data, outcome="y", stages=THREE)


def test_a_saved_regime_answers_as_the_fit_did(branched, tmp_path):
    (data, regime), path = branched, tmp_path / "regime.json"
    regime.save(path)
    loaded = itrstat.load(path)
    for stage in regime.stages:
        assert loaded.recommend(data, stage=stage).equals(regime.recommend(data, stage=stage))
        assert loaded.predict(data, stage=stage, interval=stage == "a3").equals(
            regime.predict(data, stage=stage, interval=stage == "a3")
        )
    assert (str(loaded), str(loaded.summary())) == (str(regime), str(regime.summary()))
    loaded.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())
    assert not any(repr(value) in path.read_text() for value in data[["x", "z", "v", "y"]].stack().dropna())
    with pytest.raises(itrstat.InputError, match="holds no data"):
        itrstat.inference.held_out_value(loaded)
    path.write_text(path.read_text().replace('"nobs": 900', '"nobs": 901'))
    with pytest.raises(itrstat.InputError, match="changed since it was saved"):
        itrstat.load(path)


def test_a_regime_passes_between_processes_and_keeps_its_working_models_formulas():
    data, bend = two_stages(400), 0.5  # noqa: F841 - which the formula reads
    last = itrstat.Stage(
        "~ z", treatment="a2", eligible="goes_on", propensity="~ I(z > bend) + goes_on", confounders="~ w"
    )
    regime = itrstat.fit_stages(data, outcome="y", stages=[TWO[0], last])
    assert str(pickle.loads(pickle.dumps(regime)).summary()) == str(regime.summary())
    assert len(itrstat.inference.propensity(regime["a2"]).table) == 2
    assert pickle.loads(pickle.dumps(regime)).summary().grade == regime.summary().grade


def test_a_version_1_regime_opens_whole():
    regime, expected = itrstat.load(DATA / "regime-v1.json"), pd.read_csv(DATA / "regime-v1-expected.csv")
    for stage in regime.stages:
        assert (
            regime.recommend(expected, stage=stage).fillna("").tolist() == expected[f"give_{stage}"].fillna("").tolist()
        )
        effects = pd.DataFrame(regime.predict(expected, stage=stage))
        np.testing.assert_allclose(effects, expected.filter(like=f"effect_{stage}"), rtol=1e-9)
    assert (regime.summary().grade, len(regime.summary().held_out), len(regime.plot())) == ("shown", 12, 6)


def test_a_version_2_regime_opens_whole():
    regime, expected = itrstat.load(DATA / "regime-v2.json"), pd.read_csv(DATA / "regime-v2-expected.csv")
    for stage in regime.stages:
        np.testing.assert_array_equal(regime.recommend(expected, stage=stage).astype(float), expected[f"give_{stage}"])
    assert (regime._regime.sign, [one.costs for one in regime._regime.decisions]) == (-1, [[0, 0.1], [0, 0.2]])


def test_a_version_3_regime_opens_whole_with_its_codes_and_confounders():
    regime, expected = itrstat.load(DATA / "regime-v3.json"), pd.read_csv(DATA / "regime-v3-expected.csv")
    for stage in regime.stages:
        given = regime.recommend(expected.assign(responded=expected.responded.str.title()), stage=stage)
        np.testing.assert_array_equal(given.astype(float), expected[f"give_{stage}"])
    new = two_stages(seed=1, confounding=1).assign(responded=lambda data: np.where(data.goes_on, "no", "yes"))
    with pytest.warns(itrstat.DataWarning, match="adjusted for 'x', which the new one lacks"):
        itrstat.validate(regime, new.drop(columns="x"))


def test_the_diagram_counts_every_path(branched):
    data, regime = branched
    paths, *curves = regime.plot()
    texts = {text.get_text() for text in paths.texts}
    assert {"all\n900", *(f"{arm}\n{count}" for arm, count in data.a2.value_counts().items())} <= texts
    assert curves[1].get_title() == "At a2, for a1 = 'A'"


@pytest.mark.slow
def test_each_stages_form_gives_what_the_regime_does(branched, open_report):
    data, regime = branched
    page = open_report(regime)
    forms = {
        "stage1-1": ("a1", ["x"], data),
        "stage2-2": ("a2", ["x", "z"], data[data.a2 == "F"]),
        "stage3-1": ("a3", ["v", "a2"], data[data.a2.isna()]),
    }
    assert page.locator("form").count() == 4
    for suffix, (stage, names, rows) in forms.items():
        for k in range(3):
            patient = rows[k : k + 1]
            for field, name in enumerate(names):
                if name == "a2":
                    page.select_option(f"#field-{field}-{suffix}", label="(none)")
                else:
                    page.fill(f"#field-{field}-{suffix}", str(patient[name].item()))
            effect = pd.DataFrame(regime.predict(patient, stage=stage)).dropna(axis=1).iloc[0, 0]
            assert float(page.get_attribute(f"#effect-0-{suffix}", "data-value")) == pytest.approx(effect, abs=1e-9)
            assert page.get_attribute(f"#arm-{suffix}", "data-value") == regime.recommend(patient, stage=stage).item()


def test_the_command_line_gives_what_python_does(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = two_stages(500)
    data.to_csv("smart.csv", index=False)
    stages = [
        "--stage",
        "~ x + w",
        "--treatment",
        "a1",
        "--stage",
        TWO[1].formula,
        "--treatment",
        "a2",
        "--eligible",
        "z < 0.8",
    ]
    outputs = ["--save", "regime.json", "--plot", "regime.png", "--json"]
    assert (
        main(
            [
                "fit-stages",
                "smart.csv",
                "--outcome",
                "y",
                "--propensity",
                "0.5",
                *stages,
                "--cost",
                "0.1",
                "--no-shrink",
                *outputs,
            ]
        )
        == 0
    )
    last = itrstat.Stage(TWO[1].formula, treatment="a2", eligible="goes_on", cost=0.1, shrink=False)
    regime = itrstat.fit_stages(data, outcome="y", stages=[TWO[0], last], propensity=0.5)
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["held_out"])
    np.testing.assert_allclose(printed["estimate"], regime.summary().held_out["estimate"], atol=1e-6)
    for stage, has_intervals in (("a1", False), ("a2", True)):
        assert main(["predict", "regime.json", "smart.csv", "--stage", stage]) == 0
        found = pd.read_csv(io.StringIO(capsys.readouterr().out))
        np.testing.assert_allclose(found["effect"], regime.predict(data, stage=stage), atol=1e-6)
        np.testing.assert_array_equal(found["recommendation"], regime.recommend(data, stage=stage).astype(float))
        assert ("effect_low" in found) == has_intervals
    assert main(["predict", "regime.json", "smart.csv"]) == 1
    assert "--stage 'a2'" in capsys.readouterr().err
