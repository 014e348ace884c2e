"""The scores of the verdict's candidates. Private."""

from logitgof.models.binomial.scores._analysis import SpecificationAnalysis
from logitgof.models.binomial.scores._link_terms import LinkTerm, link_terms
from logitgof.models.binomial.scores._scores import Candidates

__all__ = ["Candidates", "LinkTerm", "SpecificationAnalysis", "link_terms"]
