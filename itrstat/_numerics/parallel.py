"""Run independent tasks through joblib, with a progress bar."""

import copyreg
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Any

import numpy as np
from scipy import special

from itrstat._base.arguments import as_workers
from itrstat._base.progress import DELAY, is_watched, own_progress

# Workers that are not joblib's: given the work and the batches, it yields each batch's results.
Workers = Callable[[Callable[[Any], list[Any]], Sequence[Any]], Iterator[list[Any]]]


@contextmanager
def portable_ufuncs() -> Iterator[None]:
    """Let a function that uses scipy's `expit` reach a worker.

    Those ufuncs name no module, so pickle looks for them in the user's script, which a worker lacks.
    """
    usual = copyreg.dispatch_table[np.ufunc]

    def reduce(ufunc: np.ufunc) -> Any:
        is_scipys = getattr(special, ufunc.__name__, None) is ufunc
        return (resolve_name, (f"scipy.special:{ufunc.__name__}",)) if is_scipys else usual(ufunc)

    copyreg.dispatch_table[np.ufunc] = reduce
    try:
        yield
    finally:
        copyreg.dispatch_table[np.ufunc] = usual


def runs_here(n_jobs: int | Workers | None) -> bool:
    from joblib import effective_n_jobs

    return not callable(n_jobs) and effective_n_jobs(None if n_jobs is None else as_workers(n_jobs)) == 1


def run_batches(
    work: Callable[[Any], list[Any]],
    batches: Sequence[Any],
    total: int,
    n_jobs: int | Workers | None,
    label: str,
    progress: bool | None = None,
) -> Iterator[list[Any]]:
    """Yield each batch's results as it finishes, in any order. `total` counts the results.

    With `n_jobs` None, a surrounding ``joblib.parallel_config`` decides, and can choose Dask. With
    `progress` None, the bar shows only to a person, and only once the work has taken a while.
    """
    from tqdm import tqdm

    shown = {"disable": not is_watched(), "delay": DELAY} if progress is None else {"disable": not progress}
    with portable_ufuncs(), tqdm(total=total, desc=label, unit="fit", mininterval=0.5, **shown) as bar, own_progress():
        for results in n_jobs(work, batches) if callable(n_jobs) else through_joblib(work, batches, n_jobs):
            bar.update(len(results))
            yield results


def through_joblib(work: Callable[[Any], list[Any]], batches: Sequence[Any], n_jobs: int | None) -> Iterator[list[Any]]:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    streams = getattr(get_active_backend()[0], "supports_return_generator", False)
    pool = Parallel(
        None if n_jobs is None else as_workers(n_jobs), return_as="generator_unordered" if streams else "list"
    )
    return pool(delayed(work)(batch) for batch in batches)
