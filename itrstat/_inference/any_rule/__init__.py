"""The results that hold for any estimator's rule."""
