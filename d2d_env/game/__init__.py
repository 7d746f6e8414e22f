"""Actions, observations, rewards, and the simulator that plays them."""
