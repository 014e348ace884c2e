"""The report on a model, `refine`, and their pictures. Private."""

from logitgof.regression.report._refinement import Refinement
from logitgof.regression.report._report import GoodnessOfFit

__all__ = ["GoodnessOfFit", "Refinement"]
