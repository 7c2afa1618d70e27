"""The embedded R session.

Only rpy2's low-level interface is used. It has no conversion rules, so none can go missing in a thread.
"""

import functools
import os
import re
import shutil
import subprocess
import sys
import threading
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from itrstat._base.errors import DependencyError, ItrstatError, ItrstatWarning, Note
from itrstat._base.types import Array

SOURCES = ("bridge.R", "rpkg/R/concordance.R", "rpkg/R/learners.R", "rpkg/R/peers.R")
lock = threading.RLock()


class RError(ItrstatError, RuntimeError):
    """R signalled an error. The message is R's."""


class RWarning(ItrstatWarning):
    """R signalled a warning. The message is R's."""


def r_version() -> tuple[int, int]:
    home = os.environ.get("R_HOME")
    program = shutil.which("R", path=os.path.join(home, "bin") if home else None)
    printed = subprocess.run([program, "--version"], capture_output=True, text=True) if program else None
    if printed is None or not (found := re.search(r"(\d+)\.(\d+)\.\d+", printed.stdout + printed.stderr)):
        raise DependencyError(
            "This needs R, which was not found. Install it (on Debian, `apt-get install r-base-core`) and put "
            "it on the PATH, or set R_HOME."
        )
    return int(found[1]), int(found[2])


def rpy2_requirement(version: tuple[int, int]) -> str:
    """Later rpy2 releases install under an older R, but call R_getVar, which came with R 4.5."""
    return "rpy2>=3.6" if version >= (4, 5) else "rpy2==3.5.17"


@functools.cache
def start() -> tuple[Any, Any]:
    """Return rpy2's interface, and the R environment that holds our functions."""
    if "rpycall" in sys.modules:
        raise DependencyError(
            "Python is running inside R, where starting rpy2 can hang. Use cal() or compare_itr() of the R package."
        )
    version = r_version()
    remedy = f'With R {version[0]}.{version[1]}, run `pip install "{rpy2_requirement(version)}"`.'
    try:
        installed = metadata.version("rpy2")
    except metadata.PackageNotFoundError:
        raise DependencyError(f"Calling R needs rpy2. {remedy}") from None
    library_path = os.environ.get("LD_LIBRARY_PATH")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rpy2's remarks on threads and environment variables
            from rpy2 import rinterface

            rinterface.initr()
            environment = rinterface.evalr("new.env(parent = asNamespace('stats'))")
    except Exception as error:
        raise DependencyError(f"rpy2 {installed} does not work with this R ({error}). {remedy}") from error
    finally:
        # rpy2 exports R's library path, under which a worker process can load another Python's libraries.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if library_path is not None:
            os.environ["LD_LIBRARY_PATH"] = library_path
    for source in SOURCES:
        path = rinterface.StrSexpVector([str(Path(__file__).parent / source)])
        rinterface.baseenv["sys.source"](path, envir=environment)
    return rinterface, environment


def to_vector(value: Any) -> Any:
    """Numbers, matrices, logicals, strings and bytes with nothing missing; None; and tuples or dicts of them."""
    r = start()[0]
    if isinstance(value, r.Sexp):
        return value
    if value is None:
        return r.NULL
    if isinstance(value, bytes):
        return r.ByteSexpVector.from_memoryview(memoryview(value))
    if isinstance(value, dict):
        listed = to_vector(tuple(value.values()))
        listed.do_slot_assign("names", r.StrSexpVector(list(value)))
        return listed
    if isinstance(value, tuple):
        return r.ListSexpVector([to_vector(item) for item in value])
    if isinstance(value, str) or (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        return r.StrSexpVector([value] if isinstance(value, str) else value)
    array = np.atleast_1d(value)
    if array.ndim == 2:
        matrix = to_vector(array.ravel(order="F"))
        matrix.do_slot_assign("dim", r.IntSexpVector(array.shape))
        return matrix
    if array.dtype.kind == "b":
        return r.BoolSexpVector(array.tolist())
    if not array.size:
        return r.FloatSexpVector([])
    return r.FloatSexpVector.from_memoryview(memoryview(np.array(array, dtype=float, order="C").data))


def numbers(vector: Any) -> Array:
    """Copy an R double vector."""
    return np.array(vector.memoryview(), dtype=float).ravel() if len(vector) else np.empty(0)


def named(listed: Any) -> dict[str, Any]:
    return dict(zip(listed.do_slot("names"), listed, strict=True))


def call(function: str, **arguments: Any) -> Any:
    """Call one of our R functions. Its errors and warnings become ours."""
    with lock:
        environment = start()[1]
        value, failure, cautions = environment["guarded"](to_vector(function), to_vector(arguments))
        failure, cautions = list(failure), list(cautions)
    for message in cautions:
        Note(RWarning, message).warn()
    if failure:
        raise RError(failure[0])
    return value
