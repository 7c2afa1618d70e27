"""A population of any kind, from which a study is drawn together with its truth."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from itrstat._analysis.fitting import callers_scope
from itrstat._base.errors import InputError
from itrstat._base.options import FitKeywords, Options, with_options_listed
from itrstat._base.types import Array
from itrstat._compare.learners import described
from itrstat._compare.method import seeded
from itrstat._input import formula as formulas
from itrstat._input.coding import without_unseen
from itrstat._input.prepare import Prepared, from_table
from itrstat._input.table import Table, as_numbers, is_table
from itrstat.simulate._scoring import TrueMeans

STUDY, NEW_ROWS, POPULATION = (), (1,), (2,)  # what follows a replicate's seed, for each of its random streams
SAMPLED_ROWS = 20  # by which a checkpoint knows a design


class Drawn(NamedTuple):
    """One replicate: a study, and new patients whose true means are known."""

    read: Callable[[Mapping[str, Any]], tuple[Prepared, Array]]  # under some changed options: it, and their matrix
    truth: TrueMeans
    identity: Callable[[], list[Any]]  # some of its numbers, and its options


class Source(ABC):
    """What `run` draws its replicates from."""

    name: str
    case = ""
    method = "efficient"  # where the study names none

    @abstractmethod
    def drawn(self, seed: list[int], n: int, n_test: int) -> Drawn: ...


class Scenario:
    """Any population, and how its studies are to be analysed.

    Parameters
    ----------
    draw : callable
        ``draw(rng, n)`` takes a NumPy generator and a number of patients. It returns the study as a table, and a
        table of each row's true mean outcome, with a column for each arm under that arm's label. For a censored
        time, that is the restricted mean or the probability of being free of the event, as ``target`` says. For a
        count it is the rate for each unit of exposure, and for ordered levels the mean utility. The means are before
        any cost.

        It is called twice for each replicate: for the study, and for the new patients on whom the methods are
        scored. Both must come from one population. If coefficients are to be drawn afresh for each replicate, give
        `run` a function of ``rng`` that draws them and returns the scenario.
    formula, treatment : str
        As for `itrstat.fit`.
    name : str, optional
        Its label in tables. The default is the name of ``draw``.
    **options
        The other keywords of `itrstat.fit`. The truth follows them: the cost, the direction, the control and any
        sampling weights.

    Examples
    --------
    >>> import itrstat, pandas as pd
    >>> def trial(rng, n):
    ...     age, arm = rng.normal(size=n), rng.integers(2, size=n)
    ...     data = pd.DataFrame({"age": age, "arm": arm, "y": arm * age + rng.normal(size=n)})
    ...     return data, pd.DataFrame({0: 0 * age, 1: age})
    >>> scenario = itrstat.simulate.Scenario(trial, formula="y ~ age", treatment="arm", cost=0.5)
    >>> study = itrstat.simulate.run(scenario, methods=["efficient", "treat_all"], n=300, replicates=5)
    >>> study.scores["regret"].round(1).tolist()
    [0.0, 0.7]
    """

    @with_options_listed
    def __init__(
        self,
        draw: Callable[[np.random.Generator, int], tuple[Any, Any]],
        *,
        formula: str,
        treatment: str,
        name: str | None = None,
        **options: Unpack[FitKeywords],
    ) -> None:
        if not callable(draw):
            raise InputError(f"draw must be a function of (rng, n), not {type(draw).__name__}.")
        if not isinstance(treatment, str):
            raise InputError("A scenario's treatment must be the name of a column that draw returns.")
        formulas.split(formula, "formula", two_sided=True)
        Options.of(options)
        self.draw, self.formula, self.treatment, self.name, self.options = draw, formula, treatment, name, options
        self.scope = named_in([formula, *options.values()], callers_scope())

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"Scenario({name_of(self.draw)}, formula={self.formula!r}, treatment={self.treatment!r}{options})"


def named_in(texts: list[Any], scope: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's functions and constants that the formulas name, which is all of the scope that a worker needs."""
    words = {word for text in texts if isinstance(text, str) and "~" in text for word in re.findall(r"\w+", text)}
    return {word: scope[word] for word in words if word in scope}


def name_of(function: Any) -> str:
    name = getattr(function, "__name__", "<lambda>")
    return "scenario" if name == "<lambda>" else name


class ScenarioSource(Source):
    """A scenario, or a function that draws one for each replicate."""

    def __init__(self, given: Scenario | Callable[[np.random.Generator], Scenario], name: str) -> None:
        self.given, self.name = given, name
        self.method = self.scenario([0]).options.get("method", Source.method)

    def scenario(self, seed: list[int]) -> Scenario:
        if isinstance(self.given, Scenario):
            return self.given
        if not isinstance(found := self.given(np.random.default_rng([*seed, *POPULATION])), Scenario):
            raise InputError(f"The design {self.name!r} must return a Scenario, not {type(found).__name__}.")
        return found

    def drawn(self, seed: list[int], n: int, n_test: int) -> Drawn:
        scenario = self.scenario(seed)
        study, (new, means) = tables(scenario, [*seed, *STUDY], n)[0], tables(scenario, [*seed, *NEW_ROWS], n_test)
        options = Options.of(scenario.options)
        weights = as_numbers(new[options.weights], "weights", None) if isinstance(options.weights, str) else None

        def read(changes: Mapping[str, Any]) -> tuple[Prepared, Array]:
            given = {"formula": scenario.formula, **scenario.options, **changes}
            formula = given.pop("formula")
            prepared = from_table(formula, study, scenario.treatment, Options.of(given), scenario.scope)
            return prepared, prepared.encoding.matrix_of(without_unseen(new, prepared.encoding.codings, "missing")[0])

        def identity() -> list[Any]:
            numbers = pd.DataFrame({name: new.raw(name) for name in new.names}).select_dtypes("number")
            return [*sampled(numbers.to_numpy(float)), *sampled(means), scenario.formula, described(scenario.options)]

        return Drawn(read, TrueMeans.of(means, options, weights, new), identity)


def sampled(numbers: Any) -> list[str]:
    return [f"{value:.6g}" for value in np.asarray(numbers, dtype=float)[:SAMPLED_ROWS].flat]


def whole_seed(seed: list[int]) -> int:
    """For R's generator, and Python's global ones."""
    return int(np.random.SeedSequence(seed).generate_state(1)[0] % 2**31)


def tables(scenario: Scenario, seed: list[int], n: int) -> tuple[Table, pd.DataFrame]:
    with seeded(whole_seed(seed)):
        found = scenario.draw(np.random.default_rng(seed), n)
    if not (isinstance(found, tuple | list) and len(found) == 2 and is_table(found[0])):
        raise InputError("draw must return two tables: the study, and each row's true mean outcome under each arm.")
    study, means = Table(found[0]), found[1]
    if is_table(means) and not isinstance(means, Mapping | pd.DataFrame):
        means = {name: np.asarray(means[name]) for name in means.columns}
    try:
        means = pd.DataFrame(means, pd.RangeIndex(study.n) if is_constant(means) else None).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The true means that draw returns must be a table of numbers: {error}.") from error
    if len(means) != study.n:
        raise InputError(
            f"draw returns {study.n:,} patients, but true means for {len(means):,}. Give one row for each."
        )
    return study, means


def is_constant(means: Any) -> bool:
    return isinstance(means, Mapping) and all(map(np.isscalar, means.values()))
