"""The one engine: a level plus a sum of terms, each of which is a posterior over a table of families.

It fits the propensity, the prognosis and the effect. Start at `sums.py`.
"""
