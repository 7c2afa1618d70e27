"""What can be saved: how to read a patient, the effect, the summary, and their formats."""
