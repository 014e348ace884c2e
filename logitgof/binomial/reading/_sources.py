"""Stored fits name this module. The classes live in `sources`."""

from logitgof.sources._formula import FormulaSource
from logitgof.sources._statsmodels import FitSource

__all__ = ["FitSource", "FormulaSource"]
