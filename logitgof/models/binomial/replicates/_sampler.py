"""The draws of a seeded simulation, refitted a block at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.models import Logit
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import (
    fit_tables,
    fitted_coordinates,
    maximise,
    rough_start,
    split_in_chunks,
)
from logitgof.models.binomial.laws import integer_design
from logitgof.models.binomial.replicates._draws import TableSampler
from logitgof.resampling import Part

# Only tables of few groups often have equal sufficient statistics.
_MOST_GROUPS_TO_SHARE_FITS = 64
# Expected counts are kept this far from 0 and n, so that their maximum is finite.
_LEAST_COUNT = 1e-3
# Whole numbers below this are exact in double precision.
_LARGEST_KEY = 2**52


class BinomialSampler:
    """Draws tables from `probabilities`, and refits `model` to each."""

    def __init__(self, model: BinomialGlm, probabilities: Array) -> None:
        self._model = model
        self._tables = TableSampler(model.trials, probabilities)
        self._start = _central_fit(model, (model.trials * probabilities)[:, None])
        self._key_weights = _sufficient_key(model)
        # The values that one table takes in memory, by which a simulation sizes its blocks.
        self.width = self.study_width = len(model.trials) * max(1, model.space.rank // 4)

    def parts(self, generator: np.random.Generator, size: int) -> Iterator[Part]:
        """Yield together the tables that have the same separated groups, which are set aside."""
        y = self._tables.draw(generator, size)
        if self._key_weights is None:
            pieces = fit_tables(self._model, y, self._start)
        else:
            y = y.astype(float, copy=False)
            pieces = split_in_chunks(
                self._model, y, self._shared_coordinates(y, self._key_weights @ y)
            )
        for tables, kept, fits in pieces:
            yield Part(tables, fits if fits.model.df else None, not kept.all())

    study_parts = parts

    def _shared_coordinates(self, y: Array, keys: Array) -> Array:
        """Return each table's fitted coordinates, from one fit for all the tables with its key."""
        codes = pd.factorize(keys)[0]
        table_by_code = np.empty(codes.max() + 1, dtype=np.intp)
        table_by_code[codes] = np.arange(len(codes))
        start = self._model.coordinates(self._start)
        coordinates = fitted_coordinates(self._model, y.take(table_by_code, axis=1), start)
        return np.asarray(coordinates.take(codes, axis=1))


def _central_fit(model: BinomialGlm, expected: Array) -> Array:
    """Return the predictors that fit the expected counts, from which every refit starts."""
    counts = np.clip(expected, _LEAST_COUNT, model.trials[:, None] - _LEAST_COUNT)
    return maximise(model, counts, rough_start(model, counts))


def _sufficient_key(model: BinomialGlm) -> Array | None:
    """Return weights that turn a table into one number, equal only for tables with equal fits."""
    if model.link is not Logit or len(model.trials) > _MOST_GROUPS_TO_SHARE_FITS:
        return None
    rows = integer_design(model)
    if rows is None:
        return None
    # The sufficient statistics are the digits of the key, and each one's range is its base.
    strides = np.cumprod([1.0, *(model.trials @ np.abs(rows) + 1)])
    return np.asarray(rows @ strides[:-1]) if strides[-1] < _LARGEST_KEY else None
