"""Bounds are in workers.inputs, since solvers take them too."""

from workers.inputs.bounds import BOUNDED, Bounds

__all__ = ["BOUNDED", "Bounds"]
