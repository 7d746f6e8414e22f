"""The readers of users' gains, positions and powers, and the writers of our own files."""
