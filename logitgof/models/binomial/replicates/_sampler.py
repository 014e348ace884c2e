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

_MOST_GROUPS_TO_SHARE_FITS = 64


class BinomialSampler:
    """Draws tables from `probabilities`, and refits `model` to each."""

    def __init__(self, model: BinomialGlm, probabilities: Array) -> None:
        self._model, self._tables = model, TableSampler(model.trials, probabilities)
        self._start = _central_fit(model, (model.trials * probabilities)[:, None])
        self._key = _sufficient_key(model)
        self.width = self.study_width = len(model.trials) * max(1, model.space.rank // 4)

    def parts(self, generator: np.random.Generator, size: int) -> Iterator[Part]:
        """Yield together the tables that have the same separated groups, which are set aside."""
        model, y = self._model, self._tables.draw(generator, size)
        if self._key is None:
            parts = fit_tables(model, y, self._start)
        else:
            y = y.astype(float, copy=False)
            codes = pd.factorize(self._key @ y)[0]
            examples = np.empty(codes.max() + 1, dtype=np.intp)
            examples[codes] = np.arange(size)
            start = model.coordinates(self._start)
            fitted = fitted_coordinates(model, y.take(examples, axis=1), start)
            parts = split_in_chunks(model, y, fitted.take(codes, axis=1))
        for tables, kept, fits in parts:
            yield Part(tables, fits if fits.model.df else None, not kept.all())

    study_parts = parts


def _central_fit(model: BinomialGlm, expected: Array) -> Array:
    """Fit the expected counts, drawn in from 0 and n so that the maximum is finite."""
    counts = np.clip(expected, 1e-3, model.trials[:, None] - 1e-3)
    return maximise(model, counts, rough_start(model, counts))


def _sufficient_key(model: BinomialGlm) -> Array | None:
    """Return weights that turn a table into one number, equal only for tables with equal fits."""
    if model.link is not Logit or len(model.trials) > _MOST_GROUPS_TO_SHARE_FITS:
        return None
    rows = integer_design(model)
    if rows is None:
        return None
    strides = np.cumprod([1.0, *(model.trials @ np.abs(rows) + 1)])
    return np.asarray(rows @ strides[:-1]) if strides[-1] < 2**52 else None
