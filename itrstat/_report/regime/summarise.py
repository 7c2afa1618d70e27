"""Assemble a regime's summary, and the body that is saved with it."""

from typing import Any, cast

from itrstat._regime.analysis import RegimeAnalysis
from itrstat._regime.learned import AnyRegime
from itrstat._regime.saving import SavedRegime, check_can_save, regime_to_body
from itrstat._regime.summary import RegimeSummary
from itrstat._report.regime.facts import RegimeFacts, regime_facts
from itrstat._report.regime.words import further_findings, on_fitting_stages, opening_of, stages_in_words
from itrstat._report.summarise import laid_out, summary_of


def facts_of_regime(analysis: RegimeAnalysis) -> RegimeFacts:
    if "facts" not in analysis.kept:
        analysis.kept["facts"] = regime_facts(analysis)
    return analysis.kept["facts"]


def regime_summary(regime: AnyRegime) -> RegimeSummary:
    """A saved regime's summary, or an analysis's, whose facts are found on first use."""
    if not isinstance(regime, RegimeAnalysis):
        return cast(SavedRegime, regime).summary
    facts = facts_of_regime(regime)
    about = [*facts.held.notes[1:], *on_fitting_stages(regime)]
    return RegimeSummary(
        **laid_out(opening_of(facts), None, further_findings(facts), about, regime.labels),
        grade=facts.grade,
        stages=tuple(map(regime.labels.for_readers, stages_in_words(facts))),
        personalising_helps=facts.grade == "shown",
        best_fixed=regime.scored.names[facts.best],
        held_out=facts.held.table,
        warnings=tuple(note.for_sharing() for note in regime.notes),
    )


def regime_body(regime: AnyRegime) -> dict[str, Any]:
    check_can_save(regime)  # before the summary is computed, which takes a while
    return regime_to_body(regime, regime_summary(regime), summary_of)
