"""Cluster profiles, and the Dask cluster that a profile describes."""
