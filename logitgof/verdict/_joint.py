"""Scores as Rao statistics: one candidate at a time, and all of them with their joint law."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from logitgof.core import Array

# A column is aliased if this share of its variance is all that the others leave. Sums of
# squares carry about 16 digits, so this is well clear of rounding.
ALIASED = 1e-9
# On more tables than this, np.add.reduceat is slower by far than a sum for each term.
_MANY_TABLES = 100


class TermScores(NamedTuple):
    """Each term's statistic and df, as (terms, tables)."""

    statistic: Array
    df: Array


class Moments(NamedTuple):
    """The scores, their `variance` with nothing estimated, and their covariance given the fit."""

    score: Array
    variance: Array
    covariance: Array


class JointScores(NamedTuple):
    """The candidates' `score` and its `covariance`, given the fit.

    `information` is how fast the score falls as the coefficients rise, and `scale` is each
    column's information with nothing estimated.
    """

    score: Array
    covariance: Array
    information: Array
    scale: Array


class Spans:
    """Where each term's columns lie among those of all the terms."""

    def __init__(self, widths: Sequence[int]) -> None:
        self.starts = np.cumsum([0, *widths])
        self.width = int(self.starts[-1])

    def __getitem__(self, term: int) -> slice:
        return slice(self.starts[term], self.starts[term + 1])

    def totals(self, values: Array) -> Array:
        """Sum a value for each column within each term."""
        if values.size > _MANY_TABLES * len(values):
            return np.array(
                [values[start:stop].sum(axis=0) for start, stop in pairwise(self.starts)]
            )
        return np.add.reduceat(values, self.starts[:-1]) if len(values) else values

    def by_width(self) -> Iterator[tuple[Array, Array]]:
        """Yield the terms of each width, and their columns as (width, terms)."""
        widths = np.diff(self.starts)
        for width in np.unique(widths):
            (terms,) = np.nonzero(widths == width)
            yield terms, self.starts[terms] + np.arange(width)[:, None]


class Joint:
    """All the terms' scores on one table."""

    def __init__(self, spans: Spans, moments: Moments) -> None:
        self.spans = spans
        self.covariance = moments.covariance
        self._moments = moments

    def as_scores(self, information: Array | None = None) -> JointScores:
        """Under a true likelihood the `information` is the covariance itself."""
        score, scale, covariance = self._moments
        return JointScores(
            score, covariance, covariance if information is None else information, scale
        )

    @cached_property
    def scores(self) -> TermScores:
        is_new = np.asarray(self.whitener.any(axis=1), dtype=float)
        return TermScores(*(self.spans.totals(values)[:, None] for values in (self.z**2, is_new)))

    @cached_property
    def z(self) -> Array:
        """A standard normal score for each column, uncorrelated within a term; 0 if aliased."""
        return np.asarray(self.whitener @ self._moments.score)

    @cached_property
    def correlation(self) -> Array:
        return np.asarray(self.whitener @ self._moments.covariance @ self.whitener.T)

    @cached_property
    def whitener(self) -> Array:
        """The block-diagonal matrix that turns the scores into `z`."""
        variance, covariance = self._moments.variance, self._moments.covariance
        whitener = np.zeros_like(covariance)
        for _, columns in self.spans.by_width():
            # Standardising unit scores gives the matrix itself. Axes: (width, width, terms).
            block = columns[:, None], columns[None]
            units = np.broadcast_to(np.eye(len(columns))[..., None], covariance[block].shape)
            unit_moments = Moments(units, variance[columns][:, None], covariance[block][:, :, None])
            whitener[block], _ = standardised(unit_moments)
        return whitener


def grams_by_width(spans: Spans, values: Array) -> list[Array]:
    """Return each term's products of (tables, columns, rows) values, in the order of `by_width`."""
    grams = []
    for _, columns in spans.by_width():
        by_term = values[:, columns.T]  # (tables, terms, width, rows)
        # Each product has the axes (width, width, terms, tables).
        grams.append((by_term @ by_term.swapaxes(2, 3)).transpose(2, 3, 1, 0))
    return grams


def rao(moments: Moments) -> TermScores:
    """Return Rao's (1948) U'V⁻U for the columns on the first axis, at each entry of the others.

    Only the covariance's lower triangle is read, and it is overwritten.
    """
    z, is_new = standardised(moments)
    return TermScores(np.sum(z * z, axis=0), is_new.sum(axis=0))


def standardised(moments: Moments) -> tuple[Array, Array]:
    """Return z = L⁻¹U for V = L L', and which columns are new.

    This is Cholesky's method, dropping any column that the model and the earlier ones explain.
    """
    z = np.array(moments.score)
    covariance = moments.covariance
    is_new = np.zeros(moments.variance.shape, dtype=bool)
    for j in range(len(z)):
        is_new[j] = covariance[j, j] > ALIASED * moments.variance[j]
        scale = np.where(is_new[j], covariance[j, j], np.inf) ** -0.5
        column = covariance[j + 1 :, j] * scale
        z[j] *= scale
        z[j + 1 :] -= column * z[j]
        covariance[j + 1 :, j + 1 :] -= column[:, None] * column
    return z, is_new
