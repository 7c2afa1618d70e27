"""Call R from Python through rpy2: CAL and CAL-DR, data frames, and .rds files.

R starts on first use. Calls take turns, so they are safe from threads; use processes for parallel work.
"""

from ._cal import CalFit, cal
from ._frames import from_r, read_rds, to_r, write_rds
from ._session import RError, RWarning

__all__ = ["CalFit", "RError", "RWarning", "cal", "from_r", "read_rds", "to_r", "write_rds"]
