"""The physics of the built-in two-zone model."""
