"""Put a fit's evidence into plain words."""

from typing import cast

import pandas as pd

from itrstat._analysis.analysis import Analysis
from itrstat._base.display import number, p_text
from itrstat._inference.any_rule.held_out_value import held_out_value
from itrstat._inference.any_rule.heterogeneity import heterogeneity
from itrstat._inference.any_rule.overlap import clipping
from itrstat._inference.single_index_check import single_index_check
from itrstat._inference.theorems.index import SHRUNK, index
from itrstat._inference.theorems.roots import edge_caveats, roots
from itrstat._inference.theorems.value import value
from itrstat._numerics.threads import serial_blas
from itrstat._rule.learned import LearnedRule
from itrstat._rule.saving import SavedRule
from itrstat._rule.summary import Summary

ALPHA = 0.05


def summary_of(rule: LearnedRule) -> Summary:
    """A saved rule's summary, or an analysis's, which is computed on first use."""
    return rule.once("summary", summarise) if isinstance(rule, Analysis) else cast(SavedRule, rule).summary


@serial_blas()
def summarise(analysis: Analysis) -> Summary:
    held = held_out_value(analysis).table
    tests = pd.concat([heterogeneity(analysis).table, single_index_check(analysis).table], ignore_index=True)
    varies_p, one_index_p = tests["p_value"]
    varies = bool(varies_p < ALPHA)
    helps = varies and bool((held["conf_low"][3:] > 0).all())
    evidence = "There is evidence" if varies else "There is no evidence"
    verdict = [
        f"{evidence} that the effect varies between patients ({p_text(varies_p)}).",
        on_value(analysis, held, helps),
    ]
    determined = analysis.determined and (varies or len(analysis.coef) == 1)
    if not determined:
        verdict.append("The direction is poorly determined: the coefficients should not be interpreted, nor the roots.")
    else:
        verdict += edge_caveats(analysis.index_estimate)
    if one_index_p < ALPHA:
        verdict.append(f"One score may not be enough ({p_text(one_index_p)}): a richer rule could do better.")
    return Summary(
        rule=analysis.in_words(),
        verdict=tuple(verdict),
        effect_varies=varies,
        personalising_helps=helps,
        direction_determined=determined,
        about=describe(analysis),
        warnings=tuple(map(str, analysis.notes)),
        index=index(analysis).table,
        roots=roots(analysis).table,
        value=value(analysis).table,
        held_out=held,
        tests=tests[["term", "p_value"]],
    )


def on_value(analysis: Analysis, held_out: pd.DataFrame, helps: bool) -> str:
    rows = held_out.set_index("term")
    all_is_better = rows["estimate"]["gain_over_all"] <= rows["estimate"]["gain_over_none"]
    which, arm = ("all", analysis.arms.treated) if all_is_better else ("none", analysis.arms.untreated)
    gain, scale = rows.loc[f"gain_over_{which}"], 10 * rows["std_error"]["value"]
    value, single, size, low, high = (
        number(x, scale)
        for x in (
            *rows["estimate"][["value", f"treat_{which}"]],
            *gain[["estimate", "conf_low", "conf_high"]],
        )
    )
    lead = "Personalising beats" if helps else "There is no evidence that personalising beats"
    return (
        f"{lead} giving everyone the better arm, {analysis.arms.name} = {arm!r}. "
        f"On held-out rows the rule scores {value} against {single}: "
        f"a gain of {size} (95% interval {low} to {high})."
    )


def describe(analysis: Analysis) -> tuple[str, ...]:
    estimate = analysis.index_estimate
    study, settings = estimate.study, estimate.settings
    rows = f"{study.n:,} rows, {int(study.a.sum()):,} treated"
    rows += ", weighted" * bool(study.weights.max() > study.weights.min())
    rows += "" if study.clusters is None else f", in {study.units:,} clusters"
    cost = f"; values are net of a cost of {number(settings.cost)}" if settings.cost else ""
    anchor = f"The anchor is {study.names[estimate.anchor]}"
    if settings.anchor is None and estimate.anchor:
        anchor += f", the strongest covariate, because the coefficient of {study.names[0]} cannot be told from 0"
    return (
        f"Outcome {analysis.outcome} ({'more' if settings.maximize else 'less'} is better{cost}); {rows}.",
        f"Method {settings.method}; propensity {study.propensity.label}; baseline {study.baseline.label}; "
        f"{settings.kernel} kernel, bandwidth {number(estimate.bandwidth)}.",
        f"{anchor}.",
        *[SHRUNK] * (estimate.freedom < 1),
        *clipping(estimate),
    )
