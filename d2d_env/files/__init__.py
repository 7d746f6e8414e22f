"""Reading what users hand us, and writing what they take away."""
