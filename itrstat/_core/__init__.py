"""The numerical stages: working models, direction and curve. They see float64 arrays only.

Throughout, an *influence* has one row per patient, and its column sums approximate an
estimate's error. Row weights are already in it.
"""
