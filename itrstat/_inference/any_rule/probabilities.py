"""The probability of each state that a patient can end in, under each single arm and under the rule."""

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import CAUTION, Valued, arm_choices
from itrstat._analysis.endpoints import endpoint_scores
from itrstat._analysis.held_out import own_fold
from itrstat._base.options import LEVEL
from itrstat._inference.finding import Estimated, frame_of
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, wald_columns, within_limits
from itrstat._rule.summary import no_probabilities

RULE = "the rule"  # its name among the arms


def state_probabilities(analysis: AnyAnalysis) -> list[Valued]:
    """For each state, the estimates under each arm for everyone, and then under the cross-validated rule.

    A state's probability is that of reaching it less that of passing it, so they add up to 1.
    """
    study, by_fold = analysis.scores.study, analysis.held_out_arms
    states, count, rows = study.outcome.states(), len(analysis.arms.every), np.arange(study.n)
    assert states is not None
    arms = np.column_stack([np.tile(np.arange(count), (study.n, 1)), own_fold(by_fold, analysis.folds)])
    each = [endpoint_scores(analysis, endpoint) for endpoint in states.beyond]
    found = [scores.mean(arm_choices(arms, count)) for scores in each]
    estimates = -np.diff([one.estimate for one in found], axis=0, prepend=1, append=0)
    influences = -np.diff([one.influence for one in found], axis=0, prepend=0, append=0)
    of_rules = -np.diff([scores.outcomes[rows, by_fold] for scores in each], axis=0, prepend=1, append=0)
    covariances = np.array([study.covariance(influence) for influence in influences])
    covariances[:, -1, -1] += [CAUTION * analysis.scores.disagreement(own[..., None]).item() for own in of_rules]
    return list(map(Valued, estimates, influences, covariances))


def probability_table(analysis: AnyAnalysis) -> pd.DataFrame:
    """A row for each state and `arm`; or none, for an outcome that has no states."""
    if (states := analysis.scores.study.outcome.states()) is None:
        return no_probabilities()
    found, arms = analysis.once("state probabilities", state_probabilities), [*map(str, analysis.arms.every), RULE]
    estimate = np.concatenate([one.estimate for one in found])
    error = np.concatenate([errors_of(one.covariance) for one in found])
    critical = critical_value(LEVEL, degrees_of_freedom(analysis.study))
    table = wald_columns(np.repeat(states.names, len(arms)).tolist(), estimate, error, critical, arm=arms * len(found))
    return frame_of(within_limits(table, 0.0, 1.0)[0])


def change_in_state(analysis: AnyAnalysis, state: int, given: int, other: int) -> tuple[float, float, Estimated]:
    """Its probability under two of the arms, of which -1 is the rule, and the first less the second."""
    found = analysis.once("state probabilities", state_probabilities)[state]
    contrast = np.diff(np.eye(len(found.estimate))[[other, given]], axis=0)
    change, error = (contrast @ found.estimate).item(), errors_of(contrast @ found.covariance @ contrast.T).item()
    reach = critical_value(LEVEL, degrees_of_freedom(analysis.study)) * error
    first, second = found.estimate[[given, other]].clip(0, 1)
    return float(first), float(second), Estimated(change, error, max(change - reach, -1), min(change + reach, 1))
