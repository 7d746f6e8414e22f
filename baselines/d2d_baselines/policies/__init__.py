"""What acts on observations: the base class, rules and trained agents. And allocators."""
