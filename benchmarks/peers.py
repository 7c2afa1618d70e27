"""Run R's grf, simml and policytree on a trial. Install them into any library on R_LIBS."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from trials import Answer, Array, Trial

PEERS = ("grf", "simml")
NORMAL_POINT = 1.96  # for 95% intervals, as grf's own examples make them


@cache
def is_installed(peer: str) -> bool:
    check = ["Rscript", "-e", f"loadNamespace('{peer}')"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0


@cache
def r_session() -> subprocess.Popen[str]:
    """One R for each worker, since loading a peer takes about as long as fitting it."""
    command = ["Rscript", str(Path(__file__).with_name("peers.R"))]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    )


def run_peer(peer: str, trial: Trial, seed: int) -> Answer:
    found = ask(peer, trial, seed)
    effect, *errors = (part.reshape(trial.effect.shape, order="F") for part in found[1:].reshape(-1, trial.effect.size))
    bounds = (effect - NORMAL_POINT * errors[0], effect + NORMAL_POINT * errors[0]) if errors else None
    return Answer(effect, float(found[0]), bounds)


def policytree_arms(trial: Trial, seed: int) -> tuple[Array, float]:
    """The new rows' arms by policytree's tree of depth 2 on grf's scores, and the seconds that the two took."""
    found = ask("policytree", trial, seed)
    return found[1:], float(found[0])


def time_peer(peer: str, trial: Trial) -> Array:
    """The seconds that a fit takes with the peer's defaults, and R's peak memory so far in GB, where Linux tells it."""
    if not is_installed(peer):
        raise RuntimeError(f"{peer} is not installed in R")
    return ask(f"{peer}_defaults", trial, 0)


def ask(peer: str, trial: Trial, seed: int) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        event = np.ones(len(trial.y)) if trial.event is None else trial.event
        np.column_stack([trial.x, trial.a, trial.y, event]).tofile(Path(folder) / "study")
        np.ascontiguousarray(trial.new).tofile(Path(folder) / "new")
        session = r_session()
        assert session.stdin and session.stdout
        request = peer, folder, trial.x.shape[1], seed, trial.horizon, trial.target, trial.cost
        print(*request, sep="\t", file=session.stdin, flush=True)
        if (outcome := session.stdout.readline().strip()) != "done":
            raise RuntimeError(outcome)
        return np.fromfile(Path(folder) / "answer")
