"""The tasks other than the paper's game. `d2d_env` imports every module in this package."""
