"""One drop as text or as a picture."""
