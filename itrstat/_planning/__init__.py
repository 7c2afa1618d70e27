"""How many patients a rule needs, by simulation. Start at `plan.py`."""
