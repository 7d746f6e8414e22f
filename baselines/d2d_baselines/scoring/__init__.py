"""Scoring methods, all on the same drops. Start reading at evaluation.py."""
