"""The working models alone, for a study that only judges a rule. Each effect is taken to be the same for everyone."""

from itrstat._base.errors import Note
from itrstat._estimators.constant import estimate_constant
from itrstat._estimators.contrasts import Contrasts, arm_propensities, places_of
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.methods import problem_of
from itrstat._estimators.pairs import Pairs
from itrstat._working.censoring import with_unbiased_outcome
from itrstat._working.study import Settings, Study


class AverageContrasts(Contrasts):
    def between(self, first: int, second: int) -> Estimate:
        return estimate_constant(problem_of(*self.pairs.of(first, second)))

    @property
    def notes(self) -> list[Note]:
        return []


def average_of_two(study: Study, settings: Settings) -> Estimate:
    return estimate_constant(problem_of(with_unbiased_outcome(study), settings))


def averages_of_several(study: Study, settings: Settings) -> Contrasts:
    study, place = with_unbiased_outcome(study), places_of(study)
    return AverageContrasts(Pairs(study, settings, arm_propensities(study, settings, place)), place, ())
