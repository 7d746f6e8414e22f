"""Policies, which act on observations, and the allocators and files that give powers directly."""
