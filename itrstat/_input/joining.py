"""Make one study of a benefit's and a harm's. It has the covariates of both, and their net outcome."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from itrstat._base.types import Array
from itrstat._input.encoding import Encoding
from itrstat._input.formula import joined
from itrstat._input.imputation import Imputation, adds_to, filling_values
from itrstat._input.labels import Labels
from itrstat._input.limits import MAX_UNSELECTED
from itrstat._input.prepare import Prepared
from itrstat._input.recorded import Recorded
from itrstat._input.table import Table
from itrstat._input.width import blocks_of, is_wide
from itrstat._numerics.pooling import POOL
from itrstat._working.net import Net
from itrstat._working.study import Model, Study

NET_OUTCOME = "the net outcome"


def in_either(*names: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(chain(*names)))


def joined_encoding(parts: Sequence[Encoding], matrices: Sequence[Array]) -> Encoding:
    """Each of the parts' columns once, with any flags last. If either part fills missing values, so does the whole."""
    own = [part.names[: len(part.term_names)] for part in parts]
    terms = in_either(*own)
    names = in_either(terms, *(part.names for part in parts))
    imputation = None
    if any(part.imputation for part in parts):
        means, flagged = dict[str, float](), dict[str, int]()
        for part, columns, x in zip(parts, own, matrices, strict=True):
            filling = part.imputation or Imputation(filling_values(x[:, : len(columns)]), [])
            means = dict(zip(columns, filling.means, strict=True)) | means
            flags = zip(part.names[len(columns) :], filling.flagged, strict=True)
            flagged |= {flag: terms.index(columns[j]) for flag, j in flags}
        imputation = Imputation([means[name] for name in terms], [flagged[name] for name in names[len(terms) :]])
    places, uses = {name: j for j, name in enumerate(names)}, dict[str, list[int]]()
    for part in parts:
        for covariate, used in part.uses.items():
            uses[covariate] = sorted({*uses.get(covariate, ()), *(places[part.names[j]] for j in used)})
    by_length = sorted(chain(*(part.levels.items() for part in parts)), key=lambda pair: len(pair[1]))
    found = Encoding(
        joined(part.terms for part in parts),
        names,
        levels=dict(by_length),
        factors=in_either(*(part.factors for part in parts)),
        uses=uses,
        imputation=imputation,
        stand_ins=dict(chain(*(part.stand_ins.items() for part in parts))),
    )
    return found if found.is_plain else replace(found, parts=tuple(parts))


def named_columns(names: Sequence[str], *sources: tuple[Sequence[str], Array]) -> Array:
    """From matrices that each have their columns' names."""
    columns = {name: matrix[:, j] for own, matrix in reversed(sources) for j, name in enumerate(own)}
    return np.column_stack([np.empty((len(sources[0][1]), 0)), *(columns[name] for name in names)])


def joined_propensity(first: Model, second: Model, names: tuple[str, ...], covariates: Array) -> Model:
    """The rule reads the covariates of both, so that its scores need a propensity that is right given them all."""
    if "known" in (first.kind, second.kind):
        return first if first.kind == "known" else second
    if first.is_default == second.is_default and first.kind == second.kind and first.names == second.names:
        return replace(first, columns=covariates) if first.names == names else first
    if "parametric" in (first.kind, second.kind):  # whose function takes just its own columns
        return first if first.kind == "parametric" else second
    model = next((one for one in (first, second) if one.is_default or one.kind == "learner"), None)
    if model is None:  # both are regressions on terms that the user named
        names = in_either(first.names, second.names)
        covariates = named_columns(names, (first.names, first.columns), (second.names, second.columns))
        model = replace(first, label=first.label if names == first.names else "logistic")
    is_kept = np.isin(names, first.names) | adds_for_many(covariates)
    columns = covariates if is_kept.all() else covariates[:, is_kept]
    return replace(model, columns=columns, names=tuple(compress(names, is_kept)))


def adds_for_many(columns: Array) -> Array:
    """Whether what each column adds to those before it is spread over at least POOL rows.

    One fit's spline differs from the other's straight line only for a few patients, beyond its outer knots. A
    regression on both would predict those patients' arms exactly.
    """
    found = adds_to(columns[:, :0], columns)
    if found.sum() <= min(MAX_UNSELECTED, len(columns) - 1):
        added = np.linalg.qr(columns[:, found] - columns[:, found].mean(axis=0))[0]
        found[found] = 1 / (added**4).sum(axis=0) >= POOL
    return found


def joined_study(studies: Sequence[Study], weights: Sequence[float], names: tuple[str, ...]) -> Study:
    """The studies have the same rows, and their outcomes are in unbiased form. `names` are those of its `x`."""
    first, second = studies
    every = in_either(names, first.covariate_names, second.covariate_names)
    covariates = named_columns(every, *((one.covariate_names, one.covariates) for one in studies))
    places = {name: j for j, name in enumerate(every)}
    blocks = [[places[one.covariate_names[j]] for j in block.columns] for one in studies for block in one.blocks]
    is_unadjusted = first.baseline.is_constant and second.baseline.is_constant
    # A fit has made constant any column that would give a few patients away.
    in_use = {name for one in studies for name in compress(one.names, np.ptp(one.x, axis=0))}
    is_used = np.array([name in in_use for name in names])
    return Study(
        x=covariates if every == names and is_used.all() else covariates[:, : len(names)] * is_used,
        names=names,
        covariates=covariates,
        covariate_names=every,
        a=first.a,
        y=weights[0] * first.y + weights[1] * second.y,
        weights=first.weights,
        clusters=first.clusters,
        propensity=joined_propensity(first.propensity, second.propensity, every, covariates),
        baseline=first.baseline if is_unadjusted else Model("auto", "auto", covariates, every),
        outcome=Net.of(studies, weights),
        costs=first.costs,
        blocks=blocks_of(covariates, blocks),
        is_wide=is_wide(len(every), len(names), first.a),
    )


def joined_table(benefit: Prepared, harm: Prepared, order: Array) -> Table | None:
    """The benefit's, with the columns that only the harm's fit used."""
    if benefit.table is None or harm.table is None:
        return None
    rows = np.zeros(benefit.given, dtype=np.intp)  # a row that is not in use may hold anything
    rows[benefit.rows] = harm.rows[order]
    own = [name for name in harm.adjusted if name in harm.table.names and name not in benefit.adjusted]
    return benefit.table.with_columns({name: harm.table[name][rows] for name in own})


def joined_prepared(benefit: Prepared, harm: Prepared, order: Array, exchange: float) -> Prepared:
    """On the benefit's rows, for which `order` gives the harm's. It keeps the benefit's costs and seed."""
    parts, studies = (benefit, harm), (benefit.study, harm.study.take(order))
    encoding = joined_encoding([one.encoding for one in parts], [one.x for one in studies])
    weights = benefit.settings.sign, exchange * harm.settings.sign
    settings = replace(
        benefit.settings,
        method="flexible" if any(one.settings.method == "flexible" for one in parts) else "efficient",
        shrink=all(one.settings.averages for one in parts),
        maximize=True,
        scale="auto",
        **dict.fromkeys(("shared_index", "bandwidth", "start", "anchor")),  # type: ignore[arg-type]
    )
    roles = [role for role in in_either(list(benefit.recorded), list(harm.recorded)) if role != "outcome"]
    records = {role: [one.recorded[role] for one in parts if role in one.recorded] for role in roles}
    return replace(
        benefit,
        study=joined_study(studies, weights, encoding.names or in_either(*(one.names for one in studies))),
        settings=settings,
        encoding=encoding,
        outcome=NET_OUTCOME,
        outcome_columns={"outcome": NET_OUTCOME},
        named={},
        adjusted=in_either(benefit.adjusted, harm.adjusted),
        labels=Labels({**harm.labels.given, **benefit.labels.given}, {**harm.labels.found, **benefit.labels.found}),
        notes=tuple(dict.fromkeys([*benefit.notes, *harm.notes])),
        table=joined_table(benefit, harm, order),
        incomplete_rows=max(one.incomplete_rows for one in parts),
        recorded={
            role: Recorded(joined(one.terms for one in own), in_either(*(one.lost for one in own)))
            for role, own in records.items()
        },
        gaps=list({gap.words: gap for gap in (*benefit.gaps, *harm.gaps)}.values()),
        parts=parts,
        exchange=exchange,
    )
