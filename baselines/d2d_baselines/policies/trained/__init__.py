"""Trained agents, run in NumPy: their network, their folders, and the ones that ship."""
