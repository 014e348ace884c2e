"""Rao's score statistic for every candidate, on one table or on many at once.

For added columns Z, the model's basis X and weights W, the score is Z'(gain × error), and its
covariance given the fit is Z'WZ - Z'WX (X'WX)⁻¹ X'WZ.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import Fits, Scores
from logitgof.models.binomial.scores._link_terms import LinkTerm
from logitgof.numerics import cholesky
from logitgof.verdict import Candidate, Excess, Index, Joint, Moments, Spans, TermScores, rao

# Values in a piece of the columns that stays in the cache (2 MB), and in all the products that
# are worth holding for a block of tables (130 MB).
_VALUES_PER_CHUNK = 2**18
_MOST_VALUES_HELD = 2**24
# A smaller piece would not repay the calls that make its columns.
_FEWEST_GROUPS_PER_CHUNK = 1024


class _Products(NamedTuple):
    """A model's `columns`, and for each width the products of those within one term."""

    model: BinomialGlm
    columns: Array
    pairs: list[Array]


class Candidates:
    """The `fixed` candidates, whose columns do not depend on the fit, and then the link's."""

    def __init__(self, fixed: Sequence[Candidate], links: Sequence[LinkTerm]) -> None:
        self.fixed = list(fixed)
        self.links = links
        self.candidates = self.fixed + [link.candidate for link in links]
        self.spans = Spans([term.width for term in self.candidates])
        self.fixed_spans = Spans([term.width for term in self.fixed])
        self.pairs = sum(term.width * (term.width + 1) // 2 for term in self.fixed)
        self._cached_products: _Products | None = None
        self._cached_columns: tuple[BinomialGlm, Array] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_cached_products": None, "_cached_columns": None}

    def columns(self, term: int, fits: Fits, groups: Index) -> Array:
        """Return one term's values on the first table, as (width, groups)."""
        places = fits.model.places
        if columns := self.candidates[term].columns:
            return columns(groups if places is None else places[groups])
        return self.links[term - len(self.fixed)].columns(fits, groups)[..., 0]

    def fixed_columns(self, fits: Fits) -> Array:
        """Return all the fixed terms' values, which are kept while the model stays the same."""
        if self._cached_columns is None or self._cached_columns[0] is not fits.model:
            by_term = [self.columns(term, fits, slice(None)) for term in range(len(self.fixed))]
            self._cached_columns = fits.model, np.vstack([np.zeros((0, len(fits.y))), *by_term])
        return self._cached_columns[1]

    def scores(self, fits: Fits) -> TermScores:
        groups, count = fits.y.shape
        statistic_and_df = np.zeros((2, len(self.candidates), count))
        if groups * (self.fixed_spans.width + self.pairs) > _MOST_VALUES_HELD:
            for table in range(count):
                only_table = slice(table, table + 1)
                statistic_and_df[..., only_table] = TableScores(
                    self, fits.take(only_table)
                ).joint.scores
            return TermScores(*statistic_and_df)
        if self.fixed:
            statistic_and_df[:, : len(self.fixed)] = self._fixed_scores(fits)
        for row, link in enumerate(self.links, len(self.fixed)):
            z = Scores(
                fits, [fits.times_gain(column) for column in link.columns(fits, slice(None))]
            ).z
            statistic_and_df[:, row] = np.nansum(z * z, axis=0), np.sum(~np.isnan(z), axis=0)
        return TermScores(*statistic_and_df)

    def _fixed_scores(self, fits: Fits) -> Array:
        """Return the fixed terms' statistics and df, as (2, terms, tables)."""
        products = self._products(fits)
        z = products.columns
        weight = fits.weight
        groups, count = fits.y.shape
        score = z @ fits.times_gain(fits.error)
        # Z'WX for all the tables in one product, and then L⁻¹X'WZ.
        weighted_basis = np.ascontiguousarray(fits.model.basis.T)[:, None, :] * weight.T
        cross_products = (z @ weighted_basis.reshape(-1, groups).T).reshape(len(z), -1, count)
        explained = cholesky.forward(fits.root, cross_products)
        statistic_and_df = np.empty((2, len(self.fixed), count))
        # Terms of one width go together. Axes: a term's columns i and j, the term c, the model's
        # coordinate p, and the table b.
        for (terms, columns), pairs in zip(
            self.fixed_spans.by_width(), products.pairs, strict=True
        ):
            width = len(columns)
            terms_explained = explained[columns]
            covariance = np.zeros((width, width, len(terms), count))
            covariance[np.tril_indices(width)] = (pairs @ weight).reshape(-1, len(terms), count)
            given_fit = covariance - np.einsum("icpb,jcpb->ijcb", terms_explained, terms_explained)
            variance = np.einsum("ii...->i...", covariance)
            statistic_and_df[:, terms] = rao(Moments(score[columns], variance, given_fit))
        return statistic_and_df

    def _products(self, fits: Fits) -> _Products:
        products = self._cached_products
        if products is None or products.model is not fits.model:
            z = self.fixed_columns(fits)
            pairs = []
            for _, columns in self.fixed_spans.by_width():
                i, j = np.tril_indices(len(columns))
                pairs.append(z[columns[i].ravel()] * z[columns[j].ravel()])
            self._cached_products = products = _Products(fits.model, z, pairs)
        return products


class TableScores:
    """All the terms' scores on one table. Groups are taken in pieces, to bound the memory."""

    def __init__(self, terms: Candidates, fits: Fits) -> None:
        self.terms = terms
        self.fits = fits
        rank = fits.model.space.rank
        size = terms.spans.width
        gram = np.zeros((rank + size, rank + size))
        score = np.zeros(rank + size)
        errors = fits.times_gain(fits.error)[:, 0]
        for groups in self._pieces():
            by_term = [terms.columns(term, fits, groups) for term in range(len(terms.candidates))]
            columns = np.vstack([fits.model.basis[groups].T, *by_term])
            score += columns @ errors[groups]
            # Scaled in place by √W, the columns give [X Z]'W[X Z] in one symmetric product.
            columns *= np.sqrt(fits.weight[groups, 0])
            gram += columns @ columns.T
        explained = cholesky.forward(fits.root, gram[:rank, rank:])
        # The coefficients of each added column's regression on the model's.
        self._on_model = cholesky.backward(fits.root, explained).T
        covariance = gram[rank:, rank:]
        # The model's own scores are 0 but for the fit's last digits, which this takes out.
        score = score[rank:] - self._on_model @ score[:rank]
        moments = Moments(score, np.diag(covariance), covariance - explained.T @ explained)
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
        """Three sums over the groups for each term, as (terms, 3).

        With the squared lengths s of `_squared_lengths`, they are Σ s² times the fourth moment of a
        group's rare outcomes, Σ s² times its fourth cumulant, and Σ s times its weighted leverage.
        """
        fits = self.fits
        fourth_moment = fits.weight * fits.gain**2
        fourth_cumulant = fourth_moment * (1 - 6 * fits.variance / fits.n)
        fourth_order = np.hstack([fourth_moment, fourth_cumulant])
        weighted_leverage = fits.weight**2 * fits.predictor_variance / fits.n
        by_piece = (
            [np.square(lengths) @ fourth_order[groups], lengths @ weighted_leverage[groups]]
            for groups, lengths in self._squared_lengths()
        )
        return np.asarray(sum(map(np.hstack, by_piece)))

    def shares(self, weights: Array) -> Array:
        """Return each group's share in the terms."""
        df = np.maximum(self.joint.scores.df[:, 0], 1)
        by_piece = [(weights[: len(df)] / df) @ lengths for _, lengths in self._squared_lengths()]
        return np.asarray(np.concatenate(by_piece) * self.fits.weight[:, 0])

    def _squared_lengths(self) -> Iterator[tuple[slice, Array]]:
        """Yield the squared length of each term's standardised columns, less the model's part."""
        spans = self.terms.spans
        whitener = self.joint.whitener
        on_model = whitener @ self._on_model
        for groups in self._pieces():
            # This is minus what the model leaves of each column, which is then squared in place.
            remainders = on_model @ self.fits.model.basis[groups].T
            for term in range(len(self.terms.candidates)):
                span = spans[term]
                columns = self.terms.columns(term, self.fits, groups)
                remainders[span] -= whitener[span, span] @ columns
            yield groups, spans.totals(np.square(remainders, out=remainders))

    def _pieces(self) -> Iterator[slice]:
        size = max(_FEWEST_GROUPS_PER_CHUNK, _VALUES_PER_CHUNK // max(self.terms.spans.width, 1))
        return (slice(first, first + size) for first in range(0, len(self.fits.y), size))
