"""Given probabilities, whose recalibration predicts from new ones."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import InputError
from logitgof.inputs.frames import Column, numeric_table
from logitgof.inputs.sources._source import Source

# Single precision can put a probability this far outside [0, 1].
ROUNDING = 1e-6
# Matching by position must gain this much log-likelihood to be pointed out.
FAR_BETTER = 5
# Two probabilities that are each rounded to two decimals may miss a sum of 1 by 0.01.
_SUM_SLACK = 0.011
# A finite logit for 0 and 1 keeps them at the ends of the scale, and exp() of this is finite.
_LARGEST_LOGIT = 700
MATCHED_BY_INDEX = (
    "Outcomes and probabilities were matched by index, but one index only counts the rows, and "
    "by position they agree far better. If that is meant, pass the probabilities' .to_numpy()."
)


class PredictionSource(Source):
    """Given probabilities. Of two columns the event's is called `name`, or else is at `place`."""

    def __init__(self, length: int, index: pd.Index | None, name: str | None, place: int) -> None:
        super().__init__(length, index)
        self._name, self._place = name, place

    @property
    def event_column(self) -> tuple[str | None, int]:
        return self._name, self._place

    def as_table(self, new: Any) -> object:
        """Probabilities become a column of logits. The design itself stays as it is."""
        table = numeric_table([new] if np.isscalar(new) else new, "probabilities")
        values = table.to_numpy()
        if values.shape[1] == 2 and (values[:, 0] == 1).all():
            return new
        if (
            values.shape == (2, 1)
            and np.ndim(new) == 1
            and values[0] == 1
            and not 0 <= values[1] <= 1
        ):
            return new  # One row of the design.
        if values.shape[1] > 2:
            raise InputError(f"probabilities has {values.shape[1]} columns; give one or two.")
        check_probabilities(table)
        names = list(table.columns)
        place = names.index(self._name) if self._name in names else min(self._place, len(names) - 1)
        logits = special.logit(np.clip(values[:, place], 0, 1))
        eta = np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT)
        return pd.DataFrame({"logit_p": eta}, table.index)


def check_probabilities(table: pd.DataFrame) -> None:
    values = table.to_numpy()
    remedy = "Turn scores or log-odds into probabilities first, as predict_proba(X) does."
    remedy += " For a marker's sensitivity and specificity, pass marker > cutoff."
    if not ((values < 0) | (values > 100)).any():
        remedy = f"Divide percentages by 100. {remedy}"
    for column in values.T:
        Column("probabilities", column, table.index).refuse(
            (column < -ROUNDING) | (column > 1 + ROUNDING),
            f"a probability lies in [0, 1]. {remedy}",
        )
    if values.shape[1] == 2:
        total = Column("the sum of the two probabilities", values.sum(axis=1), table.index)
        total.refuse(
            np.abs(total.values - 1) > _SUM_SLACK, "it must be 1. Pass one model's column."
        )


def is_fresh_index(first: pd.Index, second: pd.Index) -> bool:
    """Say whether two indexes differ, and one of them only counts its rows."""
    count = pd.RangeIndex(len(first))
    return not first.equals(second) and (first.equals(count) or second.equals(count))
