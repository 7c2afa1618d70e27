"""What a method is, for `compare` and `simulate` alike: given training rows, it answers for new ones."""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.caching import cached_property
from itrstat._base.errors import ItrstatError
from itrstat._base.types import Array
from itrstat._estimators.contrasts import Contrasts, pairs_of
from itrstat._estimators.estimate import Estimate
from itrstat._input.treatment import Labelled
from itrstat._numerics.threads import serial_blas
from itrstat._working.propensity import fit_propensity
from itrstat._working.study import Settings, Study
from itrstat._working.unbiased import with_unbiased_outcome


@dataclass(frozen=True, eq=False)
class Training:
    """The rows that a method may learn from."""

    study: Study
    settings: Settings
    arms: Labelled
    fit: Callable[[], Estimate | Contrasts]  # our estimator on these rows
    wants_errors: bool = False  # a study of the paper's kind tabulates standard errors too

    @property
    def seed(self) -> int:
        return self.settings.seed % 2**31  # which R, NumPy and scikit-learn all take

    @cached_property
    def y(self) -> Array:
        """A censored time, a rate and an outcome that some lack are each in their unbiased form."""
        return with_unbiased_outcome(self.study, self.settings).y

    @property
    def confounders(self) -> Array:
        """Every column that a working model has and the formula does not."""
        study, found = self.study, dict[str, Array]()
        for names, columns in (
            (study.covariate_names, study.covariates),
            (study.propensity.names, study.propensity.columns),
            (study.baseline.names, study.baseline.columns),
        ):
            found |= {name: columns[:, j] for j, name in enumerate(names) if name not in study.names}
        return np.column_stack([np.empty((study.n, 0)), *found.values()])

    @cached_property
    def propensity(self) -> Array:
        """Known, or fitted to these rows alone. Of the treated arm; or with several arms, [row, arm]."""
        study, settings = self.study, replace(self.settings, is_refit=True)
        if len(self.arms.every) == 2:
            return fit_propensity(study, settings, []).fitted
        pairs = pairs_of(study, settings)[0]
        return np.maximum(pairs.unclipped, pairs.floor)

    @property
    def has_competing_events(self) -> bool:
        return self.study.outcome.follow_up is not None and bool(self.study.outcome.follow_up.competing.any())

    @property
    def has_varying_known_propensity(self) -> bool:
        """If so, the covariates may not explain who was treated."""
        model = self.study.propensity
        return model.kind == "known" and bool(np.ptp(model.columns, axis=0).any())


class Answer(NamedTuple):
    """What a method says of the new rows."""

    arms: Array  # counted from 0, the control
    effects: Array | None = None  # [row, arm but the control], if it estimates them
    bounds: Array | None = None  # [row, end] of each row's interval, if it gives them
    fitted: Any = None  # its coefficients and the like, for the paper's tables

    @classmethod
    def of_effects(cls, effects: Array, settings: Settings, bounds: Array | None = None) -> "Answer":
        """Its arms are for the mean costs, until `ask` gives the rows their own."""
        effects = effects.reshape(len(effects), -1)
        return cls(settings.best_arms(effects, None), effects, bounds)


class Method(ABC):
    changes: Mapping[str, Any] = {}  # the options of `fit` under which it sees the study
    reads_covariates = True
    identity = ""  # tells it from another method of the same label in a checkpoint

    def load(self) -> None:  # noqa: B027 - most need nothing
        """Import what it needs, outside its time. Raises DependencyError, which says how to install that."""

    @abstractmethod
    def answer(self, training: Training, new: Array) -> Answer: ...

    def findings(self, analysis: Callable[[], AnyAnalysis], true_gains: Array) -> dict[str, Any]:
        """What else a simulation is to record, given our analysis of the sample and its rule's gain over each arm."""
        return {}

    def takes(self, name: str) -> bool:
        """Whether it can be given this one of `inputs.INPUTS`."""
        return True

    def remedy(self, names: list[str]) -> str:
        """How the user could give it those inputs."""
        return ""


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Code that draws from a global generator then gives the same numbers on any worker, and the user's is spared."""
    plain, legacy = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(plain)
        np.random.set_state(legacy)  # noqa: NPY002


def ask(method: Method, training: Training, new: Array, costs: Array | None) -> Answer:
    """`costs` are the new rows' own, as in a `Study`."""
    with seeded(training.seed), serial_blas():
        answer = method.answer(training, new)
    if costs is None or answer.effects is None:
        return answer
    return answer._replace(arms=training.settings.best_arms(answer.effects, costs))


def failure_text(error: Exception) -> str:
    return str(error) if isinstance(error, ItrstatError) else f"{type(error).__name__}: {error}"
