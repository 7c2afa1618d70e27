"""In a wide study, whatever goes through the covariates one by one takes only those that the effect rests on most."""

from collections.abc import Mapping, Sequence

from itrstat._numerics.threads import some_rows
from itrstat._rule.effect import Effect
from itrstat._working.study import Study

MOST_LEADING = 12  # as many as the longest points score could ask about
ROWS = 1000  # predictions hold no noise, so a sample will do


def leading(uses: Mapping[str, list[int]], effects: Sequence[Effect], study: Study) -> dict[str, list[int]]:
    """Of the covariates, each with its columns."""
    if not study.is_wide:
        return dict(uses)
    squares = sum(effect.parts(study.x[some_rows(study.n, ROWS)]) ** 2 for effect in effects)
    chosen = sorted(uses, key=lambda name: -squares[uses[name]].sum())[:MOST_LEADING]  # type: ignore[index]
    return {name: columns for name, columns in uses.items() if name in chosen}
