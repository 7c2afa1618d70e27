"""The working models alone, for a study that only judges a rule. Each effect is taken to be the same for everyone."""

from itrstat._base.errors import Note
from itrstat._estimators.constant import estimate_constant
from itrstat._estimators.contrasts import Contrasts, pairs_of
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.methods import problem_of
from itrstat._working.study import Settings, Study
from itrstat._working.unbiased import with_unbiased_outcome


class AverageContrasts(Contrasts):
    def between(self, first: int, second: int) -> Estimate:
        return estimate_constant(problem_of(*self.pairs.of(first, second)))

    @property
    def notes(self) -> list[Note]:
        return []


def average_of_two(study: Study, settings: Settings) -> Estimate:
    return estimate_constant(problem_of(with_unbiased_outcome(study, settings), settings))


def averages_of_several(study: Study, settings: Settings) -> Contrasts:
    return AverageContrasts(*pairs_of(with_unbiased_outcome(study, settings), settings), ())
