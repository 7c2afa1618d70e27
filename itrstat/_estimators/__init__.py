"""Each estimator turns a study and its working models into an effect. Start at `methods`."""
