"""`d2d curves`: finding the runs, and joining their seeds into bands."""
