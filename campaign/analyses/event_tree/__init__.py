"""From probabilities in a fire to the annual risk."""
