"""The paper's designs, and Monte Carlo studies of them or of your own; and a trial of two stages."""

from itrstat.simulate._designs import Design, design
from itrstat.simulate._run import run
from itrstat.simulate._smart import smart
from itrstat.simulate._tables import Study

__all__ = ["Design", "Study", "design", "run", "smart"]
