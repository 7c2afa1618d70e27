"""The tables of effects, bands and policies. A new kind is one module, and a line here."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from itrstat._estimators.estimate import Estimate
from itrstat._numerics.threads import serial_blas
from itrstat._rule.bands import Bands
from itrstat._rule.best_arm import BestArm
from itrstat._rule.card import Card, CardEffect
from itrstat._rule.effect import Effect
from itrstat._rule.fitted_effect import FittedEffect
from itrstat._rule.index_bands import IndexBands
from itrstat._rule.net_effect import NetEffect
from itrstat._rule.old_effects import OLD_EFFECTS
from itrstat._rule.policy import Policy
from itrstat._rule.posterior_bands import PosteriorBands
from itrstat._rule.threshold import Threshold

EFFECTS: dict[str, Callable[[Mapping[str, Any], int], Effect]] = {  # how each kind is read
    FittedEffect.kind: FittedEffect.from_plain,
    NetEffect.kind: NetEffect.from_plain,
    CardEffect.kind: CardEffect.from_plain,
    **OLD_EFFECTS,
}
BANDS: dict[str, type[Bands]] = {"index": IndexBands, "posterior": PosteriorBands}
POLICIES: dict[str, type[Policy]] = {policy.kind: policy for policy in (Threshold, BestArm, Card)}


def threshold_of(estimate: Estimate, effect: Effect | None = None) -> Threshold:
    """The policy that treats wherever there is a benefit."""
    everyone = estimate.study.everyone.costed_as(*estimate.study.pair)
    return Threshold.of(everyone, estimate.settings, effect or FittedEffect.of(estimate))


def threshold_to_plain(threshold: Threshold) -> dict[str, Any]:
    return {"effect": threshold.effect.to_plain(), "threshold": threshold.table(), "costs": threshold.cost_sources}


def threshold_from_plain(given: Mapping[str, Any], columns: int) -> Threshold:
    effect = EFFECTS[given["effect"]["kind"]](given["effect"], columns)
    sources = tuple(one if isinstance(one, str) else float(one) for one in given.get("costs") or ())
    if len(sources) not in (0, 2):
        raise ValueError("its costs do not match its arms")
    return Threshold.from_table(given["threshold"], effect=effect, cost_sources=sources)


@serial_blas()
def bands_of(estimate: Estimate, effect: Effect) -> Bands | None:
    """The intervals that belong to the estimate. One that neither shrinks nor is one curve has none."""
    if not estimate.is_shrunk:
        return IndexBands.of(estimate.index, effect.index)
    return PosteriorBands.of(estimate, effect) if estimate.settings.averages else None


def bands_from_plain(given: Mapping[str, Any] | None, effect: Effect, columns: int) -> Bands | None:
    return None if given is None else BANDS[given["kind"]].from_plain(given, effect, columns)


def policy_to_plain(policy: Policy) -> dict[str, Any]:
    return {"kind": policy.kind, **policy.to_plain()}


def policy_from_plain(given: Mapping[str, Any], thresholds: Sequence[Threshold]) -> Policy:
    return POLICIES[given["kind"]].from_plain(given, thresholds)
