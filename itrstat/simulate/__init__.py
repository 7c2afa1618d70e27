"""Monte Carlo studies of any methods, on the paper's designs or on your own; and a trial of two stages."""

from itrstat.simulate._designs import Design, design
from itrstat.simulate._run import run
from itrstat.simulate._scenario import Scenario
from itrstat.simulate._smart import smart
from itrstat.simulate._study import Study

__all__ = ["Design", "Scenario", "Study", "design", "run", "smart"]
