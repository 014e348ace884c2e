"""One file a test, and the report. Private: import from `logitgof`."""
