"""Run a Monte Carlo study."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from itrstat._base.arguments import as_count, as_flag, is_number
from itrstat._base.errors import DependencyError, ItrstatWarning, Note
from itrstat._compare.inputs import handicap
from itrstat._numerics.parallel import Workers, run_batches, runs_here
from itrstat.simulate._cells import Rehearsal, list_cells, named, read_sizes, read_sources
from itrstat.simulate._checkpoint import Checkpoint, fingerprint
from itrstat.simulate._replicate import Cell, Record, run_replicates
from itrstat.simulate._scenario import Source
from itrstat.simulate._study import Results, Study

ROWS_PER_BATCH = 5000  # sent to a worker at once: about half a second of work
N_TEST = 2000  # new patients, whose own sampling error is then small beside the spread between replicates


def run(
    designs: Any = (1, 2, 3, 4, 5, 6),
    *,
    cases: Any = None,
    methods: Any = None,
    n: int | Sequence[int] = 500,
    replicates: int = 1000,
    n_test: int = N_TEST,
    seed: int = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Study:
    """Run a simulation study: every method learns from the same samples, and is scored by the truth.

    Parameters
    ----------
    designs : int, Design, Scenario, or a sequence or mapping of them
        The paper's Simulations 1 to 6, or your own. A mapping gives each its name. A function of ``rng`` that
        returns a `Scenario` is a design too, whose population is drawn afresh for each replicate.
    cases : str or sequence of str, optional
        Of a `Design`. The default is ``"I"`` to ``"IV"`` for the paper's designs, which also have ``"auto"``,
        and every case of your own.
    methods : optional
        Any that `itrstat.compare` takes: one, a sequence, or a mapping from labels. The default is our own fit,
        with the design's options.
    n : int or sequence of int
        The patients in each sample.
    replicates : int
        The samples of each design and size.
    n_test : int
        The new patients on whom each replicate's methods are scored.
    seed : int
        A replicate's data depend on this, its number, its size and its design's name, and on nothing else.
    n_jobs : int, optional
        Workers; -1 is every core. The default is one, or what ``joblib.parallel_config`` says,
        which is how to use Dask. The numbers do not depend on it.
    checkpoint : path, optional
        A file that keeps each finished replicate. Call again with it to resume the study, or to add replicates,
        designs, methods or sizes.
    progress : bool, optional
        Show a progress bar on standard error. The default shows one on a terminal or in a notebook.

    Returns
    -------
    Study
        A method that fails is counted, and one that is not installed gets a row that says how to install it.

    References
    ----------
    Morris, White and Crowther (2019). Using simulation studies to evaluate statistical methods. Statistics in
    Medicine 38, 2074-2102.

    Examples
    --------
    >>> import itrstat
    >>> study = itrstat.simulate.run(1, cases="I", replicates=5)
    >>> study.table["term"].tolist()
    ['beta2', 'beta3', 'beta4', 'value', 'root1']
    >>> study = itrstat.simulate.run(3, cases="auto", methods=["efficient", "treat_all"], replicates=5)
    >>> study.scores["regret"].round(1).tolist()
    [0.0, 0.7]
    """
    sources = read_sources(named(designs), cases)
    return run_study(sources, methods, n, replicates, n_test, seed, n_jobs, checkpoint, progress).study()


class Finished(NamedTuple):
    runner: "Runner"
    results: Results
    remarks: list[str]
    shows_n: bool

    def study(self) -> Study:
        is_old = any(not one["error"] and "scores" not in one for _, records in self.results for one in records)
        rescore = partial(self.runner.rescored, self.results) if is_old else None
        return Study(self.results, self.remarks, self.shows_n, rescore)


def run_study(
    sources: list[Source],
    methods: Any,
    n: Any,
    replicates: Any,
    n_test: Any,
    seed: Any,
    workers: int | Workers | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> Finished:
    sizes, replicates = read_sizes(n), as_count(replicates, "replicates", least=2)
    n_test, seed = as_count(n_test, "n_test", least=100), as_count(seed, "seed")
    rehearsals = {source: Rehearsal.of(source, max(sizes), n_test) for source in sources}
    cells, saved = list_cells(rehearsals, sizes, methods), None
    if checkpoint is not None:
        prints = {cell.key: fingerprint(cell, rehearsals[cell.source].identity) for cell in cells}
        saved = Checkpoint(checkpoint, prints, sizes, seed, n_test)
    progress = None if progress is None else as_flag(progress, "progress")
    runner = Runner(cells, replicates, n_test, seed, workers, progress, saved)
    results = runner.results(saved.records if saved else [])
    return Finished(runner, results, remarks(results, rehearsals), shows_n=not is_number(n))


@dataclass(frozen=True)
class Runner:
    cells: list[Cell]
    replicates: int
    n_test: int
    seed: int
    workers: int | Workers | None
    progress: bool | None
    saved: Checkpoint | None

    def results(self, known: list[Record]) -> Results:
        """Run whatever is not among the `known` replicates."""
        records, batches, is_here = by_key(known), [], runs_here(self.workers)
        for cell in self.cells:
            waiting = [i for i in range(self.replicates) if (*cell.key, cell.n, i) not in records]
            try:
                if waiting:
                    cell.method.load()
            except DependencyError as error:  # which is not saved, so that the study resumes once it is installed
                records |= by_key([cell.record(i, str(error)) for i in waiting])
                Note(ItrstatWarning, f"{cell.label} was not run. {error}").warn()
                continue
            size = 1 if is_here else max(1, ROWS_PER_BATCH // cell.n)
            batches += [(cell, waiting[start : start + size]) for start in range(0, len(waiting), size)]
        total, work = sum(len(batch[1]) for batch in batches), partial(run_replicates, self.n_test, self.seed)
        for finished in run_batches(work, batches, total, self.workers, "simulate", self.progress):
            if self.saved:
                self.saved.add(finished)
            records |= by_key(finished)
        return [(cell, [records[(*cell.key, cell.n, i)] for i in range(self.replicates)]) for cell in self.cells]

    def rescored(self, results: Results) -> Results:
        """Version 1 of the checkpoint kept no decisions, so its replicates must be fitted again to be scored."""
        return self.results([record for _, records in results for record in records if "scores" in record])


def by_key(records: list[Record]) -> dict[tuple[Any, ...], Record]:
    return {(*record["cell"], record["n"], record["replicate"]): record for record in records}


def remarks(results: Results, rehearsals: Mapping[Source, Rehearsal]) -> list[str]:
    """Each doubt about a design, and each method's handicap in it."""
    found = [doubt for rehearsal in rehearsals.values() for doubt in rehearsal.doubts]
    for cell, records in results:
        answered = [record.get("scores", {}) for record in records if not record["error"]]
        if answered:
            gives_arms = not any("rmse" in scores for scores in answered)
            found += handicap(cell.label, cell.method, rehearsals[cell.source].training, gives_arms)
    return list(dict.fromkeys(found))
