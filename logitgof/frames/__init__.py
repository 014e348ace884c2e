"""Columns and rows of a user's data. Private: import from `logitgof`."""
