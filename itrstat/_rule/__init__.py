"""What can be saved: how to read a patient, the effect, the policy, the summary, and their formats."""
