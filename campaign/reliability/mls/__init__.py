"""Albrecht and Hosser's method, on moving least squares."""
