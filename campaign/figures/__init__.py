"""What the report's sections are made of: blocks, drawings and words."""
