"""A sequentially randomised trial to learn on."""

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_count
from itrstat._regime.stage import Stage


def smart(n: int = 1000, *, seed: int = 0) -> tuple[pd.DataFrame, list[Stage]]:
    """Simulate a sequential multiple assignment randomised trial (SMART) of two stages.

    Patients are randomised to a drug or to therapy. Those who do not respond are randomised again, to add the
    other or to switch to it. The drug is better for severe illness. Adding is better when the symptoms that
    remain are mild or grave, and switching when they are in between.

    Parameters
    ----------
    n : int
        The number of patients.
    seed : int

    Returns
    -------
    DataFrame
        ``age, severity, sleep`` from the start; the arm ``first``; ``symptoms`` and ``responded`` after it; the arm
        ``second``, which is missing for responders; and the outcome ``y``, of which more is better.
    list of Stage
        The two decisions, for `itrstat.fit_stages`.

    Examples
    --------
    >>> import itrstat
    >>> trial, stages = itrstat.simulate.smart(200)
    >>> trial["second"].isna().equals(trial["responded"] == 1)
    True
    """
    n, random = as_count(n, "n"), np.random.default_rng(as_count(seed, "seed"))
    age, severity, sleep = random.normal(size=(3, n))
    drug, add = random.integers(2, size=(2, n))
    symptoms = 1 + 0.4 * severity - 0.2 * drug + random.normal(size=n)
    responded = symptoms < 0
    y = 0.3 * age - 0.4 * symptoms + drug * (0.1 + 0.7 * severity - 0.3 * sleep) + random.normal(size=n)
    y += ~responded * add * (np.minimum((symptoms - 1.3) ** 2, 2) * 1.4 - 0.7)
    trial = pd.DataFrame(
        {"age": np.rint(50 + 12 * age), "severity": severity.round(2), "sleep": sleep.round(2)}
    ).assign(
        first=np.where(drug, "drug", "therapy"),
        symptoms=symptoms.round(2),
        responded=responded.astype(int),
        second=pd.Series(np.where(add, "add", "switch")).mask(responded),
        y=y.round(2),
    )
    return trial, [
        Stage("~ age + severity + sleep", treatment="first", control="therapy"),
        Stage("~ age + sleep + symptoms + first", treatment="second", eligible="responded == 0", control="switch"),
    ]
