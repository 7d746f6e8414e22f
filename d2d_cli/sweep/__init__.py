"""Sweeps: a grid of scenarios, run on local processes or a Dask cluster."""
