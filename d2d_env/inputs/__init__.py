"""From what users type and pass to checked values: numbers, units, text and their own code."""
