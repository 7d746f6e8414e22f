"""The tasks beside the paper's game. `d2d_env` imports each file or folder here."""
