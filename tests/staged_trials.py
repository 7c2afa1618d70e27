"""Studies of several stages, as they are run."""

import numpy as np
import pandas as pd
from scipy.special import expit

from itrstat import Stage

TWO = [Stage("~ x + w", treatment="a1"), Stage("~ x + w + z + a1", treatment="a2", eligible="goes_on")]


def two_stages(n=1000, seed=0, first=lambda d: 0.8 * d.x, second=lambda d: d.z + 0.5 * d.w, confounding=0.0):
    """Those with z under 0.8 are randomised again. `mean` is the outcome without its noise."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "w"])
    d["p1"] = expit(confounding * d.x)
    d["a1"] = 1 * (rng.random(n) < d.p1)
    d["z"] = 0.5 * d.x + 0.3 * d.a1 + rng.normal(size=n)
    d["goes_on"], d["p2"] = 1 * (d.z < 0.8), expit(confounding * d.z)
    d["a2"] = (1.0 * (rng.random(n) < d.p2)).where(d.goes_on == 1)
    d["mean"] = 0.5 * d.x + 0.5 * d.z + d.a1 * first(d) + d.a2.fillna(0) * second(d)
    return d.assign(y=d["mean"] + rng.normal(size=n))


def by_first_arm(n=1500, seed=0):
    """After A, non-responders get C or D; after B, they get E, F or G. Responders carry on, but at a third stage."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "v"])
    d["a1"], d["responded"] = rng.choice(["A", "B"], n), rng.choice(["yes", "no"], n, p=[0.25, 0.75])
    second = np.where(d.a1 == "A", rng.choice(["C", "D"], n), rng.choice(["E", "F", "G"], n))
    d["a2"], d["a3"] = pd.Series(second).where(d.responded == "no"), rng.choice(["stop", "keep"], n)
    mean = (d.a1 == "B") * d.x + 1.5 * ((d.a2 == "D") * d.z - (d.a2 == "F") * d.z + (d.a2 == "G") * (d.x - 1))
    return d.assign(y=mean + (d.a3 == "keep") * d.v + rng.normal(size=n))


THREE = [
    Stage("~ x", treatment="a1", control="A"),
    Stage("~ x + z + a1", treatment="a2", eligible="responded == 'no'"),
    Stage("~ v + a2", treatment="a3", control="stop"),
]
