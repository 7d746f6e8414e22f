"""Environments in which some UEs learn and a policy plays the rest."""
