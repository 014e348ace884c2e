"""The report on a model of any family. Private: import from `logitgof`."""
