"""Batch active learning on Gaussian processes."""
