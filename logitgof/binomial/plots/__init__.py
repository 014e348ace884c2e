"""Pictures of a fit. Private: import from `logitgof`."""
