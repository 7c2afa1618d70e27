"""Threads over fixed blocks of rows, so that no result depends on how many threads there are."""

import functools
import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from itrstat._base.progress import INTERVAL, state, tick
from itrstat._base.types import Array

T = TypeVar("T")
U = TypeVar("U")
BLOCK_ROWS = 8192  # a block of a few dozen columns stays in the processor's cache
ROWS_WORTH_THREADS = 16_000  # two blocks; with fewer, starting threads costs more than it saves
USUAL_COLUMNS = 10
MOST_THREADS = 8  # the passes are bound by memory, so more gain little

_lock = threading.Lock()
_limits: list[Any] = []


@functools.cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its own threads change the last digits of a sum."""
    with _lock:
        _limits.append([] if _limits else [(library, library.get_num_threads()) for library in _libraries()])
        for library, _ in _limits[-1]:
            library.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            for library, count in _limits.pop():
                library.set_num_threads(count)


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(asked) if asked.isdigit() else MOST_THREADS))


def in_threads(work: Callable[[Any], T], items: Sequence[Any], rows: int) -> Iterator[T]:
    """Yield work(item) in order. Other threads share it if the job has enough rows, and is not shared already."""
    count = 1 if rows < ROWS_WORTH_THREADS or state.stop is not None else min(thread_count(), len(items))
    if count < 2:
        for item in items:
            tick()
            yield work(item)
        return
    waiting, finished, stop = deque(enumerate(items)), SimpleQueue[tuple[int, Any]](), threading.Event()
    done = dict[int, Any]()

    def do_next(passed_on: type[BaseException]) -> None:
        """An error takes the result's place, so that the first item's is raised whichever thread met it."""
        try:
            place, item = waiting.popleft()
        except IndexError:
            return
        try:
            finished.put((place, work(item)))
        except passed_on as error:
            waiting.clear()
            finished.put((place, error))

    def assist() -> None:
        state.stop = stop
        while waiting and not stop.is_set():
            do_next(BaseException)

    helpers = [threading.Thread(target=assist) for _ in range(count - 1)]
    try:
        for helper in helpers:
            helper.start()
        for place in range(len(items)):
            while place not in done:
                tick()
                if finished.empty():
                    with sharing(stop):
                        do_next(Exception)
                with suppress(Empty):
                    done.update([finished.get(timeout=INTERVAL)])
            if isinstance(done[place], BaseException):
                raise done[place]
            yield done.pop(place)
    finally:
        stop.set()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()


@contextmanager
def sharing(stop: threading.Event) -> Iterator[None]:
    """While the thread that began some work takes its own share."""
    state.stop = stop
    try:
        yield
    finally:
        state.stop = None


def as_rows(cells: int) -> int:
    """A pass over so many cells, in rows of the usual width."""
    return cells // USUAL_COLUMNS


def side_by_side(first: Callable[[], T], second: Callable[[], U], rows: int) -> tuple[T, U]:
    one, other = in_threads(operator.call, (first, second), rows)
    return one, other


def blocks(n: int, size: int = BLOCK_ROWS) -> list[slice]:
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


@functools.lru_cache(maxsize=16)
def some_rows(n: int, most: int) -> slice | Array:
    """All rows, or a fixed scatter of `most` that no pattern in the rows' order can fall in step with."""
    if n <= most:
        return slice(0, n)
    rows = np.sort(np.random.default_rng(0).choice(n, most, replace=False, shuffle=False))
    rows.flags.writeable = False  # as they are shared
    return rows


def each_block(work: Callable[[slice], object], n: int, size: int = BLOCK_ROWS) -> None:
    if n <= size:
        work(slice(0, n))
        return
    for _ in in_threads(work, blocks(n, size), n):
        pass


def sum_blocks(work: Callable[[slice], Array], n: int, size: int = BLOCK_ROWS) -> Array:
    return work(slice(0, n)) if n <= size else functools.reduce(np.add, in_threads(work, blocks(n, size), n))


def stack_blocks(work: Callable[[slice], Array], n: int, size: int = BLOCK_ROWS) -> Array:
    if n <= size:
        return work(slice(0, n))
    parts = blocks(n, size)
    first = work(parts[0])
    stacked = np.empty((n, *first.shape[1:]))
    stacked[parts[0]] = first
    for _ in in_threads(lambda rows: stacked.__setitem__(rows, work(rows)), parts[1:], n):
        pass
    return stacked
