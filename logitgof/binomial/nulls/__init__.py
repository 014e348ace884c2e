"""Null distributions of regression statistics, and studies of them. Private: import from `logitgof`."""
