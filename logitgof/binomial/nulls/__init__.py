"""Null distributions, and studies of them. Private: import from `logitgof`."""
