"""Run one result's module for a public function: check the arguments, take each arm in turn, and bootstrap."""

from collections.abc import Callable
from functools import partial
from typing import Any

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._api.fit import Fit, analysis_of
from itrstat._api.result import Result
from itrstat._api.validation import Validation
from itrstat._base.arguments import as_flag, as_level
from itrstat._base.errors import InputError
from itrstat._base.progress import progress
from itrstat._base.types import Array
from itrstat._inference.bootstrap import bootstrapped
from itrstat._inference.finding import Finding, for_each_arm
from itrstat._numerics.threads import serial_blas


def run(
    find: Callable[..., Finding],
    fit: Fit | Validation,
    level: float,
    options: dict[str, Any] | None = None,
    *,
    joint: bool = False,
    uses_outcome: bool = True,
    bootstrap: int = 0,
    n_jobs: int | None = None,
) -> Result:
    """With several arms, `find` runs on each against the control, unless it is `joint` and takes them together."""
    analysis, level = analysis_of(fit, uses_outcome), as_level(level)

    def find_one(one: AnyAnalysis) -> Finding:
        return bootstrapped(find(one, level=level, **options or {}), one.estimate, level, bootstrap, n_jobs)

    with serial_blas(), progress(find.__name__):
        found = find_one(analysis) if joint else for_each_arm(analysis, find_one)
    return result_of(found, analysis.as_given)


def result_of(found: Finding, as_given: Callable[[Array], Array]) -> Result:
    return Result(
        found.title,
        found.columns,
        found.notes,
        covariance=found.covariance,
        influence=None if found.influence is None else partial(as_given, found.influence),
        terms=found.terms,
        draws=found.draws,
        scene=found.scene_by_arm(),
    )


def is_among_all(fit: Fit | Validation, all_arms: bool, bootstrap: int = 0) -> bool:
    """Whether a result is to be of the rule among several arms, and not of each against the control."""
    if not (as_flag(all_arms, "all_arms") and len(analysis_of(fit).contrasts) > 1):
        return False
    if bootstrap:
        raise InputError("The bootstrap is for one arm against the control. Leave out bootstrap= or all_arms=.")
    return True
