"""A statistic and its methods on a block of tables. Private: import from `logitgof`."""
