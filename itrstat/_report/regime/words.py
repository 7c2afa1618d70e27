"""Put a regime's facts into plain words. Nothing reads these sentences back."""

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import capitalised, number, p_text, percent
from itrstat._inference.finding import Estimated
from itrstat._regime.analysis import OneStage, RegimeAnalysis
from itrstat._regime.learned import EARLIER_STAGE, Branch, Decision
from itrstat._report.about import on_fitting, on_missing_covariates
from itrstat._report.advice import advice as advice_of_rule
from itrstat._report.advice import on_untried
from itrstat._report.cautions import FEW_EFFECTIVE, MANY_OUTCOMES
from itrstat._report.drivers import drivers_of
from itrstat._report.facts import facts_of
from itrstat._report.regime.facts import RegimeFacts
from itrstat._report.sentences import drivers_in_words, in_a_row, on_clusters, who_gets_which
from itrstat._report.wording import Wording

MOST_RIVALS = 4  # that are named


def fixed_in_words(facts: RegimeFacts, fixed: int) -> str:
    return f"[{facts.analysis.scored.names[fixed]}]"


def advice(facts: RegimeFacts) -> str:
    """It starts in lower case."""
    analysis = facts.analysis
    if isinstance(analysis, OneStage):
        return advice_of_rule(facts_of(analysis.analysis))
    best = analysis.scored.phrases[facts.best]
    lines = [
        {
            "shown": "follow the regime, stage by stage.",
            "likely": "follow the regime, as the best guess. This study cannot prove that it beats a fixed one.",
            "one arm": f"give everyone {best}.",
            "unclear": f"the data do not show which regime is best. Of the fixed ones, they lean to {best}.",
        }[facts.grade]
    ]
    if facts.is_undermined:
        lines = ["these data cannot say who should get which arm."]
    return " ".join([*lines, *on_cautions(facts)])


def on_cautions(facts: RegimeFacts) -> list[str]:
    analysis, lines = facts.analysis, [note.shareable for note in facts.doubts]
    lines += [line for name, one in facts.untried for line in on_untried(one, f"at {name}, ")]
    for one, overlap in facts.limited:
        lines.append(
            f"At {one.arms.name}, overlap between the arms is {'too poor to trust' if overlap.is_poor else 'limited'}: "
            f"after weighting, the {overlap.rows:,} patients who got {Wording(one).arm(overlap.arm)} count as "
            f"{overlap.effective:,.0f}."
        )
    if analysis.left >= MANY_OUTCOMES:
        lines.append(
            f"{percent(analysis.left).capitalize()} of the patients left the study, and others stand in for them."
        )
    return lines


def branch_in_words(decision: Decision, branch: Branch) -> list[str]:
    """What to do, starting in lower case, and then whom that concerns."""
    if not isinstance(one := branch.rule, AnyAnalysis):
        return [branch.in_words(decision.treatment)]
    words = Wording(one)
    if one.policy.single_arm is not None:
        return [words.arms.for_everyone(one.policy.single_arm)]
    if len(one.contrasts) > 1:
        return [one.policy.in_plain_words(words.arms, words.terms, False), *who_gets_which(one)]
    only = one.contrasts[0]
    shows_index = only.determined and only.effect.rests_on_index
    lines, drivers = [one.policy.in_plain_words(words.arms, words.terms, shows_index)], drivers_of(only)
    if shows_index and len(words.terms) > 1:
        lines.append(f"{only.effect.formula(words.terms).rstrip('.')}.")
    is_harm = one.settings.sign * one.study.mean(one.effect_of(one.study.x)) < 0
    return [*lines, drivers_in_words(words, drivers, is_harm)] if drivers else lines


def stages_in_words(facts: RegimeFacts) -> list[str]:
    lines = [
        f"{decision.heading(branch)}: {' '.join(branch_in_words(decision, branch))}"
        for decision in facts.analysis.decisions
        for branch in decision.branches
    ]
    return lines if facts.regime_is_the_advice else ["The regime as fitted, which is not the advice:", *lines]


def with_interval(row: Estimated, scale: float) -> str:
    return (
        f"{number(row.estimate, scale)} (95% interval {number(row.conf_low, scale)} to {number(row.conf_high, scale)})"
    )


def verdict(facts: RegimeFacts) -> list[str]:
    scored, value, gain = facts.analysis.scored, facts.held.row("value"), facts.held.row("gain_over_best")
    best, name = facts.held.row(f"everyone[{scored.names[facts.best]}]"), fixed_in_words(facts, facts.best)
    scale = min(10 * value.std_error, *(50 * abs(bound) or float("inf") for bound in (gain.conf_low, gain.conf_high)))
    lead = {"shown": "Tailoring beats", "likely": "Held-out rows do not confirm that tailoring beats"}.get(
        facts.grade, "Tailoring does worse than" if gain.conf_high < 0 else "There is no evidence that tailoring beats"
    )
    if facts.is_undermined:
        lead = "These figures cannot be trusted to show whether tailoring beats"
    scores = f"scores {number(value.estimate, scale)} against {number(best.estimate, scale)} for {name}"
    scores = (
        f"{scores}: a gain of {with_interval(gain, scale)}." if gain.std_error else f"was {name}, so the gain is 0."
    )
    if facts.grade == "shown" and gain.conf_low <= 0:
        scores += f" Only a gain would count, so the test is one-sided: {p_text(facts.gains_p)}."
    rivals = [fixed_in_words(facts, k) for k in facts.rivals[:MOST_RIVALS]]
    rivals += [f"{len(facts.rivals) - MOST_RIVALS} more"] if len(facts.rivals) > MOST_RIVALS else []
    lines = [
        f"{lead} the best fixed regime. {capitalised(facts.analysis.unseen)} the regime {scores}",
        f"Of the {len(scored.names)} fixed regimes, {name} did best, with {with_interval(best, 10 * best.std_error)}. "
        + (f"It cannot be told from {in_a_row(rivals)}." if rivals else "It clearly beats every other."),
    ]
    if (followers := scored.followers[0]) < FEW_EFFECTIVE:
        lines.append(f"Only {followers} patients got the regime's arms at every stage, so its interval is rough.")
    return lines + [line for name, share in facts.split_clusters for line in on_clusters(share, f"at {name}, ")]


def on_study(analysis: RegimeAnalysis) -> str:
    counts = [f"{analysis.nobs:,} patients"]
    counts += [f"{analysis.faced(k):,} faced {one.treatment}" for k, one in enumerate(analysis.decisions)]
    counts += ["weighted"] if analysis.is_weighted else []
    counts += [f"in {analysis.clusters:,} clusters"] if analysis.clusters else []
    costs = "; values are net of costs" if analysis.has_costs else ""
    return (
        f"Outcome {analysis.outcome} ({'more' if analysis.sign > 0 else 'less'} is better{costs}); {', '.join(counts)}."
    )


def on_fitting_stages(analysis: RegimeAnalysis) -> list[str]:
    lines = []
    for decision in analysis.decisions:
        for branch in decision.branches:
            if isinstance(one := branch.rule, AnyAnalysis):
                details = [*on_fitting(one, with_index=False), *on_missing_covariates(one)]
                lines.append(f"{decision.heading(branch)}: {' '.join(details)}")
        if len({branch.arms for branch in decision.branches}) < len(decision.branches):
            lines.append(f"At {decision.treatment}, the evidence is for an index for each earlier arm.")
    return [*lines, EARLIER_STAGE] if len(analysis.decisions) > 1 else lines
