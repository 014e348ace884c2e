"""Permutation tests for several samples. Private."""

from logitgof.permutation._hypothesis import KruskalWallisTest, PermutationTest

__all__ = ["KruskalWallisTest", "PermutationTest"]
