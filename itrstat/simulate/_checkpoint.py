"""A study's finished replicates, one JSON line each, so that an interruption loses none.

Version 1 had one sample size, in its header, and its replicates have no `scores`. It is raised when it is added to.
"""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from itrstat._base.atomic import replacing
from itrstat._base.errors import InputError
from itrstat.simulate._replicate import Cell, Record

FORMAT, VERSION = "itrstat-study", 2


def fingerprint(cell: Cell, of_design: list[Any]) -> str:
    """Tells apart designs, cases and methods that share a name."""
    of_method = [] if cell.method.identity in ("", cell.label) else [cell.method.identity]
    return hashlib.sha256(json.dumps([*of_design, *of_method]).encode()).hexdigest()[:16]


class Checkpoint:
    def __init__(
        self,
        path: str | os.PathLike[str],
        prints: Mapping[Any, str],
        sizes: Sequence[int],
        seed: int,
        n_test: int,
    ) -> None:
        self.path, self.prints, self.is_current = Path(path).expanduser(), prints, True
        self.header = {"format": FORMAT, "version": VERSION, "n": list(sizes), "seed": seed, "n_test": n_test}
        try:
            content = self.path.read_bytes() if self.path.exists() else b""
            whole = content[: content.rfind(b"\n") + 1]  # an interruption may have cut the last line short
            self.records = self.read(whole.splitlines()) if content else []
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                file.truncate(len(whole))
                if not whole:
                    file.write(lines_of([self.header]).encode())
        except OSError as error:
            raise InputError(f"Cannot use {path} as a checkpoint: {error.strerror}. Choose another file.") from error

    def read(self, lines: list[bytes]) -> list[Record]:
        try:
            found, *records = map(json.loads, lines)
            changed = [r["cell"] for r in records if self.prints.get(tuple(r["cell"]), r["print"]) != r["print"]]
            if found["format"] != FORMAT:
                raise ValueError
            if found["version"] == 1:
                records, self.is_current = [{"n": found["n"]} | record for record in records], False
                found = self.header | {"n": [found["n"]], "seed": found["seed"]}
            sizes = sorted({*found["n"], *(record["n"] for record in records)}) if found["version"] == VERSION else []
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.path} is not a study's checkpoint, or is damaged. Choose another file.") from error
        if found["version"] != VERSION:
            raise InputError(
                f"{self.path} was written by a newer itrstat. Upgrade the package, or choose another file."
            )
        others = [f"{name} = {found.get(name)}" for name in ("seed", "n_test") if found.get(name) != self.header[name]]
        if set(sizes).isdisjoint(self.header["n"]):  # type: ignore[arg-type]
            others.append(f"n = {', '.join(map(str, sizes))}")
        others += [f"another design or method for {cell}" for cell in changed[:1]]
        if others:
            raise InputError(
                f"{self.path} belongs to a study with {', '.join(others)}. Choose another file, or ask for that study."
            )
        return records

    def add(self, records: list[Record]) -> None:
        if not self.is_current:
            with replacing(self.path) as temporary:
                temporary.write_text(lines_of([self.header, *self.records]), encoding="utf-8")
            self.is_current = True
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(lines_of([record | {"print": self.prints[tuple(record["cell"])]} for record in records]))
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror}. Make room, and run again to resume."
            ) from error


def lines_of(records: list[Record]) -> str:
    return "".join(json.dumps(record) + "\n" for record in records)
