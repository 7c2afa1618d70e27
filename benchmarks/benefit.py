"""Replicates for validation.py, of the results that say who benefits."""

from collections.abc import Callable

from intervals import Record, baseline, covers
from numpy.random import Generator
from scipy.special import expit

import itrstat
from itrstat import inference
from itrstat._base.types import Array


def benefit_replicate(random: Generator, sd: float, n: int = 600) -> Record:
    """A confounded study. A group's truth is the mean of the true effect over its own patients."""
    x = random.standard_normal((n, 4))
    a, effect = random.random(n) < expit(0.5 * (x[:, 0] - x[:, 2])), 0.3 + sd * (0.8 * x[:, 0] + 0.6 * x[:, 3])
    fit = itrstat.fit_arrays(x, a, baseline(x) + a * effect + random.standard_normal(n))
    groups = inference.groups(fit)
    truths = [effect[groups.terms["group"] == name].mean() for name in groups.table["term"]]
    tests = {
        **dict(zip(("AUTOC", "Qini"), inference.ranking(fit).table["p_value"], strict=True)),
        "calibration": inference.calibration(fit).table["p_value"][0],
        "groups' test": groups.terms["interaction_p_value"],
        "named subgroups' test": inference.groups(fit, by="x4").terms["interaction_p_value"],
    }
    return {
        "average effect covers": covers(inference.average_effect(fit).table, 0.3)[0],
        **{f"group {k + 1} covers": covered for k, covered in enumerate(covers(groups.table, truths))},
        **{f"{name} rejects": p_value < 0.05 for name, p_value in tests.items()},
    }


def importance_replicate(random: Generator, curve: Callable[[Array], Array], n: int = 1000) -> Record:
    x, a = random.standard_normal((n, 12)), random.random(n) < 0.5
    active = random.choice(12, 3, replace=False)
    fit = itrstat.fit_arrays(x, a, baseline(x) + a * curve(x[:, active] @ [0.7, -0.5, 0.5]) + random.standard_normal(n))
    return {"the three come first": set(inference.importance(fit).table["term"][:3]) == {f"x{j + 1}" for j in active}}
