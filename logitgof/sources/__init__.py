"""Where a model came from: arrays or a formula. Private: import from `logitgof`."""
