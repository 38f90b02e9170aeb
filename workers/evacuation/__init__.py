"""People on their routes, on arrays."""
