"""The result of a test that is only positive or negative."""

from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Topic, UnavailableError, check_level, counted, noted, topic_of
from logitgof.inputs.frames import labelled_rows, numeric_table
from logitgof.models import PredictionsCall, Request
from logitgof.regression.performance._accuracy import NOT_DEFINED, accuracy_table
from logitgof.regression.reading import read_model_copies

_NO_VERDICT = (
    "The predictions are only 0 or 1, so they have accuracy() and nothing else. For a verdict, "
    "pass probabilities, such as those of predict_proba(X), not the classes of predict(X)."
)


class Classification:
    """What ``GoodnessOfFit.from_predictions`` returns for a test that is only 0 or 1.

    It has no probabilities to judge, so it has `accuracy` alone, and prints as that.
    """

    def __init__(self, call: PredictionsCall, request: Request) -> None:
        # As probabilities of 1/4 and 3/4, the results are matched and checked as any others are.
        results = 0.25 + 0.5 * numeric_table(call.probabilities, "probabilities").iloc[:, -1]
        is_labelled = labelled_rows(call.probabilities) is not None
        call = call._replace(
            probabilities=results.rename(None) if is_labelled else results.to_numpy()
        )
        (model,) = read_model_copies(call, request).models
        self._rows = model.predicted()
        outcomes, events = self._rows.counts.sum(), self._rows.counts[1].sum()
        sampling = self._rows.sampling
        design = sampling.described(len(self._rows.positions)) if sampling else ""
        self._notes = [
            f"Based on {counted(outcomes, 'outcome')}{design}, with {counted(events, 'event')}.",
            "A result of 1 or True is positive, and predicts the event.",
            *(str(note) for note in model.data.notes if topic_of(note) is not Topic.TESTS),
        ]

    def accuracy(self, threshold: float = 0.5, level: float = 0.95) -> pd.DataFrame:
        """Return the table of `GoodnessOfFit.accuracy`, where a 1 is positive.

        Parameters
        ----------
        threshold : float
            Any between 0 and 1 gives the same table.
        level : float

        Returns
        -------
        DataFrame
        """
        check_level(threshold, "threshold")
        table = accuracy_table([self._rows], 0.5, check_level(level, "level"))
        return noted(
            table, [*self._notes, *([NOT_DEFINED] if np.isnan(table.estimate).any() else [])]
        )

    def __getattr__(self, name: str) -> Any:
        raise UnavailableError(_NO_VERDICT)

    def __repr__(self) -> str:
        return f"{self.accuracy()}\n{_NO_VERDICT}"
