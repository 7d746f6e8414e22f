"""Stable-Baselines3's saved models, read without torch and without unpickling."""
