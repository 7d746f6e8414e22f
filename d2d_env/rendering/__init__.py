"""The display of one drop, as text or as a picture."""
