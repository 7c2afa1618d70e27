"""What the single-index estimators share: the search, the curve and their errors."""
