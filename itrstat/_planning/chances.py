"""What is recorded of each simulated trial, and the table and the sentence that are made from that."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.arguments import as_count
from itrstat._base.display import percent
from itrstat._base.errors import InputError, listing
from itrstat._base.options import ALPHA, LEVEL
from itrstat._base.types import Array
from itrstat._compare.built_in import OurFit
from itrstat._inference.any_rule.heterogeneity import variation_p_value
from itrstat._inference.any_rule.validation_size import Gains, own_shares, score_variance, size_to_confirm
from itrstat._inference.wald import critical_value
from itrstat._input.limits import MIN_ROWS
from itrstat._numerics.tolerances import ROUNDING
from itrstat._report.facts import is_shown
from itrstat.simulate._replicate import Record
from itrstat.simulate._tables import mean_and_error


class Graded(OurFit):
    def findings(self, analysis: Callable[[], AnyAnalysis], true_gains: Array) -> dict[str, Any]:
        found = analysis()
        return {
            "shown": is_shown(found),
            "varies": bool(variation_p_value(found) < ALPHA),
            "gains": true_gains.tolist(),
            "variance": (score_variance(found, own_shares(found)) / found.nobs).tolist(),
            "noise": float(found.study.mean(found.scores.means.residual**2)),
        }


class Rules(NamedTuple):
    """Those that the trials of one size learned."""

    gains: Array  # [trial, arm]: their true ones
    variances: Array  # [trial, arm, arm]: of their estimates
    noise: float  # the mean square of the outcome models' residuals

    @classmethod
    def of(cls, records: list[Record]) -> "Rules":
        """A trial that failed gave no rule that could be confirmed."""
        done = [record for record in records if not record["error"]]
        arms = len(done[0]["gains"])
        gains = np.array([record.get("gains", np.zeros(arms)) for record in records])
        variances = np.array([record.get("variance", np.zeros((arms, arms))) for record in records])
        return cls(gains, variances, float(np.mean([record["noise"] for record in done])))


def size_for_learned_rule(rules: Mapping[int, Rules], power: Any, n: Any) -> float:
    """The outcome models of a smaller trial leave more noise, as far as the plan's own sizes show that."""
    if (n := max(rules) if n is None else as_count(n, "n")) not in rules:
        raise InputError(f"n must be one of the plan's sizes that gave a rule, {listing(rules)}, and not {n}.")
    own, sizes, noises = rules[n], np.log(list(rules)), [one.noise for one in rules.values()]
    each = [Gains(gains, 0 * variance, n * variance) for gains, variance in zip(own.gains, own.variances, strict=True)]
    return size_to_confirm(each, power, lambda size: np.interp(np.log(size), sizes, noises) / own.noise, MIN_ROWS)


def row_of(n: int, records: list[Record]) -> dict[str, float]:
    """A trial that could not be analysed shows nothing, and leaves every patient with the control.

    The share of the attainable gain is a ratio R of two means, whose error is that of mean(gain - R attainable).
    """
    regret, gain = (np.array([record["scores"][name] for record in records]) for name in ("regret", "gain"))
    shown, varies = (np.array([record.get(name, False) for record in records], float) for name in ("shown", "varies"))
    attainable, rounding = gain + regret, ROUNDING * max(abs(record["scores"]["value"]) for record in records)
    share = np.full(len(records), np.nan)
    if attainable.mean() > rounding:
        ratio = gain.mean() / attainable.mean()
        share = ratio + (gain - ratio * attainable) / attainable.mean()
    by_trial = {
        "shown": shown,
        "regret": regret,
        "gain_share": share,
        "worse": 1.0 * (gain < -rounding),
        "varies": varies,
    }
    figures = {key: value for name, own in by_trial.items() for key, value in mean_and_error(name, own).items()}
    return {"n": n, **figures, "failed": sum(bool(record["error"]) for record in records)}


def crossing(sizes: Array, chances: Array, replicates: int, wanted: float) -> float:
    """The size from which the chance stays at the wanted one or above; or infinity.

    Between two sizes, the chance's probit is taken to be linear in the root of the size, as a power's is. So that
    it is finite, a chance is held half a trial from 0 and 1.
    """
    short = np.flatnonzero(chances < wanted)
    if not len(short) or short[-1] == len(sizes) - 1:
        return math.inf if len(short) else float(sizes[0])
    around = slice(short[-1], short[-1] + 2)
    probits = special.ndtri(chances[around].clip(0.5 / replicates, 1 - 0.5 / replicates))
    size = np.interp(special.ndtri(wanted), probits, np.sqrt(sizes[around])) ** 2
    unit = 10.0 ** (math.floor(math.log10(size)) - 1)  # of the second digit, beyond which the simulation says little
    return float(min(math.ceil(round(size / unit, 9)) * unit, sizes[around][1]))


def score_interval(shares: Array, count: int) -> tuple[Array, Array]:
    """Wilson's (1927), which has a width even where every trial agreed."""
    prior = critical_value(LEVEL, np.inf) ** 2 / count
    centre, reach = shares + prior / 2, np.sqrt(prior * (shares * (1 - shares) + prior / 4))
    return (centre - reach) / (1 + prior), (centre + reach) / (1 + prior)


def size_sentence(table: pd.DataFrame, replicates: int, wanted: float) -> str:
    sizes, chances = table["n"].to_numpy(), table["shown"].to_numpy()
    low, high = score_interval(chances, replicates)
    least, size, most = (crossing(sizes, own, replicates, wanted) for own in (high, chances, low))
    aim = f"a probability of {percent(wanted)} of showing that a rule is better than every single arm"
    if size == math.inf:
        return f"No size up to {sizes[-1]:,} patients gives {aim}. With {sizes[-1]:,}, it is {percent(chances[-1])}."
    if size == sizes[0]:
        return f"Even {sizes[0]:,} patients, the fewest tried, give {aim}. With them, it is {percent(chances[0])}."
    ends = f"{least:,.0f}{' or fewer' if least == sizes[0] else ''} to "
    ends += f"over {sizes[-1]:,}" if most == math.inf else f"{most:,.0f}"
    return f"About {size:,.0f} patients give {aim} ({percent(LEVEL)} Monte Carlo interval, {ends})."
