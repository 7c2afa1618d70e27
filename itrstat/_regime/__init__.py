"""A regime over several decisions: reading the study, backward induction, the value, and the saved form."""
