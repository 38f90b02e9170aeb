"""A worker's tasks, from the claim to the saved result."""
