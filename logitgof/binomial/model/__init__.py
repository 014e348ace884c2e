"""The checked value: links, the model and its grouped data. Private: import from `logitgof`."""
