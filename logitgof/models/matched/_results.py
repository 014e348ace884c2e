"""statsmodels' conditional results, which are stored as plain data and may have robust errors."""

from statsmodels.discrete.conditional_models import ConditionalResults

from logitgof.models import RobustFit


class MatchedResults(RobustFit, ConditionalResults):  # type: ignore[misc]
    pass
