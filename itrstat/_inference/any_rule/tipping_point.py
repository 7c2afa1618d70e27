"""How much worse the missing outcomes must be, to erase the average effect and the rule's gains.

The analysis takes a missing outcome to have the mean of the observed ones with the same covariates and arm. If in arm k
it is worse than that by d, a mean of sum over arms of c_k(X) E(Y | X, A = k) changes by

    d E{c_k(X) P(missing | X, A = k)}

in the direction of harm (White, Horton, Carpenter and Pocock 2011). That expectation is itself estimated by doubly
robust scores, so the interval at each d allows for its error too.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.endpoints import endpoint_scores
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._inference.any_rule.claims import Exposed, claims_of
from itrstat._inference.finding import Finding
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, value_limits, wald_columns
from itrstat._numerics.tolerances import ROUNDING
from itrstat._working.outcomes import Indicator

CURVE_POINTS, BEYOND = 41, 1.25  # of a plotted curve, and how many times the tipping point it reaches
MEANINGS = [
    "tipping_point is how much worse than predicted the missing outcomes in that arm must be, on average, to erase the "
    "estimate; a negative one is how much better. tipping_point_low is that for its interval to reach 0. A gain that "
    "is not above 0 has nothing to erase.",
    "assumed is the mean outcome that is predicted for that arm's missing patients, and implied is what it would be at "
    "the tipping point. The other arms' outcomes stay missing at random.",
]


class Shifted(NamedTuple):
    """One estimate, as the missing outcomes of one arm get worse."""

    term: str
    arm: int
    side: float  # of 0, on which the estimate counts as a finding
    exposed: Exposed  # whose reach is its change for each unit by which they are worse

    def tipping_point(self, critical: float = 0.0) -> float:
        estimate, slope, covariance = self.exposed
        turn = np.array([1, np.sign(slope)])
        size = Exposed(estimate, abs(slope), covariance * np.outer(turn, turn)).erasing(self.side, critical)
        return float(-self.side * np.sign(slope) * size) + 0.0


def shifted_claims(analysis: AnyAnalysis) -> Iterator[Shifted]:
    study = analysis.scores.study
    is_missing = study.outcome.is_missing(study.y)
    scores, arms = endpoint_scores(analysis, Indicator(holds=is_missing)), np.eye(len(analysis.arms.every))
    for name, claim in claims_of(analysis).items():
        for arm in np.unique(study.a[is_missing]).astype(np.intp):
            found = scores.mean(-analysis.settings.sign * (claim.choices * arms[arm])[:, :, None])
            if abs(slope := found.estimate.item()) > ROUNDING:
                yield Shifted(name, arm, claim.side, claim.exposed_to(study, slope, found.influence[:, 0]))


def tipping_point(analysis: AnyAnalysis, *, level: float = LEVEL) -> Finding:
    study, sign = analysis.scores.study, analysis.settings.sign
    if not (is_missing := study.outcome.is_missing(study.y)).any():
        raise InputError(
            'No patient in this analysis lacks the outcome. To keep those who do, pass missing="keep". '
            "A censored time does not count as missing."
        )
    rows, critical = list(shifted_claims(analysis)), critical_value(level, degrees_of_freedom(study))
    estimate, error = np.array([[one.exposed.estimate, errors_of(one.exposed.covariance)[0]] for one in rows]).T
    in_arms = np.array([study.weights * (study.a == one.arm) for one in rows])
    low, high = value_limits(study, np.zeros(1))
    assumed = np.clip(in_arms @ (is_missing * study.y) / (in_arms @ is_missing), low, high)
    points = np.array([one.tipping_point() for one in rows])
    implied = assumed - sign * points
    is_possible = (low <= implied) & (implied <= high)
    table = wald_columns([one.term for one in rows], estimate, error, critical) | {
        "missing_in": [analysis.arms.every[one.arm] for one in rows],
        "share_missing": in_arms @ is_missing / in_arms.sum(axis=1),
        "tipping_point": points,
        "tipping_point_low": np.array([one.tipping_point(critical) for one in rows]),
        "assumed": assumed,
        "implied": implied,
        "is_possible": is_possible,
    }
    notes = [*MEANINGS]
    if not is_possible.all():
        notes.append("Where is_possible is false, that arm's missing outcomes alone cannot erase the estimate.")
    curves = pd.concat([curve_of(one, table, k, study.observed.std(), critical) for k, one in enumerate(rows)])
    curves = curves[(curves["assumed"] - sign * curves["shift"]).between(low, high)].drop(columns="assumed")
    terms = {"curves": curves.reset_index(drop=True)}
    title = f"How far the missing values of {analysis.outcome} must depart from their prediction"
    return Finding(title, table, notes, terms=terms, plot="tipping_point", scene=terms)


def curve_of(one: Shifted, table: dict[str, Any], row: int, spread: float, critical: float) -> pd.DataFrame:
    """The estimate and its interval at shifts both ways, past the nearest tipping point of any arm."""
    nearest = np.abs(table["tipping_point"])[np.array(table["term"]) == one.term].min()
    shifts = np.linspace(-1, 1, CURVE_POINTS) * max(BEYOND * nearest, spread)
    bounds = {"estimate": 0.0, "conf_low": -critical, "conf_high": critical}
    columns = {name: [one.exposed.bound(shift, errors) for shift in shifts] for name, errors in bounds.items()}
    about = {"term": one.term, "missing_in": str(table["missing_in"][row]), "assumed": table["assumed"][row]}
    return pd.DataFrame(about | {"shift": shifts} | columns)
