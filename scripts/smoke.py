"""Use an installed itrstat from an empty folder. With an argument, run CAL in R too."""

import subprocess
import sys
from importlib import resources
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd

import itrstat

matplotlib.use("Agg")
assert "site-packages" in itrstat.__file__, itrstat.__file__
for shipped in ("py.typed", "_kernels.pyi", "simulate/published.csv", "r_bridge/rpkg/DESCRIPTION", "r_bridge/bridge.R"):
    assert resources.files("itrstat").joinpath(shipped).is_file(), shipped

x, a, y = itrstat.simulate.design(1).sample(500)
trial = pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(a=a, y=y)
assert (itrstat.fit("y ~ .", trial, treatment="a").coef - [1, 1, -1, 1]).abs().max() < 0.2

trial.to_csv("trial.csv", index=False)
command = str(Path(sys.executable).with_name("itrstat"))
fit = [command, "fit", "trial.csv", "--formula", "y ~ .", "--treatment", "a", "--save", "rule.json"]
assert "\nRule: give a = 1" in subprocess.check_output(fit, encoding="utf-8")
assert len(subprocess.check_output([command, "predict", "rule.json", "trial.csv"]).splitlines()) == 501

random = np.random.default_rng(0)
arm, loss = random.choice(["none", "A", "B"], 500), random.exponential(4, 500)
time = random.exponential(size=500) * np.exp((arm == "A") * x[:, 0] - (arm == "B") * x[:, 1])
censored = trial.assign(arm=arm, time=np.minimum(time, loss), event=time < loss)
arms = itrstat.fit("time ~ x1 + x2", censored, treatment="arm", control="none", event="event", horizon=1)
arms.report("report.html")
assert arms.summary().personalising_helps and 'id="patient"' in Path("report.html").read_text(encoding="utf-8")
card = arms.simplify("tree")
assert itrstat.validate(card, censored).summary().groups["rows"].sum() > 500 and card.plot().texts
assert len(itrstat.inference.sensitivity(arms).plot()) == 5

other = random.exponential(3, 500)
status = np.where(loss < np.minimum(time, other), "censored", np.where(time < other, "relapse", "death"))
competing = censored.assign(time=np.minimum(censored["time"], other), status=status)
options: dict[str, Any] = {"event": "status == 'relapse'", "competing": "status == 'death'", "horizon": 1}
itrstat.fit("time ~ x1 + x2", competing, treatment="arm", control="none", **options).report("competing.html")
assert "competing event" in Path("competing.html").read_text(encoding="utf-8")

risk, drug = random.normal(size=3000), random.random(3000) < 0.5
died = random.random(3000) < 1 / (1 + np.exp(1.5 - risk + drug))
yes_no = itrstat.fit(
    "died ~ risk", {"died": died, "risk": risk, "drug": drug}, treatment="drug", maximize=False, cost=0.1
)
yes_no.report("yes-no.html")
assert yes_no.recommend({"risk": [-2.0, 1.5]}).tolist() == [False, True]

stages = [
    itrstat.Stage("~ age + severity + sleep", treatment="first", control="therapy"),
    itrstat.Stage("~ symptoms + first", treatment="second", eligible="responded == 0", control="switch"),
]
regime = itrstat.fit_stages(itrstat.simulate.smart()[0], outcome="y", stages=stages, propensity=0.5)
regime.report("regime.html")
assert regime.summary().grade == "shown"
for page, forms in (("yes-no.html", 1), ("regime.html", 2)):
    text = Path(page).read_text(encoding="utf-8")
    assert text.count('<form id="patient') >= forms and "data:image/svg+xml" in text, page

if len(sys.argv) > 1:
    from itrstat.r_bridge import cal

    assert (cal("y ~ .", trial, treatment="a", method="cal_dr").coef - [1, 1, -1, 1]).abs().max() < 0.3
