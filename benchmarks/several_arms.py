"""Trials of several arms, which share an index, have one each, or resemble each other. Arm 0 is the placebo."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from risk_trials import HORIZON, SHAPE, restricted_mean
from scipy import special
from trials import (
    Array,
    Covariates,
    births,
    clinical,
    normal,
    population,
    prognosis,
    shuffled,
    standard,
    weibull,
    with_noise,
    yes_or_no,
)

from itrstat.simulate import Scenario

# From standardised covariates, in a random order, to each active arm's effect against the placebo.
Effects = Callable[[Array], list[Array]]
INDEX = np.array([1.0, 0.8, -0.6, 0.4])
EIGHT_NORMAL = normal(8)


def index(s: Array, first: int = 0) -> Array:
    return standard(s[:, first : first + len(INDEX)] @ INDEX)


def bowl(t: Array) -> Array:
    return standard(np.minimum(t**2, 6))


def similar(s: Array) -> list[Array]:
    common = 0.6 + 0.7 * bowl(standard(s[:, 0] + s[:, 1]))
    return [common + 0.3 * s[:, 2], common - 0.3 * s[:, 2]]


def doses(s: Array) -> list[Array]:
    """The best dose rises with the index."""
    return [0.25 * dose * index(s) + 0.15 * dose - 0.05 * dose**2 for dose in range(1, 5)]


def bowls(s: Array) -> list[Array]:
    return [0.25 * dose * bowl(index(s)) + 0.15 * dose - 0.05 * dose**2 for dose in range(1, 5)]


def own(s: Array) -> list[Array]:
    return [0.8 * s[:, 0], 0.8 * s[:, 1]]


def own_curves(s: Array) -> list[Array]:
    return [0.6 * bowl(index(s)), 0.6 * np.tanh(2 * index(s, 3)), 0.2 + 0.7 * (s[:, 1] > 0.3) - 0.5]


def peaks(s: Array) -> list[Array]:
    return [np.exp(-((index(s) - centre) ** 2)) - 0.2 for centre in (-1, 0, 1)]


def classes(s: Array) -> list[Array]:
    """Two drugs of each of two classes."""
    first, second = 0.5 * standard(s[:, 0] + s[:, 1]), 0.5 * bowl(s[:, 2])
    return [first + 0.1, first, second, second + 0.1]


def factorial(s: Array) -> list[Array]:
    first, second = 0.1 + 0.5 * s[:, 0], 0.4 * index(s, 2)
    return [first, second, first + second]


def alike(s: Array) -> list[Array]:
    return [0.2 + 0.5 * index(s) + 0.12 * s[:, 4 + k] for k in range(3)]


def weak(s: Array) -> list[Array]:
    return [0.15 + 0.2 * s[:, 0], 0.1 + 0.2 * index(s, 1)]


def constant(s: Array) -> list[Array]:
    return [np.full(len(s), level) for level in (0.1, 0.25, 0.3)]


def nothing(s: Array) -> list[Array]:
    return [np.zeros(len(s))] * 3


def many(s: Array) -> list[Array]:
    return [0.5 * np.sin(2 * k) * index(s) + 0.3 * np.cos(3 * k) * bowl(index(s)) for k in range(1, 20)]


def one_stands_out(s: Array) -> list[Array]:
    return [np.full(len(s), 0.2)] * 4 + [0.7 * np.sin(2 * standard(s[:, 0] + 0.5 * s[:, 1]))]


def hinges(s: Array) -> list[Array]:
    t = standard(s[:, :3].sum(axis=1))
    return [0.8 * np.maximum(t, 0) - 0.2, 0.8 * np.maximum(-t, 0) - 0.2]


def dense(s: Array) -> list[Array]:
    return [0.4 * standard(s @ np.sin(k * np.arange(1, 1 + s.shape[1]))) for k in (1, 2)]


def add_on(s: Array) -> list[Array]:
    first = 0.4 + 0.8 * np.tanh(index(s))
    return [first, first + 0.35 * bowl(s[:, 5]), first - 0.1 + 0.3 * s[:, 4]]


def ladder(s: Array) -> list[Array]:
    t = standard(s[:, :6] @ [1, 1, 0.7, 0.7, 0.5, 0.5])
    return [0.15 * k * t - 0.02 * k**2 for k in range(1, 6)]


def sparse(s: Array) -> list[Array]:
    return [0.2 + 0.6 * s[:, 0], 0.9 * np.tanh(s[:, 1]), 0.5 * standard(s[:, 2] + s[:, 3])]


def strong(s: Array) -> list[Array]:
    return [2 * bowl(index(s)), 2 * index(s, 2)]


@dataclass(frozen=True)
class Design:
    effects: Effects
    n: int = 1200
    covariates: Covariates = EIGHT_NORMAL
    placebo: float | None = None  # its share of the patients, where the arms are not equal
    confounding: float = 0.0  # the sd of each arm's log odds
    outcome: str = "number"  # or "yes/no" or "time", where the effects are on the log odds or the log hazard
    cost: float = 0.0

    def __call__(self, random: Generator) -> Scenario:
        x = self.covariates(random)
        effects = np.column_stack([np.zeros(len(x)), *self.effects(shuffled(x, random))])
        s, count = np.clip(shuffled(x, random), -3, 3), effects.shape[1]
        base, log_odds = prognosis(s)[:, None], self.confounding * standard(s[:, :5] @ random.normal(size=(5, count)))
        if self.placebo:
            log_odds[:, 0] += special.logit(self.placebo) + np.log(count - 1)
        if self.outcome == "number":
            return population(x, base + effects, log_odds, with_noise(base + effects), cost=self.cost)
        if self.outcome == "yes/no":
            means = special.expit(1 + 1.3 * base + effects)
            return population(x, means, log_odds, yes_or_no(means), cost=self.cost)
        hazards = np.exp(-1 - base - effects)
        times = weibull(hazards, SHAPE, lambda rng, given: rng.uniform(0.5, 6, len(given[0])))
        means = restricted_mean(hazards, SHAPE, HORIZON)
        return population(x, means, log_odds, times, cost=self.cost, event="event", horizon=HORIZON)


ON_ONE_INDEX = {"five doses on one index": Design(doses), "five doses, U-shaped": Design(bowls)}
STRUCTURES = {
    "two similar actives, 8% on placebo": Design(similar, placebo=0.08),
    "two similar actives, equal arms": Design(similar),
    **ON_ONE_INDEX,
    "each active has its own covariate": Design(own),
    "three actives with their own curves": Design(own_curves, 1600),
    "three peaks along one index, clinical": Design(peaks, 1600, clinical),
    "two classes of two drugs, confounded": Design(classes, 2000, confounding=0.5),
    "two by two, clinical": Design(factorial, covariates=clinical),
    "three alike, 10% on placebo": Design(alike, 1600, placebo=0.1),
    "weak, births": Design(weak, 900, births),
    "constant effects": Design(constant),
    "twenty arms on one index": Design(many, 4000),
}
# Written once the estimator was fixed.
FURTHER = {
    "three actives, own covariates, sd 1": Design(lambda s: [s[:, k] for k in range(3)]),
    "two actives, own steps, births": Design(lambda s: [0.9 * (s[:, k] > 0) - 0.4 for k in range(2)], 1500, births),
    "a strong pair and a weak placebo, 5% on it": Design(
        lambda s: [1 + index(s) + sign * 0.5 * np.tanh(2 * s[:, 5]) for sign in (1, -1)], 1400, placebo=0.05
    ),
    "four doses that level off, clinical, confounded": Design(
        lambda s: [np.sqrt(k) * 0.4 * np.tanh(index(s)) - 0.05 * k for k in (1, 2, 4)], 1600, clinical, confounding=0.7
    ),
    "six arms, two waves on one index": Design(
        lambda s: [0.7 * np.sin(1.5 * standard(s[:, 0] - s[:, 1] + 0.5 * s[:, 2]) + k) for k in range(5)], 1800
    ),
    "two actives, a product and a line": Design(
        lambda s: [0.6 * np.clip(s[:, 0] * s[:, 1], -3, 3), 0.5 * index(s, 2)], 1500
    ),
    "eight arms, three with their own": Design(
        lambda s: [0.1 + (k < 3) * 0.6 * s[:, k] for k in range(7)], 2400, normal(12)
    ),
    "three arms, n 300, one covariate": Design(lambda s: [0.2 + 0.5 * s[:, 0], 0.3 - 0.3 * s[:, 0]], 300, normal(5)),
}
WITH_EVENTS = {
    "yes/no, constant odds ratios": Design(lambda s: [2 * c for c in constant(s)], 4000, outcome="yes/no", cost=0.08),
    "yes/no, own covariates": Design(own, 3000, outcome="yes/no"),
    "yes/no, five doses": Design(doses, 4000, clinical, outcome="yes/no"),
    "times, constant hazard ratios": Design(lambda s: [2 * c for c in constant(s)], 3000, outcome="time", cost=0.17),
    "times, similar actives, 8% on placebo": Design(similar, 2000, placebo=0.08, outcome="time"),
}
NO_VARIATION = {
    "four arms, no effect": Design(nothing, 600),
    "four arms, constant effects, confounded": Design(constant, 800, clinical, confounding=0.5),
    "four arms, no effect, 0 or 1, 10% on placebo": Design(nothing, 1200, placebo=0.1, outcome="yes/no"),
}
# The constants for several arms were set on these alone.
TUNING = {
    "one of six stands out": Design(one_stands_out, 1800, normal(6)),
    "two hinges, confounded": Design(hinges, 900, clinical, confounding=0.6),
    "two dense lines, 12 normal": Design(dense, 1000, normal(12)),
    "add-ons, 12% on placebo": Design(add_on, 1500, placebo=0.12),
    "a ladder of six, births": Design(ladder, 1500, births),
    "a ladder of six, 15 normal": Design(ladder, 2400, normal(15)),
    "three sparse, clinical": Design(sparse, 1400, clinical),
    "two sparse, 10 normal": Design(lambda s: sparse(s)[:2], 900, normal(10)),
    "strong, n 600": Design(strong, 600, normal(6)),
    "strong, confounded": Design(strong, 1500, confounding=0.8),
    "constant, 20 normal, confounded": Design(constant, 800, normal(20), confounding=0.5),
    "hinges, n 450": Design(hinges, 450, normal(5)),
    "yes/no, hinges": Design(hinges, 3000, outcome="yes/no", cost=0.02),
    "yes/no, one odds ratio": Design(lambda s: [np.full(len(s), 0.6)] * 2, 3000, clinical, outcome="yes/no", cost=0.08),
    "times, a ladder": Design(ladder, 2400, outcome="time"),
}
