"""What is guessed of a policy that does not declare it."""

# Users of release 0.2 were free to give these to a folder or a row, which then keeps the name.
LATER_NAMES = {"fp", "water-level", "sb3-ppo", "ppo-capped-rate"}
