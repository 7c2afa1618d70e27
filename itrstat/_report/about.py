"""Words on the study and on how it was fitted."""

from collections.abc import Sequence

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import as_heading, in_a_row, number, said_once
from itrstat._inference.any_rule.overlap import clipping
from itrstat._input.costs import columns_among
from itrstat._numerics.tolerances import SLIGHT
from itrstat._report.trade_off import on_net_benefit
from itrstat._report.wording import Units, Wording
from itrstat._working.study import Study

OF_A_CARD = "The card was derived from the full rule, and again within each fold. The full rule was fitted as follows."


def comparison(analysis: AnyAnalysis) -> str:
    control, *others = Wording(analysis).every_arm
    return f"{in_a_row(others)} against {control}"


def title_of(analysis: AnyAnalysis) -> str:
    return f"{as_heading(comparison(analysis))}: who benefits?"


def on_design(decisions: Sequence[Study], patients: int, clusters: int, is_weighted: bool, excluded: int = 0) -> str:
    """Known probabilities that differ between patients might have been estimated elsewhere, and so prove no trial."""
    if not all(one.is_randomised for one in decisions):
        design = f"Observational analysis of {patients:,} patients"
    elif any(np.ptp(one.propensity.columns, axis=0).max(initial=0) > SLIGHT for one in decisions):
        design = f"Study with known probabilities of treatment, of {patients:,} patients"
    else:
        design = f"Randomised trial of {patients:,} patients"
    design += (f" in {clusters:,} clusters" if clusters else "") + (", with sampling weights" if is_weighted else "")
    return f"{design}{f', after the exclusion of {excluded:,} with incomplete data' if excluded else ''}."


def on_endpoint(units: Units) -> str:
    """Which way is better goes without saying only for a risk."""
    reading = units.reading
    if reading.times > 1 and not units.is_rise_better:
        return reading.endpoint
    higher, lower = ("longer", "shorter") if reading.endpoint.startswith("time to ") else ("more", "less")
    return f"{reading.endpoint}, where {higher if units.is_rise_better else lower} is better"


def on_study(analysis: AnyAnalysis) -> str:
    whole, words = analysis.among_all_arms()[0], Wording(analysis)
    study, clusters = whole.study, 0 if whole.study.clusters is None else whole.study.units
    excluded = round(whole.prepared.left_out.rows * whole.prepared.given)
    lines = [on_design([study], study.n, clusters, "weights" in whole.prepared.design, excluded)]
    if analysis.components:
        benefit, harm = (Wording(one.analysis).reading.endpoint for one in analysis.components)
        rate = analysis.components[1].rate
        lines.append(f"Outcomes: {benefit} for the benefit, and {harm} for the harm, at an exchange rate of {rate:g}.")
    else:
        lines.append(f"Outcome: {on_endpoint(words.units)}.")
    return " ".join([*lines, *on_least_benefit(analysis)])


def on_least_benefit(analysis: AnyAnalysis) -> list[str]:
    costs = Wording(analysis).costs
    return [f"To be recommended, a treatment's benefit must exceed {costs}."] if costs else []


def on_costs(analysis: AnyAnalysis) -> list[str]:
    means = in_a_row([number(cost) for cost in analysis.settings.costs])
    return (
        [f"The mean cost is {means}, and plots and any roots are for that."]
        if columns_among(analysis.cost_sources)
        else []
    )


def on_fitting(analysis: AnyAnalysis, with_index: bool = True) -> list[str]:
    by_arm, lead = {}, []
    if analysis.full_rule is not None:
        with_index, lead = False, [OF_A_CARD]
    if analysis.components:
        parts = [one.analysis for one in analysis.components]
        each = (f"For {Wording(one).reading.endpoint}: {' '.join(on_fitting(one, False))}" for one in parts)
        return [*lead, on_net_benefit(analysis), *each]
    for one in analysis.contrasts:
        estimate = one.estimate
        on_index = estimate.on_index() if with_index else []
        by_arm[one.arms.treated] = (*estimate.describe(), *on_index, *estimate.remarks, *clipping(estimate))
    return [*lead, *said_once(by_arm)]


def on_exclusions(analysis: AnyAnalysis) -> list[str]:
    prepared = analysis.among_all_arms()[0].prepared
    rows, outcomes = (round(share * prepared.given) for share in prepared.left_out)
    lacking = {0: "none", rows: "all"}.get(outcomes, f"{outcomes:,}")
    line = (
        f"Of {prepared.given:,} patients, {rows:,} were excluded because of missing values, of whom {lacking} lacked "
        "the outcome. The results describe those who remained, who may differ from the rest."
    )
    return [line] if rows else []


def on_missing_covariates(analysis: AnyAnalysis) -> list[str]:
    if not (count := analysis.prepared.incomplete_rows):
        return []
    line = (
        f"Patients who lacked a covariate ({count:,}) were kept. A missing value was replaced by the mean, with an "
        "indicator wherever that was common."
    )
    if not analysis.study.is_randomised:
        line += " Treatment was assumed to be unconfounded, given the observed values and which ones were missing."
    return [line]
