"""The words that people read for each column."""

import re

import pandas as pd
import pytest

import itrstat
from itrstat._cli import main
from itrstat._input.labels import Labels

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
FORMULA, LABELS = "y ~ age + weight + site", {"y": "pain relief", "age": "age at entry", "arm": "study drug"}


def test_labels_change_the_words_and_no_number_or_name(trial, fit, tmp_path):
    labelled = itrstat.fit(FORMULA, trial, treatment="arm", labels=LABELS | {"y": ("pain relief", "mm")})
    pd.testing.assert_series_equal(labelled.coef, fit.coef)
    pd.testing.assert_series_equal(labelled.recommend(trial), fit.recommend(trial))
    assert re.search(r"the mean pain relief was \S+ mm", " ".join(labelled.summary().verdict))
    labelled.save(tmp_path / "rule.json")
    rule = itrstat.load(tmp_path / "rule.json")
    assert str(rule.summary()) == str(labelled.summary())
    assert "pain relief (mm)" in rule.plot().get_ylabel()


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("np.log(age)", "np.log(Age)"),
        ("C(site)[T.age]", "Centre = age"),
        ("age:page", "Age:page"),
        ("siteb", "Centre = b"),
    ],
)
def test_a_term_is_put_in_its_columns_words(term, words):
    assert Labels({"age": "Age"}, {"site": "Centre", "age": "old"}).of_term(term, ["age", "page", "site"]) == words


def test_a_censored_outcome_takes_its_event_and_unit_from_the_labels(by_risk, fit_by_risk):
    fit = fit_by_risk("time", by_risk[:800], labels={"time": "years of follow-up", "event": "relapse"})
    assert "time to relapse, up to 1 year" in fit.summary().study


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"agee": "age"}, "not there.*age"),
        ({"age": 3}, "must be words"),
        ({"age": " "}, "must be words"),
        (["age"], "must map"),
    ],
)
def test_bad_labels_are_refused(trial, labels, message):
    with pytest.raises(itrstat.InputError, match=message):
        itrstat.fit(FORMULA, trial, treatment="arm", labels=labels)


@pytest.mark.parametrize("suffix", ["dta", "sav", "xport"])
def test_a_files_own_labels_are_used_unless_others_are_given(trial, tmp_path, capsys, suffix):
    path = str(tmp_path / f"trial.{suffix.replace('xport', 'xpt')}")
    getattr(pytest.importorskip("pyreadstat"), f"write_{suffix}")(trial, path, column_labels=LABELS)
    assert "pain relief" in itrstat.fit(FORMULA, itrstat.read(path)[:300], treatment="arm").summary().study
    assert main(["fit", path, "--formula", FORMULA, "--treatment", "arm", "--label", "y=comfort"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "study drug = 1" in printed and "Outcome: comfort" in printed and "pain relief" not in printed
