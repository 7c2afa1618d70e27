"""Several arms in one model, in which none is the control. Start at `estimator.py`."""
