"""Replicates of small rules, of validation in a new study, and of hidden confounding."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from intervals import baseline
from numpy.random import Generator
from results import Record, covers, rates
from risk_trials import RiskCell
from scipy.special import expit
from trials import Array, Cell, Covariates, births, fitted, normal, shuffled, standard

import itrstat
from itrstat import inference

MANY = 100_000  # patients, over whom a truth is averaged
COLUMNS = ["x1", "x2", "x3", "x4"]


def true_gains(treats: Array, benefit: Array) -> list[float]:
    """Over treating all, and over treating nobody."""
    return [float(np.mean((treats - 1) * benefit)), float(np.mean(treats * benefit))]


def subgroup_replicate(random: Generator, covariates: Covariates, n: int = 2000) -> Record:
    """As the modest trials' subgroup, with an sd of 0.6. Any two covariates with many values may set it."""
    x = random.permutation(covariates(random))[:n]
    active = np.sort(random.choice([j for j, column in enumerate(x.T) if len(np.unique(column)) > 6], 2, replace=False))
    inside = (standard(x)[:, active] * random.choice([-1, 1], 2) > 0).all(axis=1)
    a, effect = random.random(n) < 0.5, 0.15 + 0.6 * standard(1.0 * inside)
    y = baseline(shuffled(x, random).clip(-3, 3)) + a * effect + random.standard_normal(n)
    rule = repr(itrstat.fit_arrays(x, a, y).simplify("tree"))
    return {"names just those two": [j for j in range(x.shape[1]) if f"x{j + 1} " in rule] == active.tolist()}


def flat_card_replicate(random: Generator, cell: Cell) -> Record:
    fit, new, _ = fitted(cell, random)
    return {f"{kind}: one arm": np.ptp(fit.simplify(kind).recommend(new)) == 0 for kind in ("tree", "points")}


def card_gains_replicate(random: Generator, cell: Cell | RiskCell) -> Record:
    """The truth is that of the card from all the rows, which is the one that would be used."""
    (fit, new, benefit), found = fitted(cell, random), Record()
    for kind in ("tree", "points"):
        card = fit.simplify(kind)
        treats, table = card.recommend(new), inference.held_out_value(card).table.set_index("term")
        truth = [*true_gains(treats, benefit), float(np.mean((treats - fit.recommend(new)) * benefit))]
        gains = table.loc[["gain_over_all", "gain_over_none", "gain_over_full"]]
        covered = covers(gains, truth)
        found |= {f"{kind}: gains": np.mean(covered[:2]), f"{kind}: cost of simplifying": covered[2]}
    return found


def population(random: Generator, n: int, shift: float, outcome: str, confounding: float) -> pd.DataFrame:
    """With each patient's true mean under both arms. A shifted one is older and more spread, and responds less."""
    x = random.standard_normal((n, 4)) * (1 + 0.3 * shift) + shift * np.array([0.7, -0.4, 0.0, 0.5])
    effect = 0.1 + (0.6 - 0.15 * shift) * standard_shape(x)
    means = baseline(x)[:, None] + np.outer(effect, [0, 1])
    a = 1 * (random.random(n) < expit(confounding * (x[:, 0] - x[:, 2])))
    rows = pd.DataFrame(x, columns=COLUMNS).assign(a=a)
    if outcome == "number":
        rows["y"] = means[np.arange(n), a] + random.standard_normal(n)
    elif outcome == "0/1":
        means = expit(means)
        rows["y"] = 1 * (random.random(n) < means[np.arange(n), a])
    else:  # exponential times, up to a horizon of 1
        rates = np.exp(-0.7 * means)
        time, loss = random.exponential(1 / rates[np.arange(n), a]), random.exponential(3 * np.exp(0.3 * x[:, 1]))
        means, rows = -np.expm1(-rates) / rates, rows.assign(y=np.minimum(time, loss), event=1 * (time < loss))
    return rows.assign(untreated=means[:, 0], treated=means[:, 1])


def standard_shape(x: Array) -> Array:
    return np.tanh(0.8 * x[:, 0] + 0.6 * x[:, 3]) / 0.63


def learned_on(study: pd.DataFrame) -> itrstat.Fit:
    censored = {"event": "event", "horizon": 1.0} if "event" in study else {}
    return itrstat.fit(f"y ~ {' + '.join(COLUMNS)}", study, treatment="a", **censored)  # type: ignore[arg-type]


def card_value_replicate(random: Generator, outcome: str) -> Record:
    fit, everyone = learned_on(population(random, 1000, 0, outcome, 0.5)), population(random, MANY, 0, outcome, 0)
    found = {}
    for kind in ("tree", "points"):
        card = fit.simplify(kind)
        truth = np.where(card.recommend(everyone), everyone["treated"], everyone["untreated"]).mean()
        found[f"{kind}: value"] = covers(inference.held_out_value(card).table[:1], truth)[0]
    return found


def shifted_replicate(random: Generator, outcome: str, confounding: float, is_small: bool = False) -> Record:
    rule = learned_on(population(random, 1000, 0, outcome, 0.5))
    rule = rule.simplify("tree") if is_small else rule
    validation = itrstat.validate(rule, population(random, 700, 1, outcome, confounding))
    everyone = population(random, MANY, 1, outcome, 0)
    treats, benefit = rule.recommend(everyone).to_numpy(), (everyone["treated"] - everyone["untreated"]).to_numpy()
    table = inference.held_out_value(validation).table.iloc[[0, 3, 4]]
    truth = [np.mean(everyone["untreated"] + treats * benefit), *true_gains(treats, benefit)]
    covered, predicted = covers(table, truth), rule.predict(everyone).to_numpy()
    slope = np.cov(predicted, benefit)[0, 1] / predicted.var() if np.ptp(predicted) else 0.0
    return {
        "value": covered[0],
        "gains": np.mean(covered[1:]),
        "calibration slope": covers(inference.calibration(validation).table, slope)[0],
    }


def confounded_replicate(random: Generator, on_arm: float, on_outcome: float, is_worst: bool = False) -> Record:
    """A hidden U of -1 or 1. In the worst case, its effect on the outcome follows its effect on the weights."""
    n, x, u = 1500, random.standard_normal((MANY, 4)), random.choice([-1, 1], MANY)
    treated = expit(0.4 * (x[:, :1] - x[:, 2:3]) + on_arm * np.array([-1, 1]))  # [patient, U]
    chances = np.stack([1 - treated, treated], axis=1)  # [patient, arm, U]
    long, short = (np.array([-1, 1])[:, None] / own for own in (chances, chances.mean(axis=2, keepdims=True)))
    hidden = on_outcome * (long - short if is_worst else np.array([-1, 1]) + 0 * long)
    means = hidden + (baseline(x)[:, None] + np.outer(0.2 + 0.6 * standard_shape(x), [0, 1]))[..., None]
    seen = (means * chances).sum(axis=2, keepdims=True) / chances.sum(axis=2, keepdims=True)

    def expected(values: Array) -> float:
        return float((values * chances).sum(axis=(1, 2)).mean() / 2)

    explained = expected((means - seen) ** 2)
    strength = explained / (explained + 1), 1 - expected(short**2) / expected(long**2)
    rows, side = np.arange(n), (u[:n] > 0) * 1
    a = 1 * (random.random(n) < treated[rows, side])
    fit = itrstat.fit_arrays(x[:n], a, means[rows, a, side] + random.standard_normal(n))
    effect = (means[:, 1] - means[:, 0]).mean(axis=1)
    truth = [effect.mean(), *true_gains(fit.recommend(x), effect)]
    table = inference.sensitivity(fit, strength=strength).table
    found: Record = {}
    for name, stem in (
        ("bounds with their error", "bound_conf"),
        ("bounds alone", "bound"),
        ("usual interval", "conf"),
    ):
        covered = covers(table.assign(conf_low=table[f"{stem}_low"], conf_high=table[f"{stem}_high"]), truth)
        found |= {f"{name}: average": covered[0], f"{name}: gains": np.mean(covered[1:])}
    return found


GAINS: dict[str, Any] = {
    **{f"{shape}, sd {sd}": Cell(shape, sd) for shape, sd in (("constant", 0), ("dense line", 0.3), ("hump", 0.5))},
    "a constant odds ratio": RiskCell("constant odds ratio", 3000),
}
CARDS = {
    "subgroup, births": partial(subgroup_replicate, covariates=births),
    "subgroup, 10 normal": partial(subgroup_replicate, covariates=normal(10)),
    **{
        f"a constant effect of {mean}": partial(flat_card_replicate, cell=Cell("constant", 0, mean))
        for mean in (0.0, 0.15, 0.5)
    },
    **{f"cards, {name}": partial(card_gains_replicate, cell=cell) for name, cell in GAINS.items()},
    **{f"cards, {kind}": partial(card_value_replicate, outcome=kind) for kind in ("number", "time")},
}
SHIFTED = {
    f"shifted {study}, {outcome.replace('/', ' or ')}": partial(
        shifted_replicate, outcome=outcome, confounding=strength
    )
    for outcome in ("number", "0/1", "time")
    for study, strength in (("trial", 0.0), ("cohort", 0.5))
} | {"shifted trial, a tree": partial(shifted_replicate, outcome="number", confounding=0.0, is_small=True)}
HIDDEN = {
    "a weak confounder": partial(confounded_replicate, on_arm=0.2, on_outcome=0.2),
    "a strong confounder": partial(confounded_replicate, on_arm=0.7, on_outcome=-0.6),
    "the worst confounder": partial(confounded_replicate, on_arm=0.5, on_outcome=0.4, is_worst=True),
}
PARTS = {"cards": rates((200, CARDS)), "new_study": rates((300, SHIFTED)), "hidden": rates((300, HIDDEN))}
