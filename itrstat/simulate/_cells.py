"""From `run`'s arguments to the study's cells, each a design, a sample size and a method."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from itrstat._base.arguments import as_choice, as_count
from itrstat._base.errors import DataWarning, EstimationError, InputError, ItrstatWarning, listing
from itrstat._compare.learners import parameters_of
from itrstat._compare.method import Training
from itrstat._compare.reading import for_arms, read_methods
from itrstat.simulate._cases import Case
from itrstat.simulate._designs import Design, design, is_published
from itrstat.simulate._replicate import Cell, is_complete, seed_of
from itrstat.simulate._scenario import Scenario, ScenarioSource, Source, name_of

LEAST_ROWS = 40


class Rehearsal(NamedTuple):
    """One draw of a design before the study starts, so that a mistake in it is an error and not a run of failures."""

    training: Training
    identity: list[Any]
    doubts: list[str]

    @classmethod
    def of(cls, source: Source, largest: int, n_test: int) -> "Rehearsal":
        seed = seed_of(source, 0, 0)
        try:
            with warnings.catch_warnings(action="ignore", category=ItrstatWarning):
                drawn = source.drawn(seed, max(largest, n_test), n_test)
                prepared, new = drawn.read({})
                drawn.truth.for_study(prepared.arms.every, is_complete(new))
        except (InputError, EstimationError) as error:
            raise InputError(f"In the design {source.name!r}: {error}") from error
        notes = () if isinstance(source, Case) else prepared.notes  # a case's models are often wrong on purpose
        doubts = [f"In {source.name}: {note.message}" for note in notes if note.category is DataWarning]
        return cls(Training(prepared.study, prepared.settings, prepared.arms, NotImplemented), drawn.identity(), doubts)


def as_list(given: Any) -> list[Any]:
    return list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]


def read_sizes(n: Any) -> list[int]:
    sizes = [as_count(size, "n", least=LEAST_ROWS) for size in as_list(n)]
    if not sizes or len(set(sizes)) < len(sizes):
        raise InputError(f"n must be a sample size, or a list of different ones, not {n!r}.")
    return sizes


def named(designs: Any) -> list[tuple[str | None, Any]]:
    return list(designs.items()) if isinstance(designs, Mapping) else [(None, one) for one in as_list(designs)]


def read_sources(designs: list[tuple[str | None, Any]], cases: Any) -> list[Source]:
    sources = list[Source]()
    for name, given in designs:
        if isinstance(given, Source):
            sources.append(given)
        elif isinstance(given, Scenario):
            name = given.name if name is None else name
            sources.append(ScenarioSource(given, unused(name_of(given.draw), sources) if name is None else str(name)))
        elif callable(given):
            if sum(one.default is one.empty for one in parameters_of(given)) != 1:
                raise InputError(
                    "A function that draws a study needs a formula and a treatment too. "
                    "Give it as Scenario(draw, formula=..., treatment=...)."
                )
            sources.append(ScenarioSource(given, unused(name_of(given), sources) if name is None else str(name)))
        else:
            one = given if isinstance(given, Design) else design(given)
            usual = [case for case in one.cases if case != "auto" or not is_published(one)]
            asked = [as_choice(case, "A case", one.cases) for case in (usual if cases is None else as_list(cases))]
            sources += [Case(one, case, one.name if name is None else str(name)) for case in asked]
    keys = [(source.name, source.case) for source in sources]
    if not keys or len(set(keys)) < len(keys):
        raise InputError(
            f"A study needs at least one design, and none twice, but has {listing(keys) or 'none'}. "
            "Give each design its own name."
        )
    if cases is not None and not any(case for _, case in keys):
        raise InputError("cases= is for the paper's designs and a Design. A scenario has none, so leave it out.")
    return sources


def unused(name: str, sources: list[Source]) -> str:
    taken = {source.name for source in sources}
    return next(one for one in (name, *(f"{name} {k}" for k in range(2, len(taken) + 2))) if one not in taken)


def list_cells(rehearsals: Mapping[Source, Rehearsal], sizes: list[int], methods: Any) -> list[Cell]:
    named, cells = None if methods is None else read_methods(methods), []
    for source, rehearsal in rehearsals.items():
        own = for_arms(named or read_methods(source.method), rehearsal.training.arms.every)
        cells += [Cell(source, n, label, method) for n in sizes for label, method in own.items()]
    return cells
