"""The tasks beside the paper's game. The package imports each file or folder here."""
