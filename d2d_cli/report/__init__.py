"""The files that `d2d bench --out` and `d2d paper` write."""
