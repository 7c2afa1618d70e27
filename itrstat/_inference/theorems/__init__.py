"""The paper's results, one module for each Proposition, Lemma and Theorem."""
