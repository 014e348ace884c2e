"""The report on a model, `refine`, and their pictures. Private."""

from logitgof.regression.report._refinement import Refinement
from logitgof.regression.report._report import GoodnessOfFit
from logitgof.regression.report._steps import Search, Stage

__all__ = ["GoodnessOfFit", "Refinement", "Search", "Stage"]
