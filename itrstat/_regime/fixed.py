"""The fixed regimes of a study: those that choose among each set of options without looking at the patient."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._input.limits import MIN_PER_ARM
from itrstat._input.treatment import ManyArms
from itrstat._regime.cohort import Cohort
from itrstat._regime.offers import Offer

MOST_FIXED = 256  # as in eight stages of two arms; each is a column for every patient
NO_DECISION = "-"


class Fixed(NamedTuple):
    choices: tuple[dict[int, int], ...]  # for each stage: from each offer that its patients meet, to a label
    followers: int  # the patients with an outcome whose arms all agree with it

    def decisions(self, offers: Sequence[Sequence[Offer]], n: int) -> Array:
        """[stage, patient], as `Induction.run` gives them. Off its own paths it gives the control."""
        found = np.full((len(offers), n), -1, dtype=np.int8)
        for stage, (own, choices) in enumerate(zip(offers, self.choices, strict=True)):
            for k, offer in enumerate(own):
                found[stage, offer.rows] = choices.get(k, offer.arms[0])
        return found

    def name(self, cohort: Cohort) -> str:
        """As in "A, C or E": the stages in turn, with an arm for each set of options."""
        return ", ".join(
            " or ".join(str(record.labels[arm]) for arm in choices.values()) or NO_DECISION
            for record, choices in zip(cohort.records, self.choices, strict=True)
        )

    def in_words(self, cohort: Cohort) -> str:
        return ", then ".join(
            " or ".join(map(ManyArms(cohort.labels.of(record.name), tuple(record.labels)).words, choices.values()))
            for record, choices in zip(cohort.records, self.choices, strict=True)
            if choices
        )


def fixed_regimes(cohort: Cohort, offers: Sequence[Sequence[Offer]]) -> tuple[list[Fixed], bool]:
    """Those that enough patients followed, and whether any was left out."""
    partial, is_short = [(tuple[dict[int, int], ...](), np.ones(cohort.n, dtype=bool))], False
    for record, own in zip(cohort.records, offers, strict=True):
        longer = []
        for choices, following in partial:
            met = [k for k, offer in enumerate(own) if following[offer.rows].any()]
            for arms in product(*(np.sort(own[k].arms).tolist() for k in met)):
                still = following.copy()
                for k, arm in zip(met, arms, strict=True):
                    still[own[k].rows] &= record.arm[own[k].rows] == arm
                longer.append(((*choices, dict(zip(met, arms, strict=True))), still))
        counts = np.array([(still & cohort.completed).sum() for _, still in longer])
        ranked = np.argsort(-counts, kind="stable")[: np.clip((counts >= MIN_PER_ARM).sum(), 1, MOST_FIXED)]
        partial, is_short = [longer[k] for k in np.sort(ranked)], is_short or len(ranked) < len(longer)
    return [Fixed(choices, int((still & cohort.completed).sum())) for choices, still in partial], is_short


def followers_of(cohort: Cohort, decisions: Array) -> Array:
    """Whose arms agree with [stage, patient] decisions, for as long as they stayed."""
    given = np.array([record.arm for record in cohort.records])
    return ((decisions == given) | (decisions < 0)).all(axis=0)
