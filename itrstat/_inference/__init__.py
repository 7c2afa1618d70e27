"""One module for each result. Each takes an `Analysis`, and gives a `Finding`."""
