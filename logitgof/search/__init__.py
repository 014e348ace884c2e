"""What any regression may lack, and what to do about it. Private: import from `logitgof`."""
