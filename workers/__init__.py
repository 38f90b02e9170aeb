"""Run one task on a compute node: the solvers, and what their settings are made of."""
