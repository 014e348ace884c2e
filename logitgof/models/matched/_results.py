"""statsmodels' conditional results, for sets in clusters.

Users may pickle these, so the class keeps its name: see `core/_stored.py`.
"""

from typing import Any

from statsmodels.discrete.conditional_models import ConditionalResults

from logitgof.core import blank, stored
from logitgof.models import RobustFit


class ClusteredConditionalResults(RobustFit, ConditionalResults):  # type: ignore[misc]
    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return blank, (stored(type(self)),), vars(self)
