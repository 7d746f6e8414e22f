"""The simulator as PettingZoo, batch and Gymnasium environments."""
