"""Put a fit's evidence into plain words."""

import pandas as pd

from itrstat import inference
from itrstat._display import number, p_text
from itrstat._fit import Fit
from itrstat._summary import Summary
from itrstat.inference._index import SHRUNK
from itrstat.inference._overlap import clipping
from itrstat.inference._roots import edge_caveats

ALPHA = 0.05


def summarise(fit: Fit) -> Summary:
    held_out = inference.held_out_value(fit).table
    tests = pd.concat([inference.heterogeneity(fit).table, inference.single_index_check(fit).table], ignore_index=True)
    varies_p, one_index_p = tests["p_value"]
    varies = bool(varies_p < ALPHA)
    helps = varies and bool((held_out["conf_low"][3:] > 0).all())
    evidence = "There is evidence" if varies else "There is no evidence"
    verdict = [
        f"{evidence} that the effect varies between patients ({p_text(varies_p)}).",
        on_value(fit, held_out, helps),
    ]
    determined = fit._determined and (varies or len(fit.coef) == 1)
    if not determined:
        verdict.append("The direction is poorly determined: the coefficients should not be interpreted, nor the roots.")
    else:
        verdict += edge_caveats(fit._estimate)
    if one_index_p < ALPHA:
        verdict.append(f"One score may not be enough ({p_text(one_index_p)}): a richer rule could do better.")
    return Summary(
        rule=fit._in_words(),
        verdict=tuple(verdict),
        effect_varies=varies,
        personalising_helps=helps,
        direction_determined=determined,
        about=describe(fit),
        warnings=tuple(map(str, fit._notes)),
        index=fit.tidy(),
        roots=inference.roots(fit).table,
        value=inference.value(fit).table,
        held_out=held_out,
        tests=tests[["term", "p_value"]],
    )


def on_value(fit: Fit, held_out: pd.DataFrame, helps: bool) -> str:
    rows = held_out.set_index("term")
    all_is_better = rows["estimate"]["gain_over_all"] <= rows["estimate"]["gain_over_none"]
    which, arm = ("all", fit._arms.treated) if all_is_better else ("none", fit._arms.untreated)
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
        f"{lead} giving everyone the better arm, {fit._arms.name} = {arm!r}. On held-out rows the rule scores {value} "
        f"against {single}: a gain of {size} (95% interval {low} to {high})."
    )


def describe(fit: Fit) -> tuple[str, ...]:
    estimate = fit._estimate
    study, settings = estimate.study, estimate.settings
    rows = f"{study.n:,} rows, {int(study.a.sum()):,} treated"
    rows += ", weighted" * bool(study.weights.max() > study.weights.min())
    rows += "" if study.clusters is None else f", in {study.units:,} clusters"
    cost = f"; values are net of a cost of {number(settings.cost)}" if settings.cost else ""
    anchor = f"The anchor is {fit.anchor}"
    if settings.anchor is None and estimate.anchor:
        anchor += f", the strongest covariate, because the coefficient of {study.names[0]} cannot be told from 0"
    return (
        f"Outcome {fit._outcome} ({'more' if settings.maximize else 'less'} is better{cost}); {rows}.",
        f"Method {settings.method}; propensity {study.propensity.label}; baseline {study.baseline.label}; "
        f"{settings.kernel} kernel, bandwidth {number(fit.bandwidth)}.",
        f"{anchor}.",
        *[SHRUNK] * (estimate.freedom < 1),
        *clipping(estimate),
    )
