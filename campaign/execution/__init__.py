"""Get a batch of runs made: on workers, through interruptions, and into the store."""
