"""Permutation tests for several samples. Private."""

from logitgof.permutation._hypothesis import KruskalWallisTest, PermutationTest
from logitgof.permutation._trend import TrendTest

__all__ = ["KruskalWallisTest", "PermutationTest", "TrendTest"]
