"""The paper's designs, and Monte Carlo studies of them or of your own.

>>> study = itrstat.simulate.run([1, 3], cases=["I", "II"], replicates=200)  # doctest: +SKIP
>>> study.table  # doctest: +SKIP
"""

from itrstat.simulate._designs import Design, design
from itrstat.simulate._run import run
from itrstat.simulate._tables import Study

__all__ = ["Design", "Study", "design", "run"]
