"""Scoring policies against the equilibrium, on common drops."""
