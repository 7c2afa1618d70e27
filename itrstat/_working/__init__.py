"""A study as float64 arrays, and its working models: the propensity and the baseline.

Here and above, an *influence* has one row per patient, and its column sums approximate an
estimate's error. Row weights are already in it.
"""
