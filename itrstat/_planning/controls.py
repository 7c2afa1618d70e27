"""The outcome under the control, from the figures that describe each type of outcome. `plan` documents them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from itrstat._base.arguments import as_choice, as_number, as_share
from itrstat._base.errors import InputError, listing
from itrstat._base.options import TARGETS
from itrstat._base.types import Array
from itrstat._input.limits import MAX_ORDERED_LEVELS
from itrstat._working.competing import CompetingEvents
from itrstat._working.counts import NegativeBinomial
from itrstat._working.follow_up import MOST_CELLS
from itrstat._working.laws import Bernoulli, Law, Noise
from itrstat._working.links import expit
from itrstat._working.ordinal import ProportionalOdds
from itrstat._working.outcomes import Outcome, YesOrNo
from itrstat._working.times import Hazards, TimeToEvent

SUM_TOLERANCE = 0.02  # of the levels' probabilities, which may each have been rounded


class Control(ABC):
    """`score` is the predictor of each patient under the control, with mean 0."""

    measure: str  # the figure in which an effect is given
    sign = 1.0  # of that figure's change, where the law's mean rises
    maximize = True
    beyond = "which it cannot reach. Give a smaller effect."
    predicted: str  # the name of the `predictability`, as a figure
    predicted_in_words: str
    by_chance: float  # its value where the covariates predict nothing

    @property
    @abstractmethod
    def predictability(self) -> float: ...

    @abstractmethod
    def predicted_by(self, score: Array) -> float:
        """The `predictability` that this score gives."""

    @abstractmethod
    def law(self, score: Array) -> Law: ...

    @property
    def account(self) -> str:
        return f"The covariates predict the outcome with {self.predicted_in_words} of {self.predictability:g}."

    @property
    def stated(self) -> str:
        """The figure that has no default, as the user gave it."""
        return next(f"{one.name}={getattr(self, one.name)}" for one in fields(self) if one.default is MISSING)  # type: ignore[arg-type]

    def figure(self, mean: float) -> float:
        return mean

    def shift_for(self, ratio: float) -> float:
        return float(np.log(ratio))


@dataclass(frozen=True, kw_only=True)
class Spread(Control):
    """Its predictability is the share of its variance that the covariates explain."""

    r_squared: Any = 0.0
    predicted, predicted_in_words, by_chance = "r_squared", "an R-squared", 0.0

    @property
    def predictability(self) -> float:
        return as_share(self.r_squared, "r_squared")

    def predicted_by(self, score: Array) -> float:
        explained = self.law(score).mean(score).var()
        return float(explained / (explained + self.noise(score)))

    @abstractmethod
    def noise(self, score: Array) -> float:
        """The mean variance among patients alike."""


@dataclass(frozen=True, kw_only=True)
class Number(Spread):
    sd: Any
    measure = "mean"
    beyond = "which is too many standard deviations from the control's 0. Check the units."

    def noise(self, score: Array) -> float:
        return float(as_number(self.sd, "sd", above=0) ** 2 * max(1 - score.var(), 0))

    def law(self, score: Array) -> Law:
        normal = special.ndtri((np.arange(len(score)) + 0.5) / len(score))
        return Noise(Outcome(), 0.0, self.sd, np.sqrt(self.noise(score)) * np.random.default_rng(0).permutation(normal))

    def shift_for(self, ratio: float) -> float:
        raise InputError("The effect on a number is a difference. Give effect= in place of ratio=.")


@dataclass(frozen=True, kw_only=True)
class Counted(Spread):
    rate: Any
    dispersion: Any = 0.0
    measure, maximize = "mean count", False

    @property
    def account(self) -> str:
        return f"{super().account} Among patients alike, the count has a dispersion of {self.dispersion:g}."

    def law(self, score: Array) -> NegativeBinomial:
        if as_number(self.dispersion, "dispersion") < 0:
            raise InputError(f"dispersion must be 0, as for Poisson's counts, or more, not {self.dispersion!r}.")
        return NegativeBinomial(as_number(self.rate, "rate", above=0) / np.exp(score).mean(), self.dispersion)

    def noise(self, score: Array) -> float:
        mean = self.law(score).mean(score)
        return float(np.mean(mean * (1 + self.dispersion * mean)))


@dataclass(frozen=True, kw_only=True)
class Ordered(Spread):
    probabilities: Any
    utilities: Any = None
    measure = "mean utility"
    beyond = "which is outside the range of the levels. Give a smaller effect."

    def law(self, score: Array) -> ProportionalOdds:
        shares = np.array([as_number(one, "A probability", above=0) for one in np.ravel(self.probabilities)])
        if not 2 <= len(shares) <= MAX_ORDERED_LEVELS or abs(shares.sum() - 1) > SUM_TOLERANCE:
            raise InputError(
                f"probabilities needs from 2 to {MAX_ORDERED_LEVELS} numbers that add up to 1, but has {len(shares)} "
                f"that add up to {shares.sum():g}. Give one for each level, from the lowest."
            )
        given = range(1, len(shares) + 1) if self.utilities is None else np.ravel(self.utilities)
        utilities = np.array([as_number(one, "A utility") for one in given])
        if len(utilities) != len(shares) or (np.diff(utilities) < 0).any() or not np.ptp(utilities):
            raise InputError(f"utilities needs {len(shares)} rising numbers, one for each of the probabilities.")
        cuts = [-intercept(expit, score, above) for above in 1 - np.cumsum(shares / shares.sum())[:-1]]
        return ProportionalOdds(np.array(cuts), range(1, len(shares) + 1), utilities)

    def noise(self, score: Array) -> float:
        law = self.law(score)
        return float(np.mean(replace(law, utilities=law.utilities**2).exact_mean(score) - law.exact_mean(score) ** 2))


def intercept(inverse_link: Any, score: Array, share: float) -> float:
    """With which the patients' probabilities have that mean."""
    return float(optimize.brentq(lambda level: inverse_link(level + score).mean() - share, -60, 60))


@dataclass(frozen=True, kw_only=True)
class Binary(Control):
    risk: Any
    c_statistic: Any = 0.5
    measure, maximize = "risk", False
    predicted, predicted_in_words, by_chance = "c_statistic", "a c-statistic", 0.5
    beyond = "but a risk must lie between 0 and 1. Give a smaller effect, as treatment less control."

    @property
    def predictability(self) -> float:
        if not 0.5 <= as_number(self.c_statistic, "c_statistic") < 1:
            raise InputError(f"c_statistic must be at least 0.5, which is chance, and below 1, not {self.c_statistic}.")
        return float(self.c_statistic)

    @property
    def share(self) -> float:
        return as_number(self.risk, "risk, which is a probability,", above=0, below=1)

    def law(self, score: Array) -> Law:
        return Bernoulli(YesOrNo((0.0, 1.0)), intercept(expit, score, self.share))

    def risks(self, score: Array) -> Array:
        return self.law(score).mean(score)

    def predicted_by(self, score: Array) -> float:
        """The probability that a patient with the event has a higher risk than one without. A tie counts as half."""
        risks = np.sort(self.risks(score))
        return float(risks @ (np.cumsum(1 - risks) - (1 - risks) / 2) / (risks.sum() * (1 - risks).sum()))


def by_horizon(log_hazard: Array) -> Array:
    return -np.expm1(-np.exp(log_hazard))


@dataclass(frozen=True, kw_only=True)
class Timed(Binary):
    """Each patient's hazard is constant, and the risk is that by the horizon."""

    competing: Any = 0.0
    target: Any = "probability"
    horizon: Any = 1.0
    maximize = True

    @property
    def is_mean(self) -> bool:
        return as_choice(self.target, "target", TARGETS) == "mean"

    @property
    def measure(self) -> str:  # type: ignore[override]
        return "restricted mean time" if self.is_mean else "risk"

    @property
    def sign(self) -> float:  # type: ignore[override]
        return 1.0 if self.is_mean else -1.0

    @property
    def beyond(self) -> str:  # type: ignore[override]
        return f"but horizon={self.horizon:g}. Give a smaller effect." if self.is_mean else super().beyond

    def figure(self, mean: float) -> float:
        return mean if self.is_mean else 1 - mean

    def shift_for(self, ratio: float) -> float:
        return -super().shift_for(ratio)

    def risks(self, score: Array) -> Array:
        return by_horizon(intercept(by_horizon, -score, self.share) - score)

    def law(self, score: Array) -> Law:
        if (either := self.share + as_share(self.competing, "competing")) >= 1:
            raise InputError(
                f"risk={self.risk:g} and competing={self.competing:g} add up to {either:g}, but a patient has at most "
                "one of the two events. Give their cumulative incidences by the horizon."
            )
        horizon, ends = as_number(self.horizon, "horizon", above=0), np.arange(1, MOST_CELLS + 1) / MOST_CELLS
        event = ends * np.exp(intercept(by_horizon, -score, self.share))
        competing = ends * -np.log1p(-self.competing / (1 - self.share))
        kind, times = CompetingEvents if self.competing else TimeToEvent, horizon * (ends - ends[0] / 2)
        return Hazards(kind, horizon, self.target, times, event, competing, loss=0 * ends)


CONTROLS: dict[str, Any] = {"number": Number, "binary": Binary, "time": Timed, "count": Counted, "ordinal": Ordered}


def control_of(figures: Mapping[str, Any], others: Sequence[str]) -> Control:
    """`others` are the names of the figures that any outcome takes."""
    given = dict(figures)
    if "outcome" not in given:
        raise InputError(
            f"A plan starts from a scenario, from a pilot's fit, or from figures. For those, give outcome= as one of "
            f"{listing(CONTROLS)}."
        )
    kind = CONTROLS[name := as_choice(given.pop("outcome"), "outcome", CONTROLS)]
    own = {one.name: one.default for one in fields(kind)}
    if unknown := [figure for figure in given if figure not in own]:
        raise InputError(f"outcome={name!r} has no figure {listing(unknown)}. It takes {', '.join([*own, *others])}.")
    if lacking := [figure for figure, default in own.items() if default is MISSING and figure not in given]:
        raise InputError(f"outcome={name!r} needs {lacking[0]}= too, as it is under the control.")
    return kind(**given)
