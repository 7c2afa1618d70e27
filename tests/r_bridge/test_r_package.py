"""The R package against Python. Its own tests are in r_bridge/rpkg/tests."""

import inspect
import runpy
import subprocess

import numpy as np
import pandas as pd
import pytest
from outcome_trials import KINDS, fit_kind, outcome_trial

import itrstat
from itrstat import inference, r_bridge

pytestmark = [pytest.mark.r, pytest.mark.slow, pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")]
RESULTS = [name for name in inference.__all__ if name not in ("Result", "frontier", "tipping_point")]


def run_r(code, folder, environment):
    done = subprocess.run(
        ["Rscript", "-e", f"library(itrstat); {code}"], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def assert_same(path, table):
    numbers = table.select_dtypes("number").drop(columns="seconds", errors="ignore")
    np.testing.assert_allclose(r_bridge.read_rds(path)[numbers.columns], numbers, rtol=1e-10, atol=1e-10)


def test_r_gives_pythons_numbers(trial, tmp_path, r_environment):
    data = trial.assign(
        flag=pd.array(np.where(trial.index % 50 == 0, None, trial.index % 3 == 0), dtype="boolean"),
        w=1 + trial.index % 4,
    )
    formula, options = "y ~ age + log(weight) + site + flag", {"weights": "w", "cost": 0.2, "seed": 3}
    fit = itrstat.fit(formula, data, treatment="arm", propensity="~ age", **options)
    fit.save(tmp_path / "rule.json")
    r_bridge.write_rds(data, tmp_path / "data.rds")
    run_r(
        f"""d <- readRDS("data.rds")
        fit <- itr({formula}, d, treatment = "arm", propensity = ~age, weights = "w", cost = 0.2, seed = 3)
        for (name in c({str(RESULTS)[1:-1]})) saveRDS(get(name)(fit), paste0(name, ".rds"))
        saveRDS(predict(fit, d, interval = TRUE), "fit.rds")
        saveRDS(predict(load_itr("rule.json"), d, interval = TRUE), "loaded.rds")
        saveRDS(cal({formula}, d, treatment = "arm", weights = "w")$table, "cal.rds")""",
        tmp_path,
        r_environment,
    )
    for name in RESULTS:
        assert_same(tmp_path / f"{name}.rds", getattr(inference, name)(fit).table)
    for name in ("fit", "loaded"):
        assert_same(tmp_path / f"{name}.rds", fit.predict(data, interval=True))
    assert_same(tmp_path / "cal.rds", r_bridge.cal(formula, data, treatment="arm", weights="w").table)


def test_each_kind_of_outcome_with_some_missing_is_adjusted_alike_in_a_fit_and_a_validation(tmp_path, r_environment):
    old, new = (outcome_trial(450, seed, arms=3) for seed in (0, 1))
    for name, data in {"old": old, "new": new}.items():
        outcomes = {own: data[own].mask(data["score"].isna()) for own in ("time", "attacks", "state")}
        r_bridge.write_rds(data.assign(**outcomes), tmp_path / f"{name}.rds")
    run_r(
        """calls <- list(
          competing = list(time ~ x + z, event = "cause == 1", competing = "cause == 2", horizon = 30,
                           target = "probability"),
          count = list(attacks ~ x + z + offset(log(years)), maximize = FALSE),
          ordinal = list(state ~ x + z, utilities = c(dead = 0, poor = 0.2, fair = 0.8, well = 1)),
          missing = list(score ~ x + z)
        )
        for (kind in names(calls)) {
          further <- list(readRDS("old.rds"), treatment = "a", control = 0, missing = "keep")
          fit <- do.call(itr, c(calls[[kind]], further))
          saveRDS(average_effect(validate(fit, readRDS("new.rds"))), paste0(kind, ".rds"))
        }""",
        tmp_path,
        r_environment,
    )
    new = r_bridge.read_rds(tmp_path / "new.rds")
    for kind in KINDS:
        assert_same(tmp_path / f"{kind}.rds", inference.average_effect(fit_kind(kind, new, missing="keep")).table)


def test_the_birthweight_comparison_is_the_same_from_both_and_r_never_imports_rpy2(tmp_path, r_environment):
    run_r(
        """found <- compare_itr(bweight ~ ., birthweight(), treatment = "mbsmoke", treated = "nonsmoker",
                                methods = c("efficient", "cal", "cal_dr"))
        saveRDS(found, "found.rds")
        stopifnot(!reticulate::py_eval("'rpy2' in __import__('sys').modules"))""",
        tmp_path,
        r_environment,
    )
    mothers, methods = itrstat.datasets.birthweight(), ["efficient", "cal", "cal_dr"]
    table = itrstat.compare("bweight ~ .", mothers, treatment="mbsmoke", treated="nonsmoker", methods=methods).table
    assert table["error"].eq("").all()
    assert_same(tmp_path / "found.rds", table)


def test_a_study_is_the_same_from_both_languages_and_on_rs_workers(tmp_path, r_environment):
    (tmp_path / "mine.py").write_text("def tilted(X, a, y, new):\n    return new[:, 0] + y[a == 1].mean()\n")
    in_r = "function(x, a, y, new) new[, 1] + mean(y[a == 1]) + shrunk(rnorm(nrow(new)))"
    run_r(
        f"""divisor <- 4; shrunk <- function(noise) noise / divisor
        methods <- list("cal_dr", raw = list(shrink = FALSE), r = {in_r},
                        python = reticulate::py_run_file("mine.py")$tilted)
        draw <- function(n) {{ x <- shrunk(rnorm(n)); a <- rbinom(n, 1, 0.5)
                               list(data.frame(x, a, y = a * x + rnorm(n)), cbind(0, x, deparse.level = 0)) }}
        designs <- list(1, own = itr_scenario(draw, y ~ I(shrunk(x)), a))
        each <- lapply(1:2, function(jobs) {{
          simulate_itr(designs, methods = methods, cases = "I", n = 200, replicates = 3, n_jobs = jobs)
        }})
        stopifnot(identical(each[[1]]$scores$regret, each[[2]]$scores$regret), all(each[[2]]$scores$failed == 0))
        saveRDS(subset(each[[2]]$scores, design == "1"), "scores.rds"); saveRDS(each[[2]]$table, "table.rds")
        stopifnot(!reticulate::py_eval("'rpy2' in __import__('sys').modules"))""",
        tmp_path,
        r_environment,
    )
    methods = {"cal_dr": "cal_dr", "raw": {"shrink": False}, "r": f"shrunk <- function(noise) noise / 4; {in_r}"}
    methods["python"] = runpy.run_path(tmp_path / "mine.py")["tilted"]
    study = itrstat.simulate.run(1, methods=methods, cases="I", n=200, replicates=3)
    assert_same(tmp_path / "scores.rds", study.scores.drop(columns="seconds_mcse"))
    assert_same(tmp_path / "table.rds", study.table)


def test_r_takes_pythons_options_and_its_saved_rules_and_form_agree(run_as_trials_are, tmp_path, r_environment):
    data, fit = run_as_trials_are
    r_bridge.write_rds(data, tmp_path / "data.rds")
    run_r(
        """fit <- itr(survival::Surv(days, died) ~ log(age) + weight + site, readRDS("data.rds"), treatment = arm,
                      control = "none", horizon = 150, missing = "keep")
        save_itr(fit, "rule.json")
        report(fit, "report.html")
        writeLines(names(formals(itr)), "options.txt")""",
        tmp_path,
        r_environment,
    )
    assert set((tmp_path / "options.txt").read_text().split()) >= set(inspect.signature(itrstat.fit).parameters)
    np.testing.assert_allclose(itrstat.load(tmp_path / "rule.json").predict(data), fit.predict(data), rtol=1e-8)
    assert 'id="patient"' in (tmp_path / "report.html").read_text()
