"""Columns, rows and formulas. Private: import from `logitgof`."""
