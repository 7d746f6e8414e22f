"""From a method to its score, on common drops. Start at evaluation.py."""
