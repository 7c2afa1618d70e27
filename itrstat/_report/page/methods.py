"""The report's paragraph of methods."""

import platform
from collections.abc import Sequence
from importlib import metadata

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.held_out import FOLDS
from itrstat._base.version import __version__

PAPER = "Ghosh, Ma, Zhu and Wang (2021, arXiv:2109.12215)"
ESTIMATORS = {
    "efficient": (
        "a smooth function of one linear index, "
        f"by the doubly robust single-index method of {PAPER} with an efficient estimating equation"
    ),
    "paper": f"a smooth function of one linear index, by the doubly robust single-index method of {PAPER} as published",
    "flexible": f"a cross-fitted blend of a single index after {PAPER}, ridge regression and gradient-boosted trees",
}


def methods_paragraph(analysis: AnyAnalysis, covariates: Sequence[str]) -> str:
    study, settings, arms = analysis.study, analysis.settings, analysis.arms
    sentences = [
        f"We analysed {study.n:,} patients. "
        f"The effect of {' and of '.join(map(str, arms.every[1:]))} against {arms.every[0]} on "
        f"{analysis.outcome} was modelled in {', '.join(covariates)} as {ESTIMATORS[settings.method]}."
    ]
    if settings.averages:
        sentences.append(
            "Unless the evidence for that index was clear, the effect was shrunk by Bayesian model averaging."
        )
    if any(one.effect.follows_risk for one in analysis.contrasts):
        sentences.append(
            "That average included models in which the effect follows a risk score, fitted on all patients (Kent and "
            "others 2020). They had the most support, so the rule follows that score."
        )
    if study.follow_up is not None:
        sentences.append(
            "Censored times were replaced by their doubly robust transformation (Rubin and van der Laan 2007), with "
            "proportional-hazards models of the event and of censoring in each arm."
        )
    if analysis.prepared.incomplete_rows:
        sentences.append("Missing covariates were filled with their means, with indicators.")
    if np.ptp(study.weights):
        sentences.append("Patients had sampling weights.")
    if study.clusters is not None:
        sentences.append(f"Standard errors allow for {study.units:,} clusters.")
    libraries = ["numpy", "scipy", "pandas"]
    if settings.method == "flexible":
        libraries.append("lightgbm")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in libraries)
    sentences.append(
        f"The rule was evaluated on {FOLDS} held-out folds by augmented inverse-probability weighting, against giving "
        "everyone one arm. Groups by predicted effect follow Chernozhukov, Demirer, Duflo and Fernandez-Val (2018), "
        "and AUTOC and Qini follow Yadlowsky and others (2021). Intervals are at 95%. Unless treatment was "
        "randomised, the results assume that every confounder was measured. We used itrstat "
        f"{__version__} on Python {platform.python_version()}, with {versions}, and the seed {settings.seed}."
    )
    return " ".join(sentences)
