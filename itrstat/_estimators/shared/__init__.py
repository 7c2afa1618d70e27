"""The paper's model for several arms: one index, with a curve for each."""
