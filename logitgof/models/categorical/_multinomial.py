"""Multinomial regression."""

from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, quoted
from logitgof.inference import Coefficients, Curves
from logitgof.models import RandomEffects
from logitgof.models.categorical._estimates import MultinomialCurves
from logitgof.models.categorical._model import CategoricalModel
from logitgof.verdict import Refit

# This keeps a cell that both fits put at 0 from dividing by 0.
_LEAST_PROBABILITY = 1e-12


class MultinomialModel(CategoricalModel):
    noun = "a multinomial model"

    @property
    def params(self) -> pd.DataFrame:
        values = self.solution.finite().to_numpy().reshape(-1, len(self.rows.names))
        return pd.DataFrame(values.T, list(self.rows.names), list(self.categories[1:]))

    def _coefficients(self, to_columns: Array) -> Coefficients:
        labels = pd.Index(self.categories[1:], dtype=object, tupleize_cols=False)
        names = pd.MultiIndex.from_product([labels, self.rows.names], names=["category", "term"])
        return Coefficients(
            names, to_columns.reshape(len(names), -1), np.tile(self._columns, len(labels))
        )

    def _margins(self, gradient: Array) -> Array:
        """Return the gradient of each observed outcome's lead over each of the others."""
        with_first = np.concatenate([0 * gradient[:1], gradient])
        outcomes, rows = np.nonzero(self.fits.y[:, 0])
        return np.asarray(with_first[outcomes, rows] - with_first[:, rows]).reshape(
            -1, with_first.shape[2]
        )

    def curves(self, random_effects: RandomEffects = False) -> Curves:
        return MultinomialCurves(self.data.family, self.categories)

    def to_statsmodels(self, dispersion: str | None) -> Any:
        return self._as_statsmodels(dispersion, np.flatnonzero(~self.solution.space.aliased))

    def detail(self, before: Refit, after: Refit, rows: Array) -> str:
        # A chi-square distance between the two fits, for each category.
        old, new = before.probabilities, after.probabilities
        moves = ((new - old) ** 2 / (old + new + _LEAST_PROBABILITY)) @ self.counts[rows]
        return f", most of all for category {quoted(self.data.labels[int(np.argmax(moves))])}"
