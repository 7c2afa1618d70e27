"""The command line."""

from itrstat._cli.running import main

__all__ = ["main"]
