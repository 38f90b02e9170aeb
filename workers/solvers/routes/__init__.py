"""People on their routes through a fire model's volumes."""
