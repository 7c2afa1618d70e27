"""What the numerical stages are given: checked arrays, working models to fit, and settings."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.pooling import POOL
from itrstat._numerics.rows import gathered, weighted_gram
from itrstat._numerics.whitening import Standard, Whitening
from itrstat._terms.covariates import Block
from itrstat._working.outcomes import Outcome, outcome_of

CostSource = float | str  # an arm's cost, or the name of the column that holds each patient's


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

    References
    ----------
    Liang and Zeger (1986). Longitudinal data analysis using generalized linear models. Biometrika 73, 13-22.

    Examples
    --------
    >>> import itrstat
    >>> plane = itrstat.ParametricModel(lambda X, alpha: alpha[0] + X @ alpha[1:], start=[0, 0, 0, 0, 0])
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(1).sample(2000), baseline=plane)
    >>> itrstat.inference.baseline(fit).table["estimate"].round().tolist()
    [1.0, 1.0, -1.0, 1.0, 1.0]
    """

    mean: Callable[[Array, Array], Array]
    start: Any
    _: KW_ONLY
    weights: Callable[[Array, Array], Array] | None = None
    gradient: Callable[[Array, Array], Array] | None = None


ROLE_WORDS = {"propensity": "propensity", "baseline": "untreated mean"}  # the working models, as users read of them


@dataclass(frozen=True, eq=False)
class Model:
    """A working model yet to be fitted. Known values are its single column."""

    kind: Literal["known", "linear", "auto", "learner", "parametric"]
    label: str
    columns: Array
    names: tuple[str, ...] = ()
    engine: Any = None
    is_default: bool = False  # the user named none, so an estimator may use one of its own
    given: Array | None = None  # a logistic model's fitted values, where it was fitted jointly with other arms'

    @property
    def is_constant(self) -> bool:
        return self.kind == "linear" and not self.names

    @classmethod
    def constant(cls, n: int) -> "Model":
        return cls("linear", "constant", np.empty((n, 0)))


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """A stream of its own for each use of the seed."""
    return np.random.default_rng([seed, *purpose.encode()])


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options once they are checked. Their defaults are in `_base/options.py`."""

    method: str
    shrink: bool
    scale: str
    shared_index: bool | None
    kernel: str
    bandwidth: float | None  # in the reported index's units
    start: tuple[float, ...] | None  # in the covariates' units
    anchor: int | None
    maximize: bool
    cost: float
    arm_costs: tuple[float, ...]  # with several arms: of each but the control
    # Each arm's, where patients have costs of their own. `Study.costs` then has those, and the two above their means.
    cost_sources: tuple[CostSource, ...] = ()
    clip: float | None
    seed: int
    is_refit: bool = False  # on a fold or a resample, where chance separation must not stop the fit
    is_fold: bool = False  # a refit of which only the rule is wanted, and a constant effect will do
    width: float | None = None  # a refit's given bandwidth, in standard deviations of its index

    @property
    def averages(self) -> bool:
        """Whether the effect is a sum of terms, and not just the searched index."""
        return self.shrink and self.method != "paper"

    @property
    def sign(self) -> float:
        return 1.0 if self.maximize else -1.0

    def benefit(self, effect: Array, costs: Array | None = None) -> Array:
        """The effect turned so that more is better, less the cost. The rule treats where it is positive.

        Here and below, `costs` are the rows' own, as a `Study` has them. Without them, every row has the mean.
        """
        return self.sign * effect - (self.cost if costs is None else costs[:, 1])

    @property
    def costs(self) -> Array:
        """Of each arm but the control."""
        return np.array(self.arm_costs or (self.cost,))

    def charges(self, costs: Array | None) -> Array:
        """[arm] or [row, arm]: the costs on the outcome's scale, from which they are taken."""
        return self.sign * (np.r_[0, self.costs] if costs is None else costs)

    def benefits(self, effects: Array, costs: Array | None) -> Array:
        """[row, arm], the control first, from the other arms' effects against it."""
        return self.sign * (np.column_stack([np.zeros(len(effects)), effects]) - self.charges(costs))

    def best_arms(self, effects: Array, costs: Array | None) -> Array:
        return self.benefits(effects, costs).argmax(axis=1)

    def between(self, first: int, second: int) -> "Settings":
        """With the costs of a choice between two of the arms."""
        costs, sources = np.r_[0, self.costs], self.cost_sources
        own = (sources[first], sources[second]) if sources else ()
        return replace(self, cost=float(costs[second] - costs[first]), arm_costs=(), cost_sources=own)

    def with_mean_costs(self, study: "Study") -> "Settings":
        """For a study whose patients have costs of their own. If all but a few have one cost, that is the mean."""
        assert study.costs is not None
        usual = np.quantile(study.costs, 0.5, axis=0, method="lower")
        is_pooled = (study.costs != usual).sum(axis=0) >= POOL
        first, *others = (usual + is_pooled * study.mean(study.costs - usual))[1:].tolist()
        return replace(self, cost=first, arm_costs=(first, *others) if others else ())

    def random(self, purpose: str) -> np.random.Generator:
        return random_stream(self.seed, purpose)


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    x: Array
    names: tuple[str, ...]
    covariates: Array  # x, then any further confounders
    covariate_names: tuple[str, ...]
    a: Array  # each row's arm, counted from 0, the control
    y: Array
    weights: Array  # positive, with mean 1
    clusters: Array | None  # consecutive codes from 0
    propensity: Model
    baseline: Model
    outcome: Outcome  # what kind it is; `y` holds it as one number for each row
    costs: Array | None = None  # [row, arm], beyond the control's; None if they are the same for everyone
    blocks: tuple[Block, ...] = ()  # the covariates that take several columns
    is_wide: bool = False  # it has too many columns for any model that does not select among them
    # For two arms of several: the study of them all, and how many of its patients each row stands for.
    whole: "Study | None" = None
    stands_for: Array | None = None
    pair: tuple[int, int] = (0, 1)  # its two arms among those
    _whitened: list[tuple[Array, Whitening, Array]] = field(default_factory=list, repr=False)  # for these weights
    features: list[Any] = field(default_factory=list, repr=False)  # likewise: the last that a ridge used
    for_terms: list[Any] = field(default_factory=list, repr=False)  # for these rows: the last `Covariates` made of them

    @property
    def n(self) -> int:
        return len(self.y)

    @cached_property
    def units(self) -> int:
        """How many independent units there are."""
        return self.n if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def everyone(self) -> "Study":
        """The patients whom a rule is for."""
        return self.whole or self

    @property
    def is_randomised(self) -> bool:
        """As the user declared, by probabilities of treatment that were known or the same for all."""
        return self.propensity.kind == "known" or self.propensity.is_constant

    @property
    def has_varying_costs(self) -> bool:
        return self.costs is not None and bool(np.ptp(self.costs, axis=0).any())

    def costed_as(self, first: int, second: int) -> "Study":
        """The same rows, with the costs of a choice between two of its arms."""
        if self.costs is None:
            return self
        return replace(self, costs=self.costs[:, [first, second]] - self.costs[:, [first]])

    @property
    def population(self) -> "Study":
        """These rows, weighted to stand for everyone."""
        if self.stands_for is None:
            return self
        return replace(self.reweighted(self.weights * self.stands_for), stands_for=None)

    @property
    def observed(self) -> Array:
        """The outcome on its own scale, which the unbiased form of a censored one can leave."""
        return self.outcome.observed(self.y)

    def with_numbers(self, y: Array, limits: tuple[float, ...] = ()) -> "Study":
        """The same patients, with an outcome that was constructed. Its mean lies within any `limits`."""
        return replace(self, y=y, outcome=outcome_of(y, limits))

    def arm_masks(self) -> list[Array]:
        return [self.a == arm for arm in range(int(self.a.max()) + 1)]

    def take(self, rows: Array, counts: Array | None = None) -> "Study":
        """The study on some rows, each counted `counts` times."""
        taken: dict[int, Array] = {}

        def part(matrix: Array) -> Array:
            if id(matrix) not in taken:
                taken[id(matrix)] = gathered(matrix, rows)
            return taken[id(matrix)]

        weights = gathered(self.weights, rows) * (1 if counts is None else counts)
        return replace(
            self,
            _whitened=[],
            features=[],
            for_terms=[],
            x=part(self.x),
            covariates=part(self.covariates),
            a=gathered(self.a, rows),
            y=gathered(self.y, rows),
            weights=weights / weights.mean(),
            clusters=None if self.clusters is None else np.unique(self.clusters[rows], return_inverse=True)[1],
            propensity=replace(self.propensity, columns=part(self.propensity.columns), given=None),
            outcome=self.outcome.take(rows),
            costs=None if self.costs is None else self.costs[rows],
            stands_for=None if self.stands_for is None else self.stands_for[rows],
            baseline=replace(self.baseline, columns=part(self.baseline.columns)),
        )

    def reweighted(self, weights: Array) -> "Study":
        return replace(self, weights=weights / weights.mean(), _whitened=[], features=[])

    def whitened(self, columns: Array) -> tuple[Whitening, Array]:
        """Whiten a matrix of this study's once, however many models use it."""
        for known, whitening, z in self._whitened:
            if known is columns:
                return whitening, z
        whitening = Whitening.of(columns, self.weights)
        z = whitening.apply(columns)
        self._whitened.append((columns, whitening, z))
        return whitening, z

    def standardised(self, columns: Array) -> Standard:
        """A matrix's centres and scales, which unlike its whitening take no longer in a wide study."""
        return Standard.of(columns, self.weights) if self.is_wide else self.whitened(columns)[0]

    def mean(self, values: Array) -> Any:
        return self.weights @ values / self.n

    def by_unit(self, influence: Array) -> Array:
        """Sum an influence within the G clusters, times sqrt(G / (G - 1)) (Cameron and Miller 2015)."""
        if self.whole is not None and len(influence) > self.n:  # an index that other arms share rests on their rows too
            return self.whole.by_unit(influence)
        if self.clusters is None:
            return influence
        member = sparse.csr_array((np.ones(self.n), (self.clusters, np.arange(self.n))))
        return member @ influence * np.sqrt(self.units / max(self.units - 1, 1))

    def covariance(self, influence: Array) -> Array:
        """The sum over independent units of the influence's outer product."""
        units = self.by_unit(influence)
        return weighted_gram(units, None) if units.ndim == 2 else units @ units

    def folds(self, count: int, random: np.random.Generator, is_repeat: bool = False) -> Array:
        """Give each row a fold, keeping clusters whole and the arms evenly spread.

        Units are dealt to the folds in the order of their mean arm. For clusters that order is all but fixed, so a
        split that repeats another shuffles each round of the deal.
        """
        unit = np.arange(self.n) if self.clusters is None else self.clusters
        first_rows = np.unique(self.a, return_index=True)[1]  # which order the arms, whatever their names
        arm = np.argsort(np.argsort(first_rows))[np.searchsorted(self.a[first_rows], self.a)]
        mean_arm = np.bincount(unit, arm) / np.bincount(unit)
        fold = np.empty(self.units, dtype=np.intp)
        dealt = np.tile(np.arange(count), (-(-self.units // count), 1))
        dealt = random.permuted(dealt, axis=1) if is_repeat else dealt
        fold[np.lexsort((random.random(self.units), mean_arm))] = dealt.ravel()[: self.units]
        return fold[unit]
