"""Simulated tables, refitted and measured a block at a time."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._newton import fitted_coordinates, maximise
from logitgof.binomial.fitting._observed import rough_start
from logitgof.binomial.fitting._separation import fit_tables, split_in_chunks
from logitgof.binomial.model._links import Logit
from logitgof.binomial.model._model import Model
from logitgof.binomial.nulls._draws import TableSampler
from logitgof.binomial.nulls._integer_design import integer_design
from logitgof.core._types import Array

Measure = Callable[[Fits], Array]
_MOST_GROUPS_TO_SHARE_FITS = 64


class Replicates:
    """A simulation task: draw tables from `probabilities`, refit `model`, and apply `measure`.

    The measure's last axis runs over tables. A table that separation leaves without degrees
    of freedom gets the value `exhausted`, which has the measure's other axes.
    """

    def __init__(
        self, model: Model, probabilities: Array, measure: Measure, exhausted: Array
    ) -> None:
        self._model, self._measure, self._exhausted = model, measure, exhausted
        self._sampler = TableSampler(model.trials, probabilities)
        self._start = _central_fit(model, (model.trials * probabilities)[:, None])
        self._key = _sufficient_key(model)

    @property
    def width(self) -> int:
        """How many values a replicate holds at once."""
        return len(self._model.trials) * max(1, self._model.space.rank // 4)

    def __call__(self, generator: np.random.Generator, size: int) -> tuple[Array, int]:
        """Return the measured values, and how many tables were separated."""
        model, y = self._model, self._sampler.draw(generator, size)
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
        values, separated = np.repeat(self._exhausted[..., None], size, axis=-1), 0
        for tables, kept, fits in parts:
            separated += 0 if kept.all() else len(tables)
            if fits.model.df:
                with np.errstate(all="ignore"):
                    values[..., tables] = self._measure(fits)
        return values, separated


def _central_fit(model: Model, expected: Array) -> Array:
    """Fit the expected counts, drawn in from 0 and n so that the maximum is finite."""
    counts = np.clip(expected, 1e-3, model.trials[:, None] - 1e-3)
    return maximise(model, counts, rough_start(model, counts))


def _sufficient_key(model: Model) -> Array | None:
    """Return weights that turn a table into one number, equal only for tables with equal fits."""
    if model.link is not Logit or len(model.trials) > _MOST_GROUPS_TO_SHARE_FITS:
        return None
    rows = integer_design(model)
    if rows is None:
        return None
    strides = np.cumprod([1.0, *(model.trials @ np.abs(rows) + 1)])
    return np.asarray(rows @ strides[:-1]) if strides[-1] < 2**52 else None
