"""What the numerical stages are given: checked arrays, working models to fit, and settings."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from itrstat._base.types import Array
from itrstat._numerics.threads import sum_blocks
from itrstat._numerics.whitening import Whitening


@dataclass(frozen=True)
class ParametricModel:
    """A working model that is a smooth function of a few parameters.

    As a ``baseline`` it is fitted on the untreated rows by the estimating equation
    ``sum(W (y - mean)) = 0``. As a ``propensity`` it is fitted by maximum likelihood.

    Parameters
    ----------
    mean : callable
        ``mean(X, parameters)`` gives one value for each row of the float array ``X``, whose
        columns are the index's, followed by any ``confounders``.
    start : array or callable
        Where to start the fit, or ``start(X, y)`` to work that out from the rows being fitted.
    weights : callable, optional
        For a baseline, ``weights(X, parameters)`` gives the GEE weights ``W``: one column for
        each parameter, or a single vector that multiplies the gradient. The default is the
        gradient, which makes the fit least squares.
    gradient : callable, optional
        ``gradient(X, parameters)`` gives the mean's derivatives, one column for each parameter.
        The default is by central differences.

    Examples
    --------
    >>> growth = ParametricModel(lambda X, a: a[0] * np.exp(a[1] * X[:, 0]), start=[1, 0])
    """

    mean: Callable[[Array, Array], Array]
    start: Any
    _: KW_ONLY
    weights: Callable[[Array, Array], Array] | None = None
    gradient: Callable[[Array, Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """A working model yet to be fitted. Known values are its single column."""

    kind: Literal["known", "linear", "auto", "learner", "parametric"]
    label: str
    columns: Array
    names: tuple[str, ...] = ()
    engine: Any = None
    is_default: bool = False  # the user named none, so an estimator may use one of its own

    @classmethod
    def constant(cls, n: int) -> "Model":
        return cls("linear", "constant", np.empty((n, 0)))


@dataclass(frozen=True)
class Settings:
    method: str = "efficient"
    shrink: bool = True
    kernel: str = "epanechnikov"
    bandwidth: float | None = None  # in the score's units
    start: tuple[float, ...] | None = None  # in the covariates' units
    anchor: int | None = None
    maximize: bool = True
    cost: float = 0.0
    clip: float | None = None
    seed: int = 0
    is_refit: bool = False  # on a fold or a resample, where chance separation must not stop the fit
    width: float | None = None  # a refit's given bandwidth, in standard deviations of its index

    @property
    def sign(self) -> float:
        return 1.0 if self.maximize else -1.0

    def benefit(self, effect: Array) -> Array:
        """The effect turned so that more is better, less the cost. The rule treats where it is positive."""
        return self.sign * effect - self.cost

    def random(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each use of the seed."""
        return np.random.default_rng([self.seed, *purpose.encode()])


@dataclass(frozen=True, eq=False)
class Study:
    x: Array
    names: tuple[str, ...]
    covariates: Array  # x, then any further confounders
    covariate_names: tuple[str, ...]
    a: Array
    y: Array
    weights: Array  # positive, with mean 1
    clusters: Array | None  # codes from 0, with no gaps
    propensity: Model
    baseline: Model
    _: KW_ONLY
    _whitened: list[tuple[Array, Whitening, Array]] = field(default_factory=list, repr=False)  # for these weights

    @property
    def n(self) -> int:
        return len(self.y)

    @cached_property
    def units(self) -> int:
        """How many independent units there are."""
        return self.n if self.clusters is None else int(self.clusters.max()) + 1

    @cached_property
    def has_two_outcomes(self) -> bool:
        return bool(((self.y == self.y.min()) | (self.y == self.y.max())).all())

    @property
    def interval_limit(self) -> float:
        """What an interval for an effect cannot pass: 1 for a risk difference."""
        return float(np.ptp(self.y)) if self.has_two_outcomes else np.inf

    def take(self, rows: Array, counts: Array | None = None) -> "Study":
        """The study on some rows, each counted `counts` times."""
        taken: dict[int, Array] = {}

        def part(matrix: Array) -> Array:
            if id(matrix) not in taken:
                taken[id(matrix)] = matrix[rows]
            return taken[id(matrix)]

        weights = self.weights[rows] * (1 if counts is None else counts)
        return replace(
            self,
            _whitened=[],
            x=part(self.x),
            covariates=part(self.covariates),
            a=self.a[rows],
            y=self.y[rows],
            weights=weights / weights.mean(),
            clusters=None if self.clusters is None else np.unique(self.clusters[rows], return_inverse=True)[1],
            propensity=replace(self.propensity, columns=part(self.propensity.columns)),
            baseline=replace(self.baseline, columns=part(self.baseline.columns)),
        )

    def whitened(self, columns: Array) -> tuple[Whitening, Array]:
        """Whiten a matrix of this study's once, however many models use it."""
        for known, whitening, z in self._whitened:
            if known is columns:
                return whitening, z
        whitening = Whitening.of(columns, self.weights)
        self._whitened.append((columns, whitening, whitening.apply(columns)))
        return self._whitened[-1][1:]

    def mean(self, values: Array) -> Any:
        return self.weights @ values / self.n

    def by_unit(self, influence: Array) -> Array:
        """Sum an influence within clusters, with the usual correction for how few they are."""
        if self.clusters is None:
            return influence
        member = sparse.csr_array((np.ones(self.n), (self.clusters, np.arange(self.n))))
        return member @ influence * np.sqrt(self.units / max(self.units - 1, 1))

    def covariance(self, influence: Array) -> Array:
        units = self.by_unit(influence)
        return sum_blocks(lambda rows: units[rows].T @ units[rows], len(units))

    def folds(self, count: int, random: np.random.Generator) -> Array:
        """Give each row a fold, keeping clusters whole and the arms evenly spread."""
        unit = np.arange(self.n) if self.clusters is None else self.clusters
        share_treated = np.bincount(unit, self.a) / np.bincount(unit)
        fold = np.empty(self.units, dtype=np.intp)
        fold[np.lexsort((random.random(self.units), share_treated))] = np.arange(self.units) % count
        return fold[unit]
