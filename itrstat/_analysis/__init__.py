"""An estimate with its labels, and what is derived from it once."""
