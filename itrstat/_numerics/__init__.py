"""Kernels, splines, whitening and threads. Nothing here knows of a treatment."""
