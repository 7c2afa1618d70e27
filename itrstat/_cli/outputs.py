"""Where the commands' results go."""

import json
import math
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.atomic import replacing
from itrstat._base.errors import InputError, listing
from itrstat._files.writing import TABLE_SUFFIXES

IMAGE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
MARKUP_SUFFIXES = (".md", ".tex")  # of the table of a comparison or a study
OUTPUTS: dict[str, tuple[str, ...] | None] = {
    "save": None,
    "plot": IMAGE_SUFFIXES,
    "report": (".html", ".htm"),
    "out": TABLE_SUFFIXES,
    "decisions": TABLE_SUFFIXES,
    "checkpoint": None,
}


def identity(path: str) -> object:
    """The same for any two names of one file, whether or not it exists yet."""
    real = os.path.realpath(os.path.expanduser(path))
    return (os.stat(real).st_dev, os.stat(real).st_ino) if os.path.exists(real) else os.path.normcase(real)


def check_outputs(arguments: Namespace, *inputs: str) -> None:
    """Refuse a bad output path before any work is done, or any other file written."""
    taken = {identity("/dev/stdin" if path == "-" else path): "an input" for path in inputs}
    for flag, suffixes in OUTPUTS.items():
        if (path := getattr(arguments, flag, None)) is None:
            continue
        target = Path(path).expanduser()
        if flag == "out" and arguments.command in ("compare", "simulate"):
            suffixes = (*TABLE_SUFFIXES, *MARKUP_SUFFIXES)
        if identity(path) in taken:
            raise InputError(f"{path} is also {taken[identity(path)]}, and would be overwritten. Choose another name.")
        if suffixes and target.suffix.lower() not in suffixes:
            raise InputError(f"Cannot tell what to write to {path}. End its name with one of {listing(suffixes)}.")
        if target.is_dir() or not (flag == "checkpoint" or os.access(target.parent, os.W_OK)):
            raise InputError(f"Cannot write {path}. Choose a file in a folder that exists and that you can write to.")
        taken[identity(path)] = f"--{flag}"


def save_figure(drawn: Any, path: str | Path) -> None:
    import matplotlib.pyplot as plt

    figure = np.ravel(drawn)[0].figure
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150)
    plt.close(figure)


def print_json(value: Any) -> None:
    def plain(item: Any) -> Any:
        if isinstance(item, pd.DataFrame):
            return plain(item.to_dict("records"))
        if isinstance(item, dict):
            return {key: plain(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [plain(inner) for inner in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    print(json.dumps(plain(value), indent=2, ensure_ascii=False))
