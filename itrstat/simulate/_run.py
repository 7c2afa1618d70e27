"""Run a Monte Carlo study."""

import os
from functools import partial
from typing import Any

from itrstat._base.arguments import as_choice, as_count, as_flag, is_number
from itrstat._base.errors import InputError, listing
from itrstat._base.options import Options
from itrstat._numerics.parallel import run_batches, runs_here
from itrstat.simulate._checkpoint import Checkpoint
from itrstat.simulate._designs import Design, design, is_published
from itrstat.simulate._replicate import STUDIED, Cell, run_replicates
from itrstat.simulate._tables import Study

ROWS_PER_BATCH = 5000  # sent to a worker at once: about half a second of work


def run(
    designs: Any = (1, 2, 3, 4, 5, 6),
    *,
    cases: Any = None,
    methods: Any = "efficient",
    n: int = 500,
    replicates: int = 1000,
    seed: int = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Study:
    """Run a simulation study.

    Parameters
    ----------
    designs : int, Design, or a sequence of them
        The paper's Simulations 1 to 6, or your own.
    cases : str or sequence of str, optional
        The default is ``"I"`` to ``"IV"`` for the paper's designs, which also have ``"auto"``,
        and every case of your own.
    methods : str or sequence of str
        From ``"efficient"``, ``"paper"``, ``"cal"`` and ``"cal_dr"``. The last two need R.
    n, replicates : int
        The rows in each sample, and the samples in each cell.
    seed : int
        A replicate's data depend on this, its number and its design's name, and on nothing else.
    n_jobs : int, optional
        Workers; -1 is every core. The default is one, or what ``joblib.parallel_config`` says,
        which is how to use Dask. The numbers do not depend on it.
    checkpoint : path, optional
        A file that keeps each finished replicate. Call again with it to resume or extend the study.
    progress : bool, optional
        Show a progress bar on standard error. The default shows one on a terminal or in a notebook.

    Returns
    -------
    Study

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
    """
    n, replicates = as_count(n, "n", least=40), as_count(replicates, "replicates", least=2)
    seed, cells = as_count(seed, "seed"), list_cells(designs, cases, methods)
    saved = None if checkpoint is None else Checkpoint(checkpoint, n, seed, cells)
    records = {(*record["cell"], record["replicate"]): record for record in (saved.records if saved else [])}
    size, batches = 1 if runs_here(n_jobs) else max(1, ROWS_PER_BATCH // n), []
    for cell in cells:
        waiting = [i for i in range(replicates) if (*cell.key, i) not in records]
        batches += [(cell, waiting[start : start + size]) for start in range(0, len(waiting), size)]
        cell.design.truth  # noqa: B018 - worked out once here, and sent to the workers with the design
    total, work = sum(len(batch[1]) for batch in batches), partial(run_replicates, n, seed)
    for finished in run_batches(
        work, batches, total, n_jobs, "simulate", None if progress is None else as_flag(progress, "progress")
    ):
        if saved:
            saved.add(finished)
        records.update({(*record["cell"], record["replicate"]): record for record in finished})
    return Study([(cell, [records[(*cell.key, i)] for i in range(replicates)]) for cell in cells], n)


def as_list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Design) or is_number(given) else list(given)


def list_cells(designs: Any, cases: Any, methods: Any) -> list[Cell]:
    cells = []
    for given in as_list(designs):
        one = given if isinstance(given, Design) else design(given)
        usual = [case for case in one.cases if case != "auto" or not is_published(one)]
        for case in usual if cases is None else as_list(cases):
            Options.of(one.cases[as_choice(case, "A case", one.cases)])
            cells += [Cell(one, case, as_choice(method, "A method", STUDIED)) for method in as_list(methods)]
    keys = [cell.key for cell in cells]
    if not keys or len(set(keys)) < len(keys):
        raise InputError(
            f"A study needs at least one cell, and none twice, but has {listing(keys)}. Give each design its own name."
        )
    return cells
