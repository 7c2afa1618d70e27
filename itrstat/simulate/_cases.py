"""A single-index design under one of its cases, for which the paper's tables are made too."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError
from itrstat._base.options import Options
from itrstat._base.types import Array
from itrstat._input.prepare import Prepared, from_arrays
from itrstat.simulate._designs import Design, Truth, true_means, truth_of
from itrstat.simulate._scenario import NEW_ROWS, SAMPLED_ROWS, STUDY, Drawn, Source, sampled
from itrstat.simulate._scoring import TrueMeans


class Case(Source):
    def __init__(self, design: Design, case: str, name: str) -> None:
        self.design, self.case, self.name, self.options = design, case, name, design.cases[case]
        self.method = self.options.get("method", Source.method)
        asked = TrueMeans.of(pd.DataFrame([[0, 0]]), Options.of(self.options))
        # Worked out once here, and sent to the workers with the case.
        self.truth: Truth = truth_of(design, asked.sign, asked.costs[0, 1], is_reversed=asked.labels[0] == 1)

    def drawn(self, seed: list[int], n: int, n_test: int) -> Drawn:
        design = self.design
        sample = design.sample(n, seed=np.random.default_rng([*seed, *STUDY]))
        new = design.sample(n_test, seed=np.random.default_rng([*seed, *NEW_ROWS])).X

        def read(changes: Mapping[str, Any]) -> tuple[Prepared, Array]:
            # The theorems describe the absolute fit. The anchor only fixes the units of their estimates.
            given = {"scale": "absolute", **self.options, **changes}
            if "formula" in given:
                raise InputError("A Design has no formula. To choose among its covariates, write it as a Scenario.")
            if given.get("method") != "flexible":
                given["anchor"] = f"x{np.flatnonzero(design.beta)[0] + 1}"
            prepared = from_arrays(*sample, Options.of(given), {})
            return prepared, prepared.encoding.encode(new)[0]

        return Drawn(read, TrueMeans.of(pd.DataFrame(true_means(design, new)), Options.of(self.options)), self.identity)

    def identity(self) -> list[Any]:
        """As version 1 of the checkpoint has it. Functions are known by the data that they make."""
        options = {
            name: repr(value) if np.isscalar(value) or hasattr(value, "get_params") else type(value).__name__
            for name, value in self.options.items()
        }
        return [sampled(np.column_stack(self.design.sample(SAMPLED_ROWS, seed=0))), sorted(options.items())]
