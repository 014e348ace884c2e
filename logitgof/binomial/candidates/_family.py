"""Rao's score statistic for every candidate, on many tables at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from logitgof.binomial.candidates._link_terms import LinkTerm
from logitgof.binomial.candidates._listing import Candidate
from logitgof.binomial.fitting import _cholesky
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._scores import Scores
from logitgof.binomial.model._model import Model
from logitgof.core._types import Array

DISPERSION = Candidate("dispersion", "dispersion")
_ALIASED = 1e-9
_VALUES_PER_CHUNK = 2**18
_MOST_VALUES_HELD = 2**24


class Family:
    """The `fixed` candidates, whose columns do not depend on the fit, and then the link's."""

    def __init__(
        self, fixed: Sequence[Candidate], links: Sequence[LinkTerm], has_dispersion: bool
    ) -> None:
        self.fixed, self.links, self.has_dispersion = list(fixed), links, has_dispersion
        self.terms = self.fixed + [link.candidate for link in links]
        self.candidates = self.terms + [DISPERSION] * has_dispersion
        self.starts = np.cumsum([0, *(term.width for term in self.terms)])
        self.fixed_width = int(self.starts[len(self.fixed)])
        self.pairs = sum(term.width * (term.width + 1) // 2 for term in self.fixed)
        self._held: tuple[Model, Array, list[Array]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": None}

    def scores(self, fits: Fits) -> tuple[Array, Array]:
        """Return each term's statistic and df, as (terms, B)."""
        (groups, count), statistics = fits.y.shape, np.zeros((2, len(self.terms), fits.y.shape[1]))
        if groups * (self.fixed_width + self.pairs) > _MOST_VALUES_HELD:
            for table in range(count):
                joint = Joint(self, fits.take(slice(table, table + 1)))
                statistics[..., table] = joint.statistics, joint.df
            return statistics[0], statistics[1]
        if self.fixed:
            statistics[:, : len(self.fixed)] = self._fixed_scores(fits)
        for row, link in enumerate(self.links, len(self.fixed)):
            z = Scores(fits, [fits.gained(one) for one in link.columns(fits, slice(None))]).z
            statistics[:, row] = np.nansum(z * z, axis=0), np.sum(~np.isnan(z), axis=0)
        return statistics[0], statistics[1]

    def columns(self, model: Model, groups: slice) -> list[Array]:
        rows = groups if model.places is None else model.places[groups]
        return [term.columns(rows) for term in self.fixed if term.columns]

    def by_width(self, count: int) -> Iterator[tuple[Array, Array]]:
        """Of the first `count` terms, yield those of each width, and their columns."""
        widths = np.diff(self.starts[: count + 1])
        for width in np.unique(widths):
            (terms,) = np.nonzero(widths == width)
            yield terms, self.starts[terms] + np.arange(width)[:, None]

    def _fixed_scores(self, fits: Fits) -> Array:
        (z, products), basis = self._products(fits.model), fits.model.basis
        weight, (groups, count) = fits.weight, fits.y.shape
        score = z @ fits.gained(fits.error)
        weighted = np.ascontiguousarray(basis.T)[:, None, :] * weight.T
        crossed = (z @ weighted.reshape(-1, groups).T).reshape(len(z), -1, count)
        explained = _cholesky.forward(fits.root, crossed)
        found = np.empty((2, len(self.fixed), count))
        for (terms, columns), pairs in zip(self.by_width(len(self.fixed)), products, strict=True):
            width, own = len(columns), explained[columns]
            whole = np.zeros((width, width, len(terms), count))
            whole[np.tril_indices(width)] = (pairs @ weight).reshape(-1, len(terms), count)
            rest = whole - np.einsum("icpb,jcpb->ijcb", own, own)
            units, is_new = _standardised(rest, np.einsum("ii...->i...", whole), score[columns])
            found[:, terms] = np.sum(units * units, axis=0), is_new.sum(axis=0)
        return found

    def _products(self, model: Model) -> tuple[Array, list[Array]]:
        """Return the columns, and for each width the products of those within one term."""
        held = self._held
        if held is None or held[0] is not model:
            z, products = np.vstack(self.columns(model, slice(None))), []
            for _, columns in self.by_width(len(self.fixed)):
                below, left = np.tril_indices(len(columns))
                products.append(z[columns[below].ravel()] * z[columns[left].ravel()])
            self._held = held = model, z, products
        return held[1], held[2]


@dataclass(frozen=True)
class Joint:
    """All the terms' scores on one table, with their joint law. Groups are taken in pieces."""

    family: Family
    fits: Fits

    @cached_property
    def statistics(self) -> Array:
        return self.by_term(self.z**2)

    @cached_property
    def df(self) -> Array:
        return self.by_term(np.asarray(self._whitener.any(axis=1), dtype=float))

    @cached_property
    def z(self) -> Array:
        """A standard normal score for each column, uncorrelated within a term; 0 if aliased."""
        return np.asarray(self._whitener @ self._moments[0])

    @cached_property
    def correlation(self) -> Array:
        return np.asarray(self._whitener @ self._moments[2] @ self._whitener.T)

    def by_term(self, values: Array) -> Array:
        return np.add.reduceat(values, self.family.starts[:-1]) if len(values) else values

    def directions(self, terms: Sequence[int]) -> Iterator[tuple[slice, list[Array]]]:
        """Yield pieces of each term's standardised columns, with the model's part taken out."""
        spans = [slice(*self.family.starts[term : term + 2]) for term in terms]
        along = [self._whitener[span] @ self._moments[3] for span in spans]
        for groups in self._pieces():
            basis, found = self.fits.model.basis[groups].T, []
            for term, span, part in zip(terms, spans, along, strict=True):
                found.append(self._whitener[span, span] @ self._term(term, groups) - part @ basis)
            yield groups, found

    def _pieces(self) -> Iterator[slice]:
        size = max(1024, _VALUES_PER_CHUNK // max(self.family.starts[-1], 1))
        return (slice(first, first + size) for first in range(0, len(self.fits.y), size))

    def _term(self, term: int, groups: slice) -> Array:
        family, places = self.family, self.fits.model.places
        if columns := family.terms[term].columns:
            return columns(groups if places is None else places[groups])
        return family.links[term - len(family.fixed)].columns(self.fits, groups)[..., 0]

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array, Array]:
        """The scores, their variances, their covariance given the fit, and the regression on it."""
        fits, rank, size = self.fits, self.fits.model.space.rank, self.family.starts[-1]
        gram, score = np.zeros((rank + size, rank + size)), np.zeros(rank + size)
        errors = fits.gained(fits.error)[:, 0]
        for groups in self._pieces():
            terms = [self._term(term, groups) for term in range(len(self.family.terms))]
            columns = np.vstack([fits.model.basis[groups].T, *terms])
            score += columns @ errors[groups]
            columns *= np.sqrt(fits.weight[groups, 0])
            gram += columns @ columns.T
        explained = _cholesky.forward(fits.root, gram[:rank, rank:])
        regression = _cholesky.backward(fits.root, explained).T
        whole = gram[rank:, rank:]
        rest = whole - explained.T @ explained
        return score[rank:] - regression @ score[:rank], np.diag(whole), rest, regression

    @cached_property
    def _whitener(self) -> Array:
        _, variances, covariance, _ = self._moments
        whitener = np.zeros_like(covariance)
        for _, columns in self.family.by_width(len(self.family.terms)):
            block = columns[:, None], columns[None]
            units = np.broadcast_to(np.eye(len(columns))[..., None], covariance[block].shape)
            found = _standardised(covariance[block][:, :, None], variances[columns][:, None], units)
            whitener[block] = found[0]
        return whitener


def _standardised(covariance: Array, variances: Array, scores: Array) -> tuple[Array, Array]:
    """Take the columns in turn, dropping any that the model and the earlier ones explain."""
    units, is_new = np.array(scores), np.zeros(variances.shape, dtype=bool)
    for j in range(len(units)):
        is_new[j] = covariance[j, j] > _ALIASED * variances[j]
        scale = np.where(is_new[j], covariance[j, j], np.inf) ** -0.5
        column = covariance[j + 1 :, j] * scale
        units[j] *= scale
        units[j + 1 :] -= column * units[j]
        covariance[j + 1 :, j + 1 :] -= column[:, None] * column
    return units, is_new
