"""The terms that a model may lack, and their scores. Private: import from `logitgof`."""
