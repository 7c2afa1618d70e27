"""What the R package calls, through reticulate. Nothing here imports rpy2."""

from itrstat._from_r.actions import run

__all__ = ["run"]
