"""Given probabilities for three or more classes."""
