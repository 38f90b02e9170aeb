"""The Fire Dynamics Simulator."""
