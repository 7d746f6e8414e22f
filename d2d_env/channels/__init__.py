"""The sources of gains: placement, path loss, shadowing and fading, or a user's own data."""
