"""Time several sides in one run.

Each side has a process of its own, with the same cores, which also gives its own peak memory. The sides take turns,
as the cores' pace drifts, and each one's median turn counts. This module does not import itrstat, so that a side can
use an earlier release of it.
"""

import os
import pickle
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

HERE = Path(__file__).resolve().parent


class Side(NamedTuple):
    work: Callable[[], float]  # returns the seconds that count, or NaN if what it needs is not installed
    library: Path | None = None  # that holds another itrstat


def seconds_of(work: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def seconds_of_command(folder: Path, *words: str) -> float:
    """Of Python with these arguments, from its start to its end."""
    return seconds_of(subprocess.run, [sys.executable, *words], cwd=folder, check=True, capture_output=True)


def peak_gb() -> float:
    """Of this process or any that it started. On Linux, `getrusage` would count this one's parent too."""
    unit = 1e-9 if sys.platform == "darwin" else 1024e-9
    own, started = (resource.getrusage(whose).ru_maxrss for whose in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    if (status := Path("/proc/self/status")).exists():
        own = int(status.read_text().split("VmHWM:")[1].split()[0])
    return unit * max(own, started)


def serve() -> None:
    """Do each piece of work that arrives, and answer with its seconds and the peak memory so far."""
    warnings.simplefilter("ignore")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that R prints is taken for an answer
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        seconds = pickle.load(sys.stdin.buffer)()
        pickle.dump((seconds, peak_gb()), answers)
        answers.flush()


def started(side: Side) -> Any:
    paths = os.pathsep.join(str(path) for path in (side.library, HERE) if path)
    command = [sys.executable, "-P", "-c", "import timing; timing.serve()"]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | {"PYTHONPATH": paths}
    )


def one_turn(process: Any, side: Side) -> tuple[float, float]:
    pickle.dump(side.work, process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)


def in_turns(sides: Mapping[str, Side], turns: int) -> dict[str, tuple[float, float]]:
    """Each side's median seconds, and its peak memory in GB."""
    with ExitStack() as stack:
        processes = [stack.enter_context(started(side)) for side in sides.values()]
        found = np.array([list(map(one_turn, processes, sides.values())) for _ in range(turns)])
    return {name: (np.median(found[:, k, 0]), found[-1, k, 1]) for k, name in enumerate(sides)}
