"""Where the results are kept: the manual's CSV files, and the replicates behind them."""

import json
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import itrstat

Record = dict[str, Any]
Replicate = Callable[[np.random.Generator], Record]
ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Run:
    part: str
    folder: Path  # of finished replicates, from which a run resumes
    data: Path  # of other people's data
    methods: Sequence[str] | None  # to which it is limited
    jobs: int
    scale: float  # of the usual replicates. A smaller run prints its results, and keeps them out of the manual.

    def count(self, replicates: int) -> int:
        return max(2, round(replicates * self.scale))

    def keep(self, name: str, found: pd.DataFrame, keys: Sequence[str] = ()) -> None:
        """Put the rows in the manual's file, in place of this part's with the same `keys`."""
        print(found.to_string(index=False, float_format="{:.4g}".format, max_rows=60), flush=True)
        path, found = ROOT / "docs" / "validation" / f"{name}.csv", found.assign(part=self.part)
        if self.scale == 1 and len(found):
            old = pd.read_csv(path, dtype=dict.fromkeys(keys, str)) if path.exists() else found[:0]
            is_replaced = old.set_index(["part", *keys]).index.isin(found.set_index(["part", *keys]).index)
            kept = pd.concat([old[~is_replaced], found]).sort_values("part", kind="stable")
            kept.set_index("part").to_csv(path, float_format="%.4g")

    def file(self, method: str, name: str) -> Path:
        """Each method has a folder, so that ours can be deleted and the peers' kept."""
        path = self.folder / method / self.part / name.replace("/", " or ")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def repeat(self, name: str, work: Replicate, replicates: int, method: str = "default") -> pd.DataFrame:
        """For inference and for regimes, which `simulate.run` does not score."""
        path = self.file(method, f"{name} {self.count(replicates)}.json")
        if not path.exists():
            tasks = (delayed(quietly)(work, [i, *name.encode()]) for i in range(self.count(replicates)))
            path.write_text(json.dumps(Parallel(self.jobs)(tasks), default=float))
        return pd.DataFrame(json.loads(path.read_text()), dtype=float)


def quietly(work: Replicate, seed: list[int]) -> Record:
    warnings.simplefilter("ignore", itrstat.ItrstatWarning)
    return work(np.random.default_rng(seed))


def rates(*groups: tuple[int, Mapping[str, Replicate]], null: Collection[str] = ()) -> Callable[[Run], None]:
    """A part that gives the percentage of replicates in which each thing happens. A group starts with their number.

    `null` names the designs in which the effect is the same for everyone, where a rejection is a false alarm.
    """
    if unknown := set(null).difference(*(designs for _, designs in groups)):
        raise LookupError(f"There is no design {sorted(unknown)}.")

    def part(run: Run) -> None:
        found = [
            (name, name in null, measure, 100 * share)
            for replicates, designs in groups
            for name, work in designs.items()
            for measure, share in run.repeat(name, work, replicates).mean().items()
        ]
        run.keep("rates", pd.DataFrame(found, columns=["design", "is_null", "measure", "percent"]))

    return part


def covers(table: pd.DataFrame, truth: Any) -> list[bool]:
    """With room for rounding, since a gain that is exactly 0 has an interval of no width."""
    return ((table["conf_low"] <= np.add(truth, 1e-9)) & (np.subtract(truth, 1e-9) <= table["conf_high"])).tolist()
