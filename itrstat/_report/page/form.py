"""What the page's form needs: its fields, and the rule as plain numbers."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.components import OUTCOMES
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._estimators.estimate import RISK
from itrstat._input.coding import TWO_CODES
from itrstat._input.encoding import Encoding, level_text
from itrstat._input.gaps import Gap, of_arms
from itrstat._input.prepare import named_column
from itrstat._input.table import Column
from itrstat._numerics.pooling import POOL, outer_means, rests_on_few
from itrstat._report.about import on_least_benefit
from itrstat._report.page.terms import CannotRunError, column_plans, seen_levels
from itrstat._report.sentences import AT_THAT_INDEX
from itrstat._report.trade_off import on_net_benefit
from itrstat._report.wording import Wording
from itrstat._rule.index_curve import FAR_OUTSIDE
from itrstat._rule.learned import LearnedRule
from itrstat._rule.outcomes import prognosis_to_plain
from itrstat._rule.reasons import OTHERS
from itrstat._rule.saving import plain
from itrstat._working.outliers import CLIPPED_AT


class Form(NamedTuple):
    rule: dict[str, Any] | None  # None if a page cannot compute it
    why_not: str
    suffix: str  # of its elements' ids, which sets it apart from a page's other forms
    script: str  # the policy's
    words: Wording
    arms: list[str]
    has_intervals: bool
    cautions: list[str]
    components: list[Wording]  # of a benefit and a harm, whose exchange rate the reader can change
    reasons: list[list[str]]  # the names of the parts of each arm's benefit
    advice: str = ""  # the recommendation, where that is not the rule


def form_for(
    analysis: AnyAnalysis, encoding: Encoding | str, columns: Mapping[str, Column] | None = None, suffix: str = ""
) -> Form:
    """If `encoding` is text, it names the term that keeps the page from having a form."""
    words, rule, why_not = Wording(analysis), None, ""
    try:
        if isinstance(encoding, str):
            raise CannotRunError(encoding)
        rule = rule_for_form(analysis, encoding, columns)
    except CannotRunError as error:
        why_not = (
            f"The term {error} of the formula cannot be computed in a page. Make it a column of the data, "
            "and fit again."
        )
    arms, has_intervals = [*map(words.arm, range(len(analysis.arms.every)))], analysis.contrasts[0].bands is not None
    components = [Wording(one) for one in weighed_in_form(analysis)]
    reasons, cautions = list(map(reasons_in_words, analysis.contrasts)), form_cautions(analysis)
    return Form(
        rule, why_not, suffix, analysis.policy.script, words, arms, has_intervals, cautions, components, reasons
    )


def reasons_in_words(one: Analysis) -> list[str]:
    """A risk that the effect does not follow has no columns, and is left out."""
    words = Wording(one)
    own = {RISK: "This patient's baseline risk", OTHERS: "Other covariates"}
    for role, part in zip(OUTCOMES, one.components, strict=False):
        own[f"{RISK} ({role})"] = f"This patient's baseline risk for {Wording(part.analysis).reading.endpoint}"
    names = [own.get(name) or words.heading(name) for name, columns in one.reasons.each if columns]
    return ["Average over all patients", *names]


def weighed_in_form(analysis: AnyAnalysis) -> list[AnyAnalysis]:
    """A card reads only its own questions, from which the two effects cannot be worked out."""
    return [] if analysis.is_card else [one.analysis for one in analysis.components]


def form_cautions(analysis: AnyAnalysis) -> list[str]:
    lines = on_least_benefit(analysis)
    lines += [on_net_benefit(analysis)] if analysis.components else []
    if analysis.withheld:
        return [*lines, "These figures assume that the later rules are followed, and have no interval."]
    if analysis.contrasts[0].bands is None:
        return [*lines, "This kind of rule gives no interval for one patient."]
    if any(rule.bands_are_in_doubt for rule in analysis.contrasts):
        return [*lines, f"The index is in doubt. {AT_THAT_INDEX}"]
    return [*lines, "The interval is for the mean benefit in similar patients, and not for this patient's own outcome."]


def rule_for_form(analysis: AnyAnalysis, encoding: Encoding, columns: Mapping[str, Column] | None) -> dict[str, Any]:
    """Raises CannotRunError, with the term at fault."""
    words, fields, columns = Wording(analysis), [], columns or {}
    names = list(dict.fromkeys([*encoding.terms.columns, *analysis.cost_columns()]))
    for name in names:
        column = columns[name] if name in columns else named_column(analysis.prepared, name, name)[0]
        is_covariate = name in encoding.terms.columns
        own = field_of(encoding, name, column) if is_covariate else {"options": [], "range": range_of(column)}
        fields.append({"name": words.heading(name), **own})
    costs = analysis.cost_sources if analysis.cost_columns() else (0.0, *analysis.settings.costs)
    components = [component_of(one, encoding) for one in weighed_in_form(analysis)]
    if components:
        rate = analysis.components[1].rate
        fields.append({"name": "Exchange rate", "options": [], "range": None, "value": rate})
    plain_rule = {
        "arms": [{"label": str(label), "words": words.arm(k)} for k, label in enumerate(analysis.arms.every)],
        "fields": fields,
        "columns": column_plans(encoding),
        "seen": seen_levels(encoding),
        "gaps": [gap_for_form(gap, encoding) for gap in of_arms(analysis.gaps, analysis.arms.every)],
        "imputation": encoding.imputation and asdict(encoding.imputation),
        "contrasts": [contrast_of(one) | {"reasons": one.reasons.to_plain()} for one in analysis.contrasts],
        "costs": [{"input": names.index(one)} if isinstance(one, str) else one for one in costs],
        "components": components,
        "policy": analysis.policy.to_plain(),
        **units_for_form(analysis),
        "nouns": [analysis.prepared.labels.for_readers(noun) for noun in ("patient", "patients")],
        "far_outside": FAR_OUTSIDE,
        "clipped_at": CLIPPED_AT,
    }
    return json.loads(json.dumps(plain_rule, default=plain))


def gap_for_form(gap: Gap, encoding: Encoding) -> dict[str, Any]:
    """Its spans on the form's inputs. One of a covariate that the form does not ask for may hold for anyone."""
    spans = []
    for span in (span for span in gap.spans if span.covariate in encoding.terms.columns):
        values = list(span.levels)
        if span.covariate in encoding.factors:  # whose input is the position of its level
            values = np.flatnonzero(span.holds(pd.Categorical(encoding.levels[span.covariate]))).tolist()
        values = [float(value) for value in values]
        spans.append(
            {
                "input": encoding.terms.columns.index(span.covariate),
                "values": values if span.levels else None,
                "low": span.low,
                "high": span.high,
            }
        )
    return {"spans": spans, "notice": f"In the study, {gap.words}, so the answer for such a patient is extrapolated."}


def contrast_of(rule: LearnedRule) -> dict[str, Any]:
    threshold, bands = rule.threshold, rule.bands
    return {
        "effect": rule.effect.to_plain(),
        "prognosis": rule.prognosis and prognosis_to_plain(rule.prognosis),
        "bands": bands and vars(bands) | {"kind": bands.kind, "critical": bands.critical_values(LEVEL)},
        "sign": threshold.sign,
    }


def component_of(analysis: AnyAnalysis, encoding: Encoding) -> dict[str, Any]:
    return {
        "columns": encoding.places_of(analysis.encoding),
        "contrasts": list(map(contrast_of, analysis.contrasts)),
        **units_for_form(analysis),
    }


def units_for_form(analysis: AnyAnalysis) -> dict[str, Any]:
    return {"times": analysis.prepared.reading.times, "ceiling": analysis.prepared.reading.ceiling}


def field_of(encoding: Encoding, name: str, column: Column) -> dict[str, Any]:
    """A field's choices, each as its value for the script and its text; or a number's range, if enough have it."""
    levels = encoding.levels.get(name, [])
    if not levels:
        known = np.asarray(column)[~np.isnan(column)]
        levels = next((pair for pair in TWO_CODES if np.isin(known, pair).all()), [])
        if not levels:
            return {"options": [], "range": range_of(known)}
    options = [(k if name in encoding.factors else level, level_text(level)) for k, level in enumerate(levels)]
    return {"options": options, "range": None}


def range_of(values: Array) -> list[float] | None:
    """Each end is the mean of several patients, rounded outwards to a tenth to a hundredth of the range."""
    if len(values) < 2 * POOL or rests_on_few(values):
        return None
    low, high = outer_means(values)
    decimals = 1 - int(np.floor(np.log10((high - low) or np.ptp(values) or 1.0)))
    if (values == np.rint(values)).all():
        decimals = min(decimals, 0)
    step = 10.0**-decimals
    return [
        round(np.floor(round(low / step, 6)) * step, decimals),
        round(np.ceil(round(high / step, 6)) * step, decimals),
    ]
