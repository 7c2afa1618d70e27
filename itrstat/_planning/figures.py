"""A population from a few figures that a clinician knows.

The covariates are independent and normal. With r a score of some of them, and z_k one of others, the predictor is

    slope r   under the control        slope r + shift_k + spread_k z_k   in arm k

on the outcome's own link. The slope, the shifts and the spreads are solved for, so that the figures hold.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import optimize

from itrstat._base.arguments import as_count, as_number
from itrstat._base.display import number, percent
from itrstat._base.errors import InputError
from itrstat._base.options import Options
from itrstat._base.types import Array
from itrstat._input.allocation import read_allocation
from itrstat._input.limits import MAX_ARMS, MAX_COLUMNS
from itrstat._input.prepare import from_arrays
from itrstat._input.treatment import Arms, ManyArms
from itrstat._planning.controls import Control, control_of
from itrstat._planning.trials import POPULATION, Trials, bare
from itrstat._working.laws import Law

MOST_PROGNOSTIC = 5  # covariates, which predict the outcome equally
MOST_SLOPE, MOST_SHIFT = 3.0, 8.0  # on the link's scale, so that the predictors stay on the grid of a `Law`


@dataclass(frozen=True, kw_only=True)
class Effects:
    """The figures that hold for any type of outcome. `plan` documents them."""

    effect: Any = None
    ratio: Any = None
    variation: Any = None
    covariates: Any = 10
    modifiers: Any = 1
    cost: Any = 0
    maximize: Any = None


def solved(figure: Callable[[float], float], wanted: float, low: float, high: float, otherwise: str) -> float:
    """Where a monotone figure has the wanted value."""
    if (figure(low) - wanted) * (figure(high) - wanted) > 0:
        raise InputError(otherwise)
    return float(optimize.brentq(lambda at: figure(at) - wanted, low, high, xtol=1e-9))


def by_treatment(given: Effects) -> list[dict[str, float]]:
    """Each figure may be one number, or one for each arm but the control."""
    if (given.effect is None) == (given.ratio is None):
        raise InputError("Give the average effect once: as a difference in effect=, or as a ratio in ratio=.")
    if given.variation is None:
        raise InputError("Say how much the effect varies between patients, as its standard deviation in variation=.")
    names = ("effect" if given.ratio is None else "ratio", "variation", "cost")
    lists = {name: [as_number(one, name) for one in np.ravel(getattr(given, name)).tolist()] for name in names}
    count = as_count(max(map(len, lists.values())), "The number of treatments", least=1, most=MAX_ARMS - 1)
    if any(len(own) not in (1, count) for own in lists.values()):
        lengths = ", ".join(f"{name} has {len(own)}" for name, own in lists.items())
        raise InputError(f"Give one number, or one for each arm but the control. Here {lengths}.")
    return [{name: own[arm % len(own)] for name, own in lists.items()} for arm in range(count)]


def treated(control: Control, law: Law, untreated: Array, modifier: Array, given: Mapping[str, float]) -> Array:
    """One arm's predictors. Its `variation` is the root mean square by which it departs from a constant ratio."""
    before, variation = law.mean(untreated).mean(), given["variation"]
    if "ratio" in given:
        after = law.mean(untreated + control.shift_for(as_number(given["ratio"], "ratio", above=0))).mean()
    else:
        after = before + control.sign * given["effect"]
    name, value = next(iter(given.items()))
    figure = f"{control.measure} of {number(round(control.figure(after), 9))}"
    too_far = f"{control.stated} and {name}={value:g} give a {figure} under treatment, {control.beyond}"

    def with_spread(spread: float) -> Array:
        varied = untreated + spread * modifier
        return varied + solved(lambda shift: law.mean(varied + shift).mean(), after, -MOST_SHIFT, MOST_SHIFT, too_far)

    constant = law.mean(with_spread(0.0))
    too_varied = (
        f"variation={variation:g} cannot hold with a {figure} under treatment. It is a standard deviation, in the "
        "units of the effect, and must be at least 0 and small enough for every patient's outcome to be possible."
    )

    def departure(spread: float) -> float:
        return float(np.sqrt(np.mean((law.mean(with_spread(spread)) - constant) ** 2)))

    return with_spread(solved(departure, variation, 0.0, MOST_SLOPE, too_varied))


def scores_of(x: Array, given: Effects, treatments: int, is_predicted: bool) -> tuple[Array, Array]:
    """The risk score and each treatment's modifier, which have mean 0 and variance 1, and are uncorrelated."""
    each = as_count(given.modifiers, "modifiers", least=1)
    if (needed := each * treatments + is_predicted) > x.shape[1]:
        raise InputError(
            f"covariates={x.shape[1]} is too few for modifiers={each}. Each treatment has modifiers of its own, and "
            f"other covariates predict the outcome, so give at least {needed}."
        )
    modifiers = x[:, : each * treatments].reshape(len(x), treatments, each).sum(axis=2)
    risk = x[:, each * treatments :][:, :MOST_PROGNOSTIC].sum(axis=1)
    scores = np.linalg.qr(np.column_stack([np.ones(len(x)), modifiers, risk]))[0][:, 1:] * np.sqrt(len(x))
    return scores[:, -1] * is_predicted, scores[:, :-1].T


def named_arms(treatments: int) -> Arms | ManyArms:
    if treatments == 1:
        return Arms("arm", "the control", "the treatment")
    return ManyArms("arm", ("the control", *(f"treatment {arm + 1}" for arm in range(treatments))))


def from_figures(figures: Mapping[str, Any], allocation: Any, dropout: float) -> tuple[Trials, list[str]]:
    """And the population in words."""
    shared = {one.name for one in fields(Effects)}
    control = control_of({name: value for name, value in figures.items() if name not in shared}, sorted(shared))
    given = Effects(**{name: value for name, value in figures.items() if name in shared})
    treatments, random = by_treatment(given), np.random.default_rng(0)
    x = random.standard_normal((POPULATION, as_count(given.covariates, "covariates", least=1, most=MAX_COLUMNS)))

    # The rows are read as a study, for its settings alone. Each trial draws its own arms and outcomes.
    arms, costs = np.arange(POPULATION) % (1 + len(treatments)), [one["cost"] for one in treatments]
    maximize = control.maximize if given.maximize is None else given.maximize
    options = Options(control=0, propensity="constant", maximize=maximize, cost=dict(enumerate(costs, 1)))
    prepared = bare(from_arrays(x, arms, random.standard_normal(POPULATION), options, {}))
    prepared = replace(prepared, arms=named_arms(len(treatments)))
    risk, modifiers = scores_of(prepared.study.x, given, len(treatments), control.predictability > control.by_chance)

    unreachable = f"{control.predicted}={control.predictability:g} is too high for {control.stated}. Give a lower one."
    slope = 0.0
    if risk.any():
        slope = solved(lambda at: control.predicted_by(at * risk), control.predictability, 0, MOST_SLOPE, unreachable)
    law = control.law(untreated := slope * risk)
    others = [treated(control, law, untreated, *own) for own in zip(modifiers, treatments, strict=True)]
    linear, shares = np.column_stack([untreated, *others]), np.full(len(others) + 1, 1 / (len(others) + 1))
    trials = Trials("figures", prepared, law, linear[None], read_allocation(allocation, prepared.arms, shares), dropout)
    return trials, in_words(control, trials, given.modifiers)


def in_words(control: Control, trials: Trials, modifiers: int) -> list[str]:
    means, settings = trials.law.mean(trials.truths[0]), trials.prepared.settings
    figures = [number(round(control.figure(mean), 9)) for mean in means.mean(axis=0)]
    best, better = settings.best_arms(means[:, 1:] - means[:, :1], None), settings.sign * control.sign > 0
    lines = [
        f"Under the control, the {control.measure} is {figures[0]}, and a {'higher' if better else 'lower'} one is "
        f"better. {control.account} There are {trials.prepared.study.x.shape[1]:,} independent normal covariates, and "
        f"each effect follows a line in {modifiers:g} of them."
    ]
    for arm, name in enumerate(trials.prepared.arms.every[1:], 1):
        cost = f", after a cost of {settings.costs[arm - 1]:g}" if settings.costs.any() else ""
        lines.append(
            f"Under {name} it is {figures[arm]}. That effect has a standard deviation of "
            f"{np.std(means[:, arm] - means[:, 0]).round(9):.2g} between patients, and {name} is the best arm for "
            f"{percent(np.mean(best == arm))} of them{cost}."
        )
    return lines
