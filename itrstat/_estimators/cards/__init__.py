"""Search for a rule that fits on a card, given each patient's predicted benefit from each arm."""
