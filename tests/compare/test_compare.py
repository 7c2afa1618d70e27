import matplotlib.pyplot as plt
import numpy as np
import pytest

import itrstat

FORMULA = "y ~ age + weight + site"


class Older:
    def fit(self, X, a, y):
        assert not hasattr(self, "cut"), "each fold needs a fresh copy"
        self.cut = np.median(X[:, 0])

    def predict(self, X):
        return X[:, 0] - self.cut


class Broken(Older):
    def predict(self, X):
        raise RuntimeError("no idea")


def test_methods_share_folds_and_scores_and_a_failure_gets_a_row(fit, trial):
    methods = ["efficient", Broken(), "treat_all", "treat_none", "q_learning", "paper", Older()]
    found = itrstat.compare(FORMULA, trial, treatment="arm", methods=methods)
    table, held_out = found.table.set_index("method"), itrstat.inference.held_out_value(fit).table
    assert table.index.tolist() == ["efficient", "Broken", "treat_all", "treat_none", "q_learning", "paper", "Older"]
    np.testing.assert_allclose(table["estimate"].iloc[[0, 2, 3]], held_out["estimate"][:3])
    assert table["difference_high"]["treat_all"] == pytest.approx(-held_out["conf_low"][3])
    assert table["error"].tolist() == ["", "RuntimeError: no idea", "", "", "", "", ""]
    assert table["difference_high"]["q_learning"] < 0
    assert found.agreement.loc["efficient", "treat_all"] == pytest.approx(table["share_treated"]["efficient"])
    assert "no idea" in str(found)
    assert len(found.plot()) == 2
    plt.close("all")


def test_when_every_method_fails_there_is_still_a_table(trial):
    assert itrstat.compare(FORMULA, trial, treatment="arm", methods={"mine": Broken()}).table["estimate"].isna().all()


@pytest.mark.parametrize("methods", [["forest"], [], ["paper", "paper"], [3], {"shrink": False}])
def test_bad_methods_are_refused(trial, methods):
    with pytest.raises(itrstat.InputError, match="method"):
        itrstat.compare(FORMULA, trial, treatment="arm", methods=methods)
