"""Make a result's module into a public function. What all of them share is written here once."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._api.fit import Fit, analysis_of
from itrstat._api.result import Result
from itrstat._base.arguments import as_level
from itrstat._base.progress import progress
from itrstat._inference.bootstrap import bootstrapped
from itrstat._inference.finding import Finding, for_each_arm
from itrstat._numerics.threads import serial_blas

FIT_AND_LEVEL = """fit : Fit
level : float
    The intervals' level."""
BOOTSTRAP = """
bootstrap : int
    If not 0, take errors and intervals from this many resamples of the rows (or clusters),
    each with a full refit.
n_jobs : int, optional
    Workers for the bootstrap. The numbers do not depend on it."""
BOOTSTRAP_KEYWORDS = (
    inspect.Parameter("bootstrap", inspect.Parameter.KEYWORD_ONLY, default=0, annotation=int),
    inspect.Parameter("n_jobs", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=int | None),
)


class InferenceFunction(Protocol):
    def __call__(self, fit: Fit, *, level: float = 0.95, **options: Any) -> Result: ...


def published(find: Callable[..., Finding], *, bootstrap: bool = False, joint: bool = False) -> InferenceFunction:
    """Wrap `find(analysis, *, level, ...)`, whose docstring has {shared} where the usual arguments go.

    With several arms it runs on each against the control, unless it is `joint` and takes them together.
    """

    def function(fit: Fit, *, level: float = 0.95, **options: Any) -> Result:
        analysis, level = analysis_of(fit), as_level(level)
        count, n_jobs = (options.pop("bootstrap", 0), options.pop("n_jobs", None)) if bootstrap else (0, None)

        def run(one: AnyAnalysis) -> Finding:
            return bootstrapped(find(one, level=level, **options), one.estimate, level, count, n_jobs)

        with serial_blas(), progress(find.__name__):
            found = run(analysis) if joint else for_each_arm(analysis, run)
        return Result(
            found.title, found.columns, found.notes,
            covariance=found.covariance, influence=found.influence, terms=found.terms, draws=found.draws,
            draw=partial(draw, found),
        )  # fmt: skip

    first, *own = inspect.signature(find).parameters.values()
    parameters = [first.replace(name="fit", annotation=Fit), *own, *BOOTSTRAP_KEYWORDS * bootstrap]
    function.__signature__ = inspect.Signature(parameters, return_annotation=Result)  # type: ignore[attr-defined]
    function.__doc__ = (inspect.getdoc(find) or "").replace("{shared}", FIT_AND_LEVEL + BOOTSTRAP * bootstrap)
    function.__name__ = function.__qualname__ = find.__name__
    function.__module__ = "itrstat.inference"
    return function


def draw(found: Finding, result: Result, ax: Any) -> Any:
    from itrstat._report.result_plots import finding_plot

    return finding_plot(found, result.table, ax)
