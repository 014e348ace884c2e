"""What the binomial tests inherit. Private: import from `logitgof`."""
