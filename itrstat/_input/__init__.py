"""From the user's table to checked arrays. Only this stage knows of formulas, labels and missing values."""
