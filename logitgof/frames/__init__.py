"""Columns, rows and formulas, with the quirks of pandas and patsy. Private: import from `logitgof`."""
