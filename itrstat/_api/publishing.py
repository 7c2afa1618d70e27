"""Make a result's module into a public function. What all of them share is written here once."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Protocol

from itrstat._api.fit import Fit, analysis_of
from itrstat._api.result import Result
from itrstat._base.arguments import as_level
from itrstat._inference.bootstrap import bootstrapped
from itrstat._inference.finding import Finding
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


def published(find: Callable[..., Finding], *, bootstrap: bool = False) -> InferenceFunction:
    """Wrap `find(analysis, *, level, ...)`, whose docstring has {shared} where the usual arguments go."""

    def function(fit: Fit, *, level: float = 0.95, **options: Any) -> Result:
        analysis, level = analysis_of(fit), as_level(level)
        count, n_jobs = (options.pop("bootstrap", 0), options.pop("n_jobs", None)) if bootstrap else (0, None)
        with serial_blas():
            found = bootstrapped(find(analysis, level=level, **options), analysis.estimate, level, count, n_jobs)
        return Result(
            found.title, found.columns, found.notes,
            covariance=found.covariance, influence=found.influence, terms=found.terms, draws=found.draws,
            draw=partial(draw, found.plot, found.scene) if found.plot else None,
        )  # fmt: skip

    first, *own = inspect.signature(find).parameters.values()
    parameters = [first.replace(name="fit", annotation=Fit), *own, *BOOTSTRAP_KEYWORDS * bootstrap]
    function.__signature__ = inspect.Signature(parameters, return_annotation=Result)  # type: ignore[attr-defined]
    function.__doc__ = (inspect.getdoc(find) or "").replace("{shared}", FIT_AND_LEVEL + BOOTSTRAP * bootstrap)
    function.__name__ = function.__qualname__ = find.__name__
    function.__module__ = "itrstat.inference"
    return function


def draw(plot: str, scene: Mapping[str, Any], result: Result, ax: Any) -> Any:
    from itrstat._report.plots import RESULT_PLOTS

    return RESULT_PLOTS[plot](result.table, ax=ax, **scene)
