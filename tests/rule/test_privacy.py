"""Nothing that a rule keeps, and nothing that a page shows, is one patient's."""

import base64
import functools
import json
import re
import urllib.parse

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstat
from itrstat._numerics.pooling import POOL, pooled_cuts, pooled_means
from itrstat._rule.rationing import TICKET_STEPS

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")

# Every field of numbers in a saved rule, by why it is safe. A new field fails the walk until it is placed here.
SHARES = {"shares", "histogram", "value_shares", "lottery"}  # whose cells are counted below
POOLED = {  # through `pooling`
    "thresholds", "grid", "values", "typical", "knots", "usual", "along", "at", "others", "view", "edges",
    "low", "high", "means", "stand_ins", "value", "quartiles", "codes",
}  # fmt: skip
WHOLE_STUDY = {  # fitted to, or a mean of, all the rows
    "coef", "centre", "scale", "curve", "heights", "matrix", "mean", "share", "level", "effect",
    "agreement", "drivers", "bias", "variance", "dof", "slope", "cross", "covariance", "lines", "unusual",
    "summary", "transforms", "sd", "effects", "controls", "sums", "offsets", "average", "errors", "explained",
}  # fmt: skip
NOT_DATA = {
    "sign", "cost", "tied", "nobs", "arms", "limit", "limits", "holds", "of", "results", "column", "below", "roots",
    "flagged", "levels", "categories", "sharing", "is_by_level", "horizon", "cut", "is_above", "branches",
    "points", "starts", "rows", "pairs", "is_factor", "is_open", "chosen", "is_ordered", "is_discrete",
    "is_probability", "follows_risk", "utilities", "costs", "rate",
}  # fmt: skip
WHOLE = ("summary", "transforms", "stand_ins", "levels", "categories", "results")  # whose own keys vary


def numbers(value):
    if isinstance(value, dict | list):
        return [number for item in (value.values() if isinstance(value, dict) else value) for number in numbers(item)]
    return [float(value)] if isinstance(value, int | float) else []


def fields(body):
    for name, value in body.items():
        value = list(value.values()) if name == "codebook" else value
        parts = value if isinstance(value, list) else [value]
        if name not in WHOLE and parts and all(isinstance(part, dict) for part in parts):
            yield from (field for part in parts for field in fields(part))
        elif found := numbers(value):
            yield name, np.array(found)


def study(n=400):
    """Patient 0 is alone in her group, has the only dose, and weighs much."""
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"age": rng.normal(60, 12, n), "sbp": rng.normal(130, 15, n), "a": rng.integers(0, 2, n)})
    u = (data["age"] - 55) / 12
    return data.assign(
        y=data["a"] * u * 1.5 + rng.normal(size=n),
        died=1 * (rng.random(n) < expit(2 * u - 1 - 2 * data["a"])),
        group=["alone", *rng.choice(["b", "c"], n - 1)],
        dose=np.r_[37.251, np.zeros(n - 1)],
        sbp=data["sbp"].mask(data.index % 9 == 1),
        three=rng.integers(0, 3, n),
        w=np.r_[40, np.ones(n - 1)],
    )


def saved(folder, formula, data, **options):
    kind, harm = options.pop("kind", None), options.pop("harm", None)
    fit = itrstat.fit(formula, data, **{"treatment": "a"} | options)
    if harm:
        fit = itrstat.net_benefit(fit, itrstat.fit(harm, data, treatment="a", maximize=False), 2)
    (fit.simplify(kind) if kind else fit).save(folder / "rule.json")
    return json.loads((folder / "rule.json").read_text())["rule"]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ age", {}),
        ("y ~ age + dose + sbp", {"kind": "tree", "missing": "keep"}),
        ("y ~ age + sbp + group", {"kind": "points"}),
        ("y ~ age + dose + sbp", {"method": "paper", "missing": "keep"}),
        ("y ~ age:group + sbp", {"missing": "keep"}),
        ("y ~ age + age:group + sbp", {"missing": "keep"}),
        ("died ~ age + dose", {"maximize": False}),
        ("y ~ age + sbp", {"harm": "died ~ bs(age, df=4) + dose", "missing": "keep"}),
        ("y ~ age", {"cost": "dose"}),
        ("three ~ age + dose", {"family": "ordinal"}),
        ("three ~ sbp + dose", {"exposure": "age"}),
        ("y ~ bs(age, df=4) + dose", {"treatment": "three", "control": 0}),
        ("died ~ age + dose", {"treatment": "three", "control": 0, "shared_index": True}),
        pytest.param("y ~ age + dose", {"method": "flexible", "weights": "w"}, marks=pytest.mark.slow),
    ],
)
def test_a_walk_of_the_whole_document_finds_no_patient(tmp_path, formula, options):
    if options.get("method") == "flexible":
        pytest.importorskip("lightgbm")
    data = study()
    body, rule, n = saved(tmp_path, formula, data, **options), itrstat.load(tmp_path / "rule.json"), len(data)
    effects = np.ravel(rule.predict(data))
    values, counts = np.unique(effects, return_counts=True)
    own = np.r_[data["age"], data["age"] - data["age"].mean(), data["dose"][0]]
    for name, found in fields(body):
        assert name in SHARES | POOLED | WHOLE_STUDY | NOT_DATA
        # A value as it is; or as the total of a column that only she has, or of the difference of two.
        totals = n * np.r_[found, np.diff(found), found[0] - found[1:3].sum()]
        if name in POOLED:  # a curve's end is, of course, the effect of anyone beyond it
            assert not np.isclose(found[:, None], values[counts == 1], rtol=1e-10, atol=0).any(), name
        assert not np.isclose(found[:, None], own, rtol=1e-10, atol=0).any(), name
        assert not np.isclose(np.abs(totals)[:, None], [data["age"][0], data["dose"][0]], rtol=1e-8).any(), name
    if "weights" not in options:
        for contrast in body["contrasts"]:
            cells = -np.diff(contrast["threshold"]["shares"]) * n
            assert len(cells) == 1 or cells.min() > POOL - 1e-6


def rare_values(count, seed):
    """Only `count` patients have a viral load or a dose, of sizes that no other figure of a study comes near."""
    rng, data = np.random.default_rng(seed), study(600).sample(frac=1, random_state=seed, ignore_index=True)
    values = np.r_[rng.uniform(2e7, 9e7, count), np.full(len(data) - count, np.nan)]
    data["a2"], data["y"] = rng.integers(0, 2, len(data)), data["y"] + rng.normal(size=len(data)) / 2
    return data.assign(load=values, dose=np.nan_to_num(values[::-1]))


def figures_on(page):
    """Every number in a page's text, its form's data and its pictures."""
    pictures = [base64.b64decode(one).decode() for one in re.findall(r"svg\+xml;base64,([\w+/=]+)", page)]
    text = re.sub(r"data:[^\"]+|sha256-[^']+|<style>.*?</style>|<script>.*?</script>|#\w+", "", page, flags=re.DOTALL)
    text = re.sub(r"#\w+", "", " ".join([urllib.parse.unquote(text), *pictures]))
    found = re.findall(r"(?<![\w.])\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?", text)
    return np.array([float(one.replace(",", "")) for one in found])


def assert_shows_none_of_them(result, folder):
    for method in [name for name in ("report", "save") if hasattr(result, name)]:
        getattr(result, method)(folder / "file")
        found = figures_on(
            re.sub(r'"sha256": "\w+"|"std_error": \[.*?\]', "", (folder / "file").read_text(encoding="utf-8"))
        )
        assert len(found) > 100
        assert not len(found[(found > 1e4) & (found < 1e12)]), method  # from their mean over everyone to their sum
    found = figures_on(str(result.summary()))
    assert not len(found[(found > 1e4) & (found < 1e12)])


@pytest.mark.parametrize("count", [1, 3, 9])
@pytest.mark.parametrize("kind", ["fit", "card", "three arms", "regime"])
def test_a_walk_of_every_page_finds_no_value_of_a_few_patients(tmp_path, kind, count):
    data, terms = rare_values(count, 0), "~ age + sbp + load + dose"
    if kind == "regime":
        stages = [itrstat.Stage(terms, treatment="a"), itrstat.Stage("~ age + load", treatment="a2")]
        learn = functools.partial(itrstat.fit_stages, outcome="y", stages=stages, missing="keep")
    else:
        arms = {"treatment": "three", "control": 0} if kind == "three arms" else {"treatment": "a"}
        learn = functools.partial(itrstat.fit, f"y {terms}", missing="keep", **arms)
    rng = np.random.default_rng(1)
    common = learn(data=data.assign(load=rng.normal(size=len(data)), dose=rng.normal(size=len(data))))
    for rule in (learn(data=data), common):
        rule = rule.simplify() if kind == "card" else rule
        assert_shows_none_of_them(rule, tmp_path)
        assert_shows_none_of_them(itrstat.validate(rule, rare_values(count, 1)), tmp_path)


def test_the_walk_of_a_page_does_find_values_that_many_patients_have(tmp_path):
    fit = itrstat.fit("y ~ age + load", rare_values(300, 0), treatment="a", missing="keep")
    with pytest.raises(AssertionError, match="report"):
        assert_shows_none_of_them(fit, tmp_path)


def test_a_forms_range_stops_at_the_means_of_the_ten_outermost(tmp_path):
    data = study(600)
    data["sbp"] = np.r_[np.linspace(100, 150, 580), np.arange(0, 100, 10), np.arange(160, 260, 10)]
    itrstat.fit("y ~ age + sbp", data, treatment="a").report(tmp_path / "page.html")
    assert "study: about 40 to 210" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_ends_of_a_gap_are_no_patients_own_values(tmp_path):
    data = study(2000)
    data["a"] *= data["age"] < 71.37
    (gap,) = saved(tmp_path, "y ~ age", data)["origin"]["gaps"]
    assert gap["spans"][0]["low"] == pytest.approx(71.5, abs=0.5)
    assert np.abs(data["age"] - gap["spans"][0]["low"]).min() > 1e-6


def test_the_budget_table_still_meets_a_budget(tmp_path):
    data = study()
    fit = itrstat.fit("y ~ age", data, treatment="a")
    for budget in (0, 0.1, 0.33, 0.5):
        assert budget - 2 * POOL / len(data) <= fit.recommend(data, budget=budget).mean() <= budget


def test_no_step_of_a_lottery_holds_one_patients_ticket(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"sex": rng.integers(0, 2, 300), "a": rng.integers(0, 2, 300), "w": rng.uniform(1, 1.2, 300)})
    data["y"] = data["a"] * (1 + data["sex"]) + rng.normal(size=300)
    table = saved(tmp_path, "y ~ sex", data, weights="w")["contrasts"][0]["threshold"]
    steps = np.diff(np.reshape(table["lottery"], (-1, TICKET_STEPS + 1)))
    assert len(steps) == 2 and steps[steps > 0].min() * data["sex"].value_counts().max() > POOL / 1.2


def test_a_pool_that_ties_but_for_one_patient_gives_the_tied_value():
    assert pooled_means(np.r_[np.zeros(9), 37.2]) == 0
    assert pooled_means(np.arange(10.0)) == 4.5


@pytest.mark.parametrize("decimals", [0, 1, 6])
@pytest.mark.parametrize("n", [19, 25, 300, 30_000])
def test_cuts_leave_a_pool_in_every_cell(n, decimals):
    ordered = np.sort(np.random.default_rng(n).exponential(size=n).round(decimals))
    cuts = pooled_cuts(ordered)
    assert np.bincount(np.searchsorted(cuts, ordered), minlength=len(cuts) + 1).min() >= POOL
    assert decimals < 6 or len(cuts) >= 0.8 * min(n // POOL - 2, 250)
