"""Where gains come from: placement, path loss, shadowing, fading, or a user's own data."""
