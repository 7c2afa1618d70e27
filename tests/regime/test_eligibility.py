"""Who faces a decision is read in new rows as it was in the study."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from staged_trials import by_first_arm

import itrstat
from itrstat import DataWarning, InputError, MissingDataWarning, Stage, inference
from itrstat._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning", "error::itrstat.DataWarning")
DATA, GRADES = Path(__file__).parents[1] / "data", ["low", "medium", "high"]


def study(seed=0, n=900, sign=1):
    """Those who did not respond, and are well, are randomised again."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "a1": rng.choice(["A", "B"], n)})
    data["responded"], data["well"] = rng.integers(0, 2, n), 1 * (rng.random(n) < 0.9)
    is_due = (data.responded == 0) & (data.well == 1)
    data["a2"], data["reply"] = pd.Series(rng.integers(0, 2, n)).where(is_due), np.where(is_due, "no", "yes")
    data["grade"] = pd.Categorical.from_codes(is_due * rng.integers(1, 3, n), GRADES, ordered=True)
    return data.assign(y=sign * ((data.a1 == "B") * data.x + data.a2.fillna(0) * data.z) + rng.normal(size=n))


def regimes(eligible, folder):
    stages = [Stage("~ x", treatment="a1", control="A"), Stage("~ z", treatment="a2", eligible=eligible)]
    regime = itrstat.fit_stages(study(), outcome="y", stages=stages)
    regime.save(folder / "regime.json")
    return regime, itrstat.load(folder / "regime.json")


def advice(regime, unseen="raise", **columns):
    return regime.recommend(pd.DataFrame({"z": 2, **columns}), stage="a2", unseen=unseen).tolist()


@pytest.mark.parametrize("eligible", ['reply != "yes"', 'reply == "no"'])
def test_a_label_is_respelled_or_refused_as_a_covariates_is(eligible, tmp_path):
    for regime in regimes(eligible, tmp_path):
        assert advice(regime, reply=["Yes", "yes ", "NO", " no"]) == [None, None, 1, 1]
        for reply in (["Y", "no"], [1, 0]):
            with pytest.raises(InputError, match=r"'reply' has the level .* which the fit never saw"):
                advice(regime, reply=reply)
        with pytest.warns(MissingDataWarning, match="In 1 of 2 rows"):
            assert advice(regime, "missing", reply=["Y", "no"]) == [None, 1]
        new = study(1)
        one, other = (itrstat.validate(regime, rows) for rows in (new, new.assign(reply=new.reply.str.title())))
        assert str(one.summary()) == str(other.summary())


def test_numbers_are_read_as_numbers_and_each_column_is_needed(tmp_path):
    for regime in regimes("(responded == 0) & (well == 1)", tmp_path):
        assert advice(regime, responded=["0", "1"], well=True) == [1, None]
        with pytest.raises(InputError, match="'responded' must be numeric"):
            advice(regime, responded=["no", "yes"], well=1)
        with pytest.raises(InputError, match="no column 'well'"):
            advice(regime, responded=[0, 1])
        with pytest.raises(InputError, match="Did you mean 'Responded'"):
            advice(regime, Responded=[0, 1])
        with pytest.warns(DataWarning, match="'responded' was only ever 0, 1"):
            advice(regime, responded=[1, 2], well=1)
        with pytest.warns(DataWarning, match="every row is taken to be eligible"):
            assert advice(regime, x=[0, 0]) == [1, 1]


def test_an_ordered_factor_keeps_its_order(tmp_path):
    for regime in regimes('grade >= "medium"', tmp_path):
        assert advice(regime, grade=["high", "low", "medium"]) == [1, None, 1]


def test_a_condition_may_test_an_earlier_arm_that_some_did_not_face():
    data = study(n=2000)
    data["a3"] = pd.Series(np.random.default_rng(1).integers(0, 2, 2000)).where(data.a2 == 1)
    data["again"] = data.a2.fillna(0)
    stages = [Stage("~ x", treatment="a1", control="A"), Stage("~ z", treatment="a2", eligible="reply == 'no'")]
    with warnings.catch_warnings(action="ignore"):  # the condition is unknown for those who did not face a2
        regime = itrstat.fit_stages(
            data, outcome="y", stages=[*stages, Stage("~ x", treatment="a3", eligible="a2 == 1")]
        )
    assert regime.recommend(data, stage="a3").notna().equals(data.a3.notna())


def test_an_older_file_takes_what_it_can_from_the_condition_and_says_what_it_lacks():
    regime, new = itrstat.load(DATA / "regime-v1.json"), by_first_arm(seed=5)
    assert regime.recommend(new.assign(responded=new.responded.str.upper()), stage="a2").notna().equals(new.a2.notna())
    with pytest.raises(InputError, match="'responded' has the level"):
        regime.recommend(new.assign(responded=1 * (new.responded == "yes")), stage="a2")
    with pytest.warns(DataWarning, match="does not record .* stages="):
        itrstat.validate(regime, new)


def test_whole_number_arms_are_written_so_and_a_worse_regime_is_called_worse(tmp_path):
    regime = regimes("reply == 'no'", tmp_path)[0]
    assert inference.held_out_value(regime).table["term"][1] == "everyone[A, 0]"
    assert "1.0" not in regime.summary().stages[-1].split("Treated means")[-1]
    summary = itrstat.validate(regime, study(1, 2000, sign=-1)).summary()
    assert "did worse than a1 = B, then a2 = 0" in summary.advice and "cannot say," not in summary.grade_means


def test_a_renamed_arm_is_not_blamed_on_an_option(tmp_path, capsys):
    regimes("reply == 'no'", tmp_path)
    study(1).replace({"a1": {"A": "usual"}}).to_csv(tmp_path / "new.csv", index=False)
    assert main(["validate", str(tmp_path / "regime.json"), str(tmp_path / "new.csv")])
    message = capsys.readouterr().err
    assert "'usual'" in message and "not the regime's 'A'" in message and "--control" not in message


@pytest.mark.slow
def test_a_flexible_regime_may_have_a_stage_without_covariates():
    pytest.importorskip("lightgbm")
    stages = [Stage("~ 1", treatment="a1", control="A"), Stage("~ z", treatment="a2", eligible="reply == 'no'")]
    regime = itrstat.fit_stages(study(), outcome="y", stages=stages, method="flexible")
    assert advice(regime, reply=["no", "yes"]) == [1, None]
