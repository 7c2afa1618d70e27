"""Show that long work goes on, to a person but not to a pipe, and let Ctrl-C reach the threads that do it.

Only the thread that began the work ever writes, because R's console takes nothing from another.
"""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

DELAY, INTERVAL = 2.0, 0.2  # seconds


class State(threading.local):
    task: "Task | None" = None
    stop: threading.Event | None = None  # within work that threads share: set when its caller has given up


state = State()
audience = {"r_console": False}


def is_watched() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return audience["r_console"] or hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", bool)()


class Task:
    def __init__(self, label: str) -> None:
        self.label, self.detail, self.width = label, "", 0
        self.start = time.monotonic()
        self.due = self.start + DELAY if is_watched() else math.inf

    def show(self) -> None:
        if (now := time.monotonic()) >= self.due:
            self.due = now + INTERVAL
            self.write(f"itrstat: {', '.join(filter(None, [self.label, self.detail]))}, {now - self.start:.0f} s")

    def write(self, line: str) -> None:
        print(f"\r{line:{self.width}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self.width = len(line)


@contextmanager
def progress(label: str) -> Iterator[None]:
    """Work that may take long. Within other such work, it counts as part of that."""
    if state.task is not None or state.stop is not None:
        yield
        return
    state.task = Task(label)
    try:
        yield
    finally:
        clear_progress()
        state.task = None


def clear_progress() -> None:
    if state.task is not None and state.task.width:
        state.task.write("")


def tick(detail: str | None = None) -> None:
    """Call between steps of the work, with a word on how far it is."""
    if state.stop is not None and state.stop.is_set():
        raise KeyboardInterrupt
    if (task := state.task) is not None:
        task.detail = task.detail if detail is None else detail
        task.show()


@contextmanager
def own_progress() -> Iterator[None]:
    """Work that draws its own bar, within which nothing else is shown."""
    outer, state.task = state.task, Task("")
    state.task.due = math.inf
    try:
        yield
    finally:
        state.task = outer
