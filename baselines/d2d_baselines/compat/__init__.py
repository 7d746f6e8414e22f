"""What programs of earlier releases rely on: guesses, names and paths. New code needs none."""
