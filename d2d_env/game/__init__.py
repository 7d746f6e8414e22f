"""The game's actions, observations and rewards, and the simulator that plays it."""
