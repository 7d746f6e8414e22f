"""What acts on observations: the base class, rules, trained agents, and their catalogue."""
