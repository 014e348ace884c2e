"""Tests of fit for a multinomial table. Private."""

from logitgof.counts._hypothesis import MultinomialTest

__all__ = ["MultinomialTest"]
