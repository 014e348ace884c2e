"""Maximum likelihood, and what is computed from fitted tables. Private: import from `logitgof`."""
