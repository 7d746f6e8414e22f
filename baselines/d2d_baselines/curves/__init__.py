"""Learning curves: scoring a policy as it learns, and the files that hold those scores."""
