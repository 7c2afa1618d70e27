"""The models behind a subgroup analysis.

A model that lacks a variable cannot see the effect vary with it, and would shrink its subgroups to the average with
false confidence. So each variable that is not in the formula joins it, as a factor.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.judged import working_models_alone
from itrstat._base.types import Array
from itrstat._input.imputation import adds_to
from itrstat._input.subgrouping import Variable
from itrstat._numerics.spline import interpolated
from itrstat._terms.covariates import Block
from itrstat._working.prognosis import link_grid


def knowing(whole: AnyAnalysis, variables: Sequence[Variable]) -> AnyAnalysis:
    """The analysis, if it has all the variables; and otherwise its working models, fitted again with the others."""
    prepared, study = whole.prepared, whole.prepared.study
    x, names, blocks = study.x, list(study.names), list[Block]()
    for one in variables:
        flags = 1.0 * one.members[:, 1:]
        if one.source not in prepared.encoding.uses and (is_new := adds_to(x, flags)).any():
            x = np.hstack([x, flags[:, is_new]])
            blocks += [Block.of(x, np.arange(len(names), x.shape[1]))] if is_new.sum() > 1 else []
            names += [f"{one.name}[{level}]" for level in np.compress(is_new, one.levels[1:])]
    if x is study.x:
        return whole
    own, added = len(study.names), len(names) - len(study.names)
    blocks += [one._replace(columns=one.columns + added * (one.columns >= own)) for one in study.blocks]
    extended = replace(
        study.reweighted(study.weights),
        x=x,
        names=tuple(names),
        covariates=np.hstack([x, study.covariates[:, own:]]),
        covariate_names=(*names, *study.covariate_names[own:]),
        blocks=tuple(blocks),
    )
    return working_models_alone(replace(prepared, study=extended, settings=replace(prepared.settings, anchor=None)))


def modelled_endpoints(whole: AnyAnalysis, scale: str) -> Iterator[Array]:
    """[endpoint, row, arm]: the means of a scale's endpoints by the one model; first as fitted, and then in each draw.

    The hazard ratio and the win odds rest on several endpoints, which the model's link ties to one linear predictor.
    The event's risk is one endpoint, to which the model is fitted directly, so that it needs no proportional hazards.
    """
    study, settings = whole.prepared.study, whole.settings
    endpoints = study.outcome.linked_endpoints(scale)
    if len(endpoints) > 1 and (settings.scale == "absolute" or not whole.estimate.model.has_ratio):
        whole = working_models_alone(replace(whole.prepared, settings=replace(settings, scale="relative")))
    elif len(endpoints) == 1 and endpoints[0] is not study.outcome:
        study = replace(study, outcome=endpoints[0], y=endpoints[0].observed(study.y))
        whole = working_models_alone(replace(whole.prepared, study=study))
    model, places = whole.estimate.model, whole.arm_places
    fitted = model.score[:, None] + model.effect.deviations
    if len(endpoints) == 1:
        for linear in chain([fitted], model.drawn_predictors()):
            yield (model.outcomes_at(linear) + model.corrections)[None, :, places]
        return
    grid = link_grid(fitted)
    curves = [one.link(one.observed(study.y), model.weights).inverse(model.effect.fitted)(grid) for one in endpoints]
    for linear in chain([fitted], model.drawn_predictors()):
        yield np.array([interpolated(linear[:, places].ravel(), grid, curve).reshape(linear.shape) for curve in curves])
