"""Words and plots made from a fit and its inference."""
