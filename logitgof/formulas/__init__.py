"""R's formulas: parsing, evaluating and coding them. Private: import from `logitgof`."""
