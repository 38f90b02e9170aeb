"""The Fire Dynamics Simulator."""

from workers.solvers.fds.solver import Fds

__all__ = ["Fds"]
