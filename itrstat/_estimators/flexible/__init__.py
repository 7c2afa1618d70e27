"""For when one score is not enough: a blend of the index, a ridge and boosted trees."""
