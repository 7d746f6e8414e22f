"""Turns what users type and pass into checked values: numbers, units, text and their own code."""
