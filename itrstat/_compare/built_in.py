"""The methods that go by a name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from itrstat._analysis.cal_inputs import cal_inputs
from itrstat._base.errors import DependencyError, needs_extra
from itrstat._base.types import Array
from itrstat._compare.inputs import INPUTS, inputs_named
from itrstat._compare.learners import EconMLLearner, answer_in_r, described
from itrstat._compare.method import Answer, Method, Training
from itrstat._estimators.methods import METHODS
from itrstat._working.boosting import import_lightgbm
from itrstat.r_bridge._cal import fit_concordance
from itrstat.r_bridge._calls import ask_r, start_r


class OurFit(Method):
    def __init__(self, changes: Mapping[str, Any]) -> None:
        self.changes = {"method": "efficient", **changes}
        self.identity = described(self.changes)

    def load(self) -> None:
        if self.changes["method"] == "flexible":
            import_lightgbm()

    def answer(self, training: Training, new: Array) -> Answer:
        return Answer.of_effects(training.fit().effect(new), training.settings)


class QLearning(Method):
    """Least squares on the covariates, each arm, and its product with each of the index's."""

    def answer(self, training: Training, new: Array) -> Answer:
        study, y, others = training.study, training.y, len(training.settings.costs)
        whitening, z = study.whitened(study.x)
        terms = [np.column_stack([np.ones(study.n), z]) * (study.a == arm + 1)[:, None] for arm in range(others)]
        adjusted = study.whitened(np.hstack([study.x, training.confounders]))[1]
        design, root = np.column_stack([*terms, np.ones(study.n), adjusted]), np.sqrt(study.weights)
        fitted = np.linalg.lstsq(design * root[:, None], root * (y - study.mean(y)), rcond=None)[0]
        fitted = fitted[: others * (1 + z.shape[1])].reshape(others, -1).T
        return Answer.of_effects(fitted[0] + whitening.apply(new) @ fitted[1:], training.settings)


class CausalForest(Method):
    """EconML's, with its defaults."""

    def load(self) -> None:
        try:
            import econml.dml  # noqa: F401
        except ImportError as error:
            raise needs_extra("The causal forest", "econml", "peers") from error

    def answer(self, training: Training, new: Array) -> Answer:
        from econml.dml import CausalForestDML

        forest = CausalForestDML(discrete_treatment=True, random_state=training.seed)
        return EconMLLearner(forest).answer(training, new)


@dataclass
class Concordance(Method):
    """CAL or CAL-DR, with the working models of our default fit."""

    name: str

    def load(self) -> None:
        start_r()

    def answer(self, training: Training, new: Array) -> Answer:
        found = fit_concordance(cal_inputs(training.fit(), self.name, errors=training.wants_errors))
        treats = found["side"] * (new @ found["coef"] - found["threshold"]) > 0
        return Answer(treats.astype(int), fitted=found)


@dataclass
class Everyone(Method):
    arm: int
    reads_covariates = False

    def answer(self, training: Training, new: Array) -> Answer:
        return Answer(np.full(len(new), self.arm))


@dataclass
class RPeer(Method):
    """An R package, through its function in `peers.R`. The `arguments` are the package's own."""

    package: str
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.identity = described([self.package, dict(self.arguments)])

    def takes(self, name: str) -> bool:
        return self.package != "simml" or name == "confounders"  # it is a model for randomised trials

    def load(self) -> None:
        remedy = (
            f'The method {self.package} needs the R package of that name. In R, run install.packages("{self.package}").'
        )
        try:
            start_r()
        except DependencyError as error:
            raise DependencyError(f"{remedy} {error}") from error
        if not ask_r("has_package", package=self.package)["found"][0]:
            raise DependencyError(remedy)

    def answer(self, training: Training, new: Array) -> Answer:
        # Where the user names no propensity, the package estimates it in its own way.
        unwanted = {"sample_weight", "columns", "seed", *["propensity"] * training.study.propensity.is_default}
        # A survival forest would take a competing event as a loss, so the packages then get only the unbiased outcome.
        unwanted |= {"competing", "time", "event"} if training.has_competing_events else {"competing"}
        inputs = inputs_named(INPUTS.keys() - unwanted, training) | {"arguments": dict(self.arguments)}
        returns = "arms" if self.package == "policytree" else "effects"
        return answer_in_r(f"by_{self.package}", inputs, returns, training, new)


R_PEERS = ("grf", "policytree", "simml")
BUILT_IN: dict[str, Callable[[], Method]] = {
    **{method: partial(OurFit, {"method": method}) for method in METHODS},
    "cal": partial(Concordance, "cal"),
    "cal_dr": partial(Concordance, "cal_dr"),
    "q_learning": QLearning,
    "causal_forest": CausalForest,
    **{package: partial(RPeer, package) for package in R_PEERS},
    "treat_all": partial(Everyone, 1),
    "treat_none": partial(Everyone, 0),
}
