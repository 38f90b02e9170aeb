"""Agent-based evacuation with JuPedSim."""
