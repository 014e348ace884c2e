"""Tests whose null distribution comes from refitted tables, whatever the family."""
