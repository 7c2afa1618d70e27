import functools
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from in_browser import browser, open_report  # noqa: F401 - fixtures
from scipy.special import expit

import itrstat

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("seeded")


@functools.cache
def why_no_r():
    from itrstat.r_bridge._session import start

    try:
        start()
    except itrstat.DependencyError as error:
        return str(error)
    return None


def pytest_runtest_setup(item):
    if item.get_closest_marker("r") and (reason := why_no_r()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def r_environment(tmp_path_factory):
    """Variables under which Rscript finds the R package, freshly installed, and this Python."""
    library = tmp_path_factory.mktemp("r-library")
    source = Path(__file__).parents[1] / "r_bridge" / "rpkg"
    installed = subprocess.run(["R", "CMD", "INSTALL", "-l", library, source], capture_output=True, text=True)
    if installed.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"The R package needs reticulate: {installed.stderr}")
    inherited = {key: value for key, value in os.environ.items() if key != "R_SESSION_INITIALIZED"}
    return inherited | {"R_LIBS": str(library), "RETICULATE_PYTHON": sys.executable}


@pytest.fixture
def trial():
    """A U-shaped effect of age, weight and site."""
    rng, n = np.random.default_rng(7), 400
    age, weight, site = rng.normal(50, 10, n).round(1), rng.normal(75, 12, n).round(1), rng.choice(list("abc"), n)
    arm, t = rng.integers(0, 2, n), (age - 50) / 10 + (weight - 75) / 12 + 0.8 * (site == "b")
    y = (age / 20 + arm * (t**2 - 2) + 0.5 * rng.normal(size=n)).round(4)
    return pd.DataFrame({"y": y, "arm": arm, "age": age, "weight": weight, "site": site})


@pytest.fixture
def fit(trial):
    return itrstat.fit("y ~ age + weight + site", trial, treatment="arm")


@pytest.fixture(scope="session")
def bowl():
    return itrstat.simulate.design(6).sample(1000, seed=3)


@pytest.fixture(scope="session")
def line():
    return itrstat.simulate.design(4).sample(1000, seed=3)


@pytest.fixture(scope="session")
def by_risk():
    """A trial with an odds ratio and a hazard ratio of 0.5 for all, and a number whose effect follows the prognosis."""
    rng, n = np.random.default_rng(11), 4000
    data = pd.DataFrame({"age": rng.normal(60, 10, n).round(1), "sbp": rng.normal(130, 20, n).round()})
    data = data.assign(site=rng.choice(list("abc"), n), arm=rng.choice(["placebo", "drug"], n))
    u, v, treated = (data["age"] - 60) / 10, (data["sbp"] - 130) / 20, data["arm"] == "drug"
    score, curved = u - 0.6 * v + 0.5 * (data["site"] == "b"), u**2 + u * v + np.sin(2 * v)
    time, loss = rng.exponential(size=n) / np.exp(score - 1.5 + np.log(0.5) * treated), rng.uniform(0, 4, n)
    return data.assign(
        score=score,
        risk=expit(score - 1.5),
        benefit=expit(score - 1.5) - expit(score - 1.5 + np.log(0.5)),
        died=1 * (rng.random(n) < expit(score - 1.5 + np.log(0.5) * treated)),
        time=np.minimum(time, loss),
        event=1 * (time < loss),
        curved=curved,
        number=curved * (1 + 0.4 * treated) + rng.normal(size=n),
    )


@pytest.fixture(scope="session")
def fit_by_risk(by_risk):
    def fit(outcome="died", data=by_risk, **options):
        usual = {"died": {"maximize": False, "cost": 0.08}, "time": {"event": "event", "horizon": 1}}.get(outcome, {})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", itrstat.ItrstatWarning)
            return itrstat.fit(
                f"{outcome} ~ age + sbp + site", data, treatment="arm", control="placebo", **usual | options
            )

    return fit


@pytest.fixture(scope="session")
def run_as_trials_are():
    """Three arms, censored times and missing values: the data, and their fit. A helps the old, and B the light."""
    rng, n = np.random.default_rng(3), 900
    age, weight, arm = rng.normal(60, 10, n), rng.normal(75, 12, n), rng.choice(["none", "A", "B"], n)
    log_hazard = -1.2 * (arm == "A") * (age - 60) / 10 + 1.2 * (arm == "B") * (weight - 75) / 12
    time, loss = 100 * (rng.exponential(size=n) / np.exp(log_hazard)) ** 0.7, rng.uniform(20, 400, n)
    columns = {
        "age": np.where(rng.random(n) < 0.1, np.nan, age.round(1)),
        "weight": weight.round(1),
        "site": rng.choice(list("ab"), n),
    }
    data = pd.DataFrame({"days": np.minimum(time, loss).round(), "died": 1 * (time < loss), "arm": arm, **columns})
    options = {"treatment": "arm", "control": "none", "event": "died", "horizon": 150, "missing": "keep"}
    return data, itrstat.fit("days ~ np.log(age) + weight + site", data, **options)
