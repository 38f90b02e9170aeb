"""NIST's two-zone model, CFAST."""
