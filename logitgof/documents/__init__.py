"""Tables as journals set them, and files that hold those with figures and text. Private."""

from logitgof.documents._export import export
from logitgof.documents._rounding import count_of, estimate_with_limits, journal_pvalue
from logitgof.documents._typeset import Line, TypesetTable

__all__ = ["Line", "TypesetTable", "count_of", "estimate_with_limits", "export", "journal_pvalue"]
