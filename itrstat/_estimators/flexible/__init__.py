"""For when one index is not enough: a blend of the index, a ridge and boosted trees."""
