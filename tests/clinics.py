"""Studies for small rules and for validation."""

import numpy as np
import pandas as pd
from scipy.special import expit

FORMULA = "y ~ age + np.log(crp) + sbp + site"


def clinic(n=2000, seed=0, shift=0.0, arms=("none", "drug"), effect=None):
    """The drug helps the old with a high CRP, and harms the rest. Surgery helps in the north."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.normal(60 + 10 * shift, 12, n).round(), "crp": rng.lognormal(1.5, 0.8, n).round(1)})
    data["sbp"], data["site"] = rng.normal(130, 15, n).round(), rng.choice(["north", "south", "west"], n)
    data["arm"] = rng.choice(arms, n)
    data["effect"] = np.where((data.age > 60) & (data.crp > 4), 1.5, -0.7) if effect is None else effect(data)
    data["y"] = data.age / 30 + (data.arm == "drug") * data.effect + rng.normal(size=n)
    data["y"] += (data.arm == "surgery") * np.where(data.site == "north", 2.0, -1.0)
    return data


def cohort(n=1500, seed=0):
    """An observational study, in which x1 confounds most."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    data["p"] = expit(0.8 * data.x1 - 0.3 * data.x2)
    data["a"] = 1 * (rng.random(n) < data.p)
    return data.assign(y=data.x1 + 0.3 * data.x2 + data.a * (0.4 + data.x3) + rng.normal(size=n))
