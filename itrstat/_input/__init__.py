"""From the user's table to checked arrays. Only this floor knows of formulas, labels and missing values."""
