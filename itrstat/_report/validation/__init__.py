"""What a new study says of a rule or a regime: its summary, and its page."""
