"""Multinomial regression."""

from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, quoted
from logitgof.models.categorical._model import CategoricalModel
from logitgof.verdict import Refit


class MultinomialModel(CategoricalModel):
    noun = "a multinomial model"

    @property
    def params(self) -> pd.DataFrame:
        values = self.estimates().finite().to_numpy().reshape(-1, len(self.rows.names))
        return pd.DataFrame(values.T, list(self.rows.names), list(self.categories[1:]))

    def _coefficients(self) -> tuple[pd.Index, Array, Array]:
        estimator = self._estimator
        labels = pd.Index(self.categories[1:], dtype=object, tupleize_cols=False)
        names = pd.MultiIndex.from_product([labels, self.rows.names], names=["category", "term"])
        is_aliased = np.tile(estimator.space.aliased, len(labels))
        return names, estimator.to_coefficients().reshape(len(names), -1), is_aliased

    def to_statsmodels(self, dispersion: str | None) -> Any:
        is_aliased = self._estimator.space.aliased
        return self._handed(
            dispersion, np.flatnonzero(~is_aliased), np.tile(is_aliased, len(self.categories) - 1)
        )

    def detail(self, before: Refit, after: Refit, rows: Array) -> str:
        old, new = before.probabilities, after.probabilities
        moves = ((new - old) ** 2 / (old + new + 1e-12)) @ self.counts[rows]
        return f", most of all for category {quoted(self.data.labels[int(np.argmax(moves))])}"
