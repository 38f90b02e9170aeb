"""Failure probabilities for fire safety, from adaptive solver campaigns."""
