"""Rao's score statistic for every candidate, on one table or on many at once."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import Fits, Scores
from logitgof.models.binomial.scores._link_terms import LinkTerm
from logitgof.numerics import cholesky
from logitgof.verdict import Candidate, Excess, Joint, Moments, Spans, TermScores, rao

# Values in a piece of the columns that stays in the cache (2 MB), and in all the products that
# are worth holding for a block of tables (130 MB).
_VALUES_PER_CHUNK = 2**18
_MOST_VALUES_HELD = 2**24


class _Products(NamedTuple):
    """A model's `columns`, and for each width the products of those within one term."""

    model: BinomialGlm
    columns: Array
    pairs: list[Array]


class Candidates:
    """The `fixed` candidates, whose columns do not depend on the fit, and then the link's."""

    def __init__(self, fixed: Sequence[Candidate], links: Sequence[LinkTerm]) -> None:
        self.fixed, self.links = list(fixed), links
        self.candidates = self.fixed + [link.candidate for link in links]
        self.spans = Spans([term.width for term in self.candidates])
        self.fixed_spans = Spans([term.width for term in self.fixed])
        self.pairs = sum(term.width * (term.width + 1) // 2 for term in self.fixed)
        self._held: _Products | None = None
        self._columns: tuple[BinomialGlm, Array] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_held": None, "_columns": None}

    def columns(self, term: int, fits: Fits, groups: slice) -> Array:
        """Return one term's values on the first table, as (width, groups)."""
        places = fits.model.places
        if columns := self.candidates[term].columns:
            return columns(groups if places is None else places[groups])
        return self.links[term - len(self.fixed)].columns(fits, groups)[..., 0]

    def fixed_columns(self, fits: Fits) -> Array:
        """Return all the fixed terms' values, which are kept while the model stays the same."""
        if self._columns is None or self._columns[0] is not fits.model:
            own = [self.columns(j, fits, slice(None)) for j in range(len(self.fixed))]
            self._columns = fits.model, np.vstack([np.zeros((0, len(fits.y))), *own])
        return self._columns[1]

    def scores(self, fits: Fits) -> TermScores:
        groups, count = fits.y.shape
        found = np.zeros((2, len(self.candidates), count))
        if groups * (self.fixed_spans.width + self.pairs) > _MOST_VALUES_HELD:
            for table in range(count):
                one = slice(table, table + 1)
                found[..., one] = TableScores(self, fits.take(one)).joint.scores
            return TermScores(*found)
        if self.fixed:
            found[:, : len(self.fixed)] = self._fixed_scores(fits)
        for row, link in enumerate(self.links, len(self.fixed)):
            z = Scores(fits, [fits.gained(one) for one in link.columns(fits, slice(None))]).z
            found[:, row] = np.nansum(z * z, axis=0), np.sum(~np.isnan(z), axis=0)
        return TermScores(*found)

    def _fixed_scores(self, fits: Fits) -> Array:
        held, basis = self._products(fits), fits.model.basis
        z, weight, (groups, count) = held.columns, fits.weight, fits.y.shape
        score = z @ fits.gained(fits.error)
        weighted = np.ascontiguousarray(basis.T)[:, None, :] * weight.T
        cross_products = (z @ weighted.reshape(-1, groups).T).reshape(len(z), -1, count)
        explained = cholesky.forward(fits.root, cross_products)
        found = np.empty((2, len(self.fixed), count))
        for (terms, columns), pairs in zip(self.fixed_spans.by_width(), held.pairs, strict=True):
            width, own = len(columns), explained[columns]
            whole = np.zeros((width, width, len(terms), count))
            whole[np.tril_indices(width)] = (pairs @ weight).reshape(-1, len(terms), count)
            rest = whole - np.einsum("icpb,jcpb->ijcb", own, own)
            found[:, terms] = rao(Moments(score[columns], np.einsum("ii...->i...", whole), rest))
        return found

    def _products(self, fits: Fits) -> _Products:
        held = self._held
        if held is None or held.model is not fits.model:
            z, pairs = self.fixed_columns(fits), []
            for _, columns in self.fixed_spans.by_width():
                below, left = np.tril_indices(len(columns))
                pairs.append(z[columns[below].ravel()] * z[columns[left].ravel()])
            self._held = held = _Products(fits.model, z, pairs)
        return held


class TableScores:
    """All the terms' scores on one table. Groups are taken in pieces, to bound the memory."""

    def __init__(self, terms: Candidates, fits: Fits) -> None:
        self.terms, self.fits = terms, fits
        rank, size = fits.model.space.rank, terms.spans.width
        gram, score = np.zeros((rank + size, rank + size)), np.zeros(rank + size)
        errors = fits.gained(fits.error)[:, 0]
        for groups in self._pieces():
            own = [terms.columns(term, fits, groups) for term in range(len(terms.candidates))]
            columns = np.vstack([fits.model.basis[groups].T, *own])
            score += columns @ errors[groups]
            columns *= np.sqrt(fits.weight[groups, 0])
            gram += columns @ columns.T
        explained = cholesky.forward(fits.root, gram[:rank, rank:])
        self._on_model = cholesky.backward(fits.root, explained).T
        whole = gram[rank:, rank:]
        # The model's own scores are 0 but for the fit's last digits, which this takes out.
        score = score[rank:] - self._on_model @ score[:rank]
        moments = Moments(score, np.diag(whole), whole - explained.T @ explained)
        self.joint = Joint(terms.spans, moments)

    @property
    def fourth_moments(self) -> Array:
        """Each term's sum over the groups, as in Lyapunov's ratio."""
        return np.asarray(self._sums[:, 0])

    @property
    def excess(self) -> Excess:
        """A trial's leverage in the model adds to a mean, and its fourth cumulant to a variance."""
        df = np.maximum(self.joint.scores.df[:, 0], 1)
        return Excess(self._sums[:, 2] / df, self._sums[:, 1] / (2 * df))

    @cached_property
    def _sums(self) -> Array:
        fits = self.fits
        plain = fits.weight * fits.gain**2
        both = np.hstack([plain, plain * (1 - 6 * fits.variance / fits.n)])
        pulled = fits.weight**2 * fits.predictor_variance / fits.n
        parts = ([np.square(own) @ both[some], own @ pulled[some]] for some, own in self._lengths())
        return np.asarray(sum(map(np.hstack, parts)))

    def shares(self, weights: Array) -> Array:
        """Return each group's share in the terms."""
        df = np.maximum(self.joint.scores.df[:, 0], 1)
        parts = [(weights[: len(df)] / df) @ own for _, own in self._lengths()]
        return np.asarray(np.concatenate(parts) * self.fits.weight[:, 0])

    def _lengths(self) -> Iterator[tuple[slice, Array]]:
        """Yield the squared length of each term's standardised columns, less the model's part."""
        spans, whitener = self.terms.spans, self.joint.whitener
        along = whitener @ self._on_model
        for groups in self._pieces():
            found = along @ self.fits.model.basis[groups].T
            for term in range(len(self.terms.candidates)):
                own, columns = spans[term], self.terms.columns(term, self.fits, groups)
                found[own] -= whitener[own, own] @ columns
            yield groups, spans.totals(np.square(found, out=found))

    def _pieces(self) -> Iterator[slice]:
        size = max(1024, _VALUES_PER_CHUNK // max(self.terms.spans.width, 1))
        return (slice(first, first + size) for first in range(0, len(self.fits.y), size))
