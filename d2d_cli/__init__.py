"""The `d2d` command. Nothing here is public Python API."""
