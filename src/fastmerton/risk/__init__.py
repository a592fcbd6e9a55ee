"""Default probabilities and values, alone and joint, from firm blocks."""
