"""The simulator as PettingZoo, batch, Gymnasium and TorchRL environments."""
