"""The built-in two-zone model."""
