"""The binomial side of the search. Private: import from `logitgof`."""
