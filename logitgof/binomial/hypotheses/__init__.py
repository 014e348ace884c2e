"""One file for each public test. Private: import from `logitgof`."""
