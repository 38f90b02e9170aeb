"""The loop of rounds, and getting each batch made: on workers, through interruptions, to disk."""
