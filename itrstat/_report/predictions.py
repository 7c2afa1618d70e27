"""The checks of one arm's predicted effects, as a report and a validation's summary both have them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.held_out import FOLDS
from itrstat._inference.any_rule.calibration import calibration
from itrstat._inference.any_rule.decision_curve import decision_curve
from itrstat._inference.any_rule.groups import groups
from itrstat._inference.any_rule.ranking import ranking
from itrstat._inference.finding import Finding

GROUPS = 4  # quarters, as the PATH statement advises
CHECKS: dict[str, Callable[[Analysis], Finding]] = {
    "calibration": calibration,
    "groups": lambda one: groups(one, count=min(GROUPS, one.study.n // (2 * FOLDS))),
    "ranking": partial(ranking, shares=np.empty(0)),
    "decision_curve": partial(decision_curve, at=None),
}


def check_of(name: str, one: Analysis) -> Finding:
    """Only a validation asks twice, so only it keeps them: they hold arrays as long as the study."""
    return one.once(name, CHECKS[name]) if one.is_new_study else CHECKS[name](one)
