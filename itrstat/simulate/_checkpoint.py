"""A study's finished replicates, one JSON line each, so that an interruption loses none."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np

from itrstat._base.errors import InputError
from itrstat.simulate._replicate import Cell, Record

FORMAT, VERSION = "itrstat-study", 1


def fingerprint(cell: Cell) -> str:
    """Tells apart designs and cases that share a name. Functions are known by the data that they make."""
    sample = np.column_stack(cell.design.sample(20, seed=0))
    options = cell.design.cases[cell.case].items()
    described = {
        name: repr(v) if np.isscalar(v) or hasattr(v, "get_params") else type(v).__name__ for name, v in options
    }
    return hashlib.sha256(
        json.dumps([[f"{v:.6g}" for v in sample.flat], sorted(described.items())]).encode()
    ).hexdigest()[:16]


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], n: int, seed: int, cells: list[Cell]) -> None:
        self.path, self.prints = Path(path).expanduser(), {cell.key: fingerprint(cell) for cell in cells}
        header = {"format": FORMAT, "version": VERSION, "n": n, "seed": seed}
        try:
            content = self.path.read_bytes() if self.path.exists() else b""
            whole = content[: content.rfind(b"\n") + 1]  # an interruption may have cut the last line short
            self.records = self.read(whole.splitlines(), header) if content else []
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                file.truncate(len(whole))
                if not whole:
                    file.write(json.dumps(header).encode() + b"\n")
        except OSError as error:
            raise InputError(f"Cannot use {path} as a checkpoint: {error.strerror}. Choose another file.") from error

    def read(self, lines: list[bytes], header: dict[str, object]) -> list[Record]:
        try:
            found, *records = map(json.loads, lines)
            changed = [r["cell"] for r in records if self.prints.get(tuple(r["cell"]), r["print"]) != r["print"]]
            if found["format"] != FORMAT:
                raise ValueError
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.path} is not a study's checkpoint, or is damaged. Choose another file.") from error
        if found != header or changed:
            other = (
                f"another design for {changed[0]}"
                if changed
                else ", ".join(f"{k} = {v}" for k, v in found.items() if v != header.get(k))
            )
            raise InputError(
                f"{self.path} belongs to a study with {other}. Choose another file, or ask for that study."
            )
        return records

    def add(self, records: list[Record]) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write("".join(json.dumps(r | {"print": self.prints[tuple(r["cell"])]}) + "\n" for r in records))
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror}. Make room, and run again to resume."
            ) from error
