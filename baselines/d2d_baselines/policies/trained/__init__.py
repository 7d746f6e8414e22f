"""Trained agents that run in NumPy: their networks, their saved folders and the shipped agents."""
