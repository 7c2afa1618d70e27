"""Does the default find the modifiers, stay unbiased, take many columns, and judge a weak rule fairly?"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import risk_trials as risk
from numpy.random import Generator
from outside import Benchtm, benchtm
from results import Record, Run, covers, rates
from scipy.special import expit
from trials import MODEST, fitted

import itrstat
from itrstat import inference
from itrstat._api.fit import analysis_of

MODIFIERS = {
    "a smooth step": {"X11"},
    "a line": {"X14"},
    "both of two": {"X14", "X1"},
    "either of two": {"X14", "X4"},
}


def modifier_replicate(random: Generator, shapes: Sequence[Benchtm]) -> Record:
    """The test is on the scale of benchtm's own null."""
    design = shapes[int(random.integers(len(shapes)))]
    fit = fitted(design, random)[0]
    tests = analysis_of(fit).estimate.variation
    found = {"rejects at 10%": (tests.ratio or tests.difference).p_value < 0.1}
    if design.b1:
        found["a true modifier is first"] = inference.modifiers(fit).table["term"][0] in MODIFIERS[design.shape]
    return found


def on_benchtm(run: Run) -> None:
    designs = {}
    for kind in ("continuous", "binary", "survival"):
        for strength in ("strength 0", "strength 2"):
            shapes = [one for name, one in benchtm(kind, run.data).items() if name.endswith(strength)]
            designs[f"{kind}, {strength}"] = partial(modifier_replicate, shapes=shapes)
    rates((160, designs), null=[name for name in designs if name.endswith("strength 0")])(run)


def wide_replicate(random: Generator, size: float, n: int = 600, p: int = 2000) -> Record:
    """Neighbouring columns have a correlation of 0.5. Three are prognostic, and two others modify the effect."""
    noise, a, columns = random.standard_normal((n, p + 1)), random.random(n) < 0.5, random.choice(p, 5, replace=False)
    x = (noise[:, 1:] + noise[:, :-1]) / np.sqrt(2)
    y = x[:, columns[2:]] @ [0.6, -0.5, 0.4] + a * (x[:, columns[:2]] @ [size, -size]) + random.standard_normal(n)
    fit = itrstat.fit_arrays(x, a, y)
    if not size:
        return {"shown": fit.summary().grade == "shown"}
    return {"both come first": set(inference.modifiers(fit).table["term"][:2]) == {f"x{j + 1}" for j in columns[:2]}}


def held_out_replicate(random: Generator, cells: Sequence[Any]) -> Record:
    """The truth is that of the rule from all the rows, which is the one that would be used."""
    cell = cells[int(random.integers(len(cells)))]
    scenario = cell(random)
    study, (new, means) = scenario.draw(random, cell.n)[0], scenario.draw(random, 30_000)
    fit = itrstat.fit(scenario.formula, study, treatment="a", **scenario.options)
    untreated, treated = means[0], means[1] - scenario.options.get("cost", 0)
    value = np.where(fit.recommend(new), treated, untreated).mean()
    truths = [value, value - treated.mean(), value - untreated.mean()]
    covered = covers(inference.held_out_value(fit).table.iloc[[0, 3, 4]], truths)
    return dict(zip(("held-out value covers", "gain over all covers", "gain over none covers"), covered, strict=True))


def confounded_replicate(random: Generator, wrong: str, is_binary: bool, n: int = 2000) -> Record:
    """The sick are more often treated, and the model that is `wrong` is given no covariates. Half the effects vary."""
    x = random.standard_normal((n, 6))
    sickness = x[:, :4] @ [0.7, -0.5, 0.4, 0.3]
    a, prognosis = random.random(n) < expit(sickness), -sickness + 0.3 * np.sin(2 * x[:, 4])
    means = prognosis[:, None] + np.outer(0.3 + random.choice([0, 0.3]) * x[:, 5], [0, 1])
    means = expit(means) if is_binary else means
    own = means[np.arange(n), 1 * a]
    y = random.random(n) < own if is_binary else own + random.standard_normal(n)
    options: dict[str, Any] = {} if wrong == "neither" else {wrong: "constant"}
    return {"bias": np.mean(itrstat.fit_arrays(x, a, y, **options).predict(x) - np.diff(means)[:, 0])}


def crossing_replicate(random: Generator, target: str, n: int = 2000, horizon: float = 2.0) -> Record:
    """The treated hazard is the higher early on and the lower later, and the more so as x1 rises."""
    x, a = random.standard_normal((n, 5)), random.random(n) < 0.5
    shapes, rate = np.column_stack([np.ones(n), np.exp(-0.6 - 0.4 * np.tanh(x[:, 0]))]), np.exp(0.5 * x[:, 1:2] - 0.5)
    time = (random.exponential(size=n) / rate[:, 0]) ** (1 / shapes[np.arange(n), 1 * a])
    loss = random.uniform(0.5, 6, n)
    fit = itrstat.fit_arrays(x, a, np.minimum(time, loss), event=time < loss, horizon=horizon, target=target)
    means = risk.restricted_mean(rate, shapes, horizon) if target == "mean" else np.exp(-rate * horizon**shapes)
    return {"bias": np.mean(fit.predict(x) - np.diff(means)[:, 0])}


WEAK: dict[str, list[Any]] = {
    "weak modest trials": [cell for cell in MODEST.values() if cell.sd < 0.5],
    "yes or no, n = 1,500": list(risk.SMALL.values()),
}
BIASES = {
    **{
        f"{outcome}, {wrong} wrong": partial(confounded_replicate, wrong=wrong, is_binary=outcome == "yes or no")
        for outcome in ("a number", "yes or no")
        for wrong in ("neither", "propensity", "baseline")
    },
    **{f"crossing hazards, {one}": partial(crossing_replicate, target=one) for one in ("probability", "mean")},
}
PARTS = {
    "modifiers": on_benchtm,
    "wide": rates(
        (40, {"two modifiers": partial(wide_replicate, size=0.6), "no effect, wide": partial(wide_replicate, size=0)}),
        null=["no effect, wide"],
    ),
    "held_out": rates((300, {name: partial(held_out_replicate, cells=cells) for name, cells in WEAK.items()})),
    "bias": rates((60, BIASES)),
}
