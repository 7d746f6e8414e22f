"""`d2d curves`: finding the runs, joining their seeds into bands, and drawing those."""
