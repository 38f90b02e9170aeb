"""How many people a fire harms: their expected number, individual risk and the FN curve."""
