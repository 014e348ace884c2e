"""From what a user brings to grouped data. Private: import from `logitgof`."""
