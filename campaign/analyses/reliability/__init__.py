"""The probability that a limit state is at or below zero."""
