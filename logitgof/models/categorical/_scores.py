"""Rao's statistic for every candidate of an ordinal or multinomial model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from logitgof.core import Array
from logitgof.inputs.sources import Rows
from logitgof.models.categorical.fitting import (
    Block,
    CategoryFits,
    Family,
    cross_information,
    score_vector,
)
from logitgof.numerics import cholesky, solved
from logitgof.verdict import (
    ALIASED,
    WRONG_LINK,
    Candidate,
    Covariate,
    Evidence,
    Index,
    Joint,
    JointLimit,
    Kind,
    Moments,
    Spans,
    TermScores,
    VerdictAnalysis,
    favouring_squares,
    rao,
)

# Values in a piece of the columns, for one table: 16 MB.
_VALUES_PER_PIECE = 2**21
# A column is aliased if this little of its mean square is left, as where a cell is separated.
_SEPARATED = 1e-6
NON_PARALLEL = Kind("non-parallel", 2.0, "slopes that are not parallel", 3, is_drawn=True)
SQUARED_PREDICTORS = Candidate(WRONG_LINK, "squared linear predictors", width=1)


def with_patterns(terms: Sequence[Candidate], family: Family) -> list[Candidate]:
    """Let each term enter as the model's own do."""
    copies = len(family.pattern)
    return [
        replace(
            favouring_squares(term),
            pattern=family.pattern,
            width=term.width * copies,
        )
        for term in terms
    ]


def non_parallel(
    rows: Rows, covariates: Sequence[Covariate], predictors: int
) -> Iterator[Candidate]:
    """For each covariate: a slope at each threshold, and one that drifts along them."""
    forms = {"by threshold": np.eye(predictors)[1:]}
    if predictors > 2:
        forms["drifting over thresholds"] = np.linspace(-1, 1, predictors)[None]
    for covariate in covariates:
        if (term := covariate.term) and not term.is_nominal:
            values = rows.design[:, term.columns.start : term.columns.stop].T
            columns = partial(_centred, values, values.mean(axis=1, keepdims=True))
            for words, pattern in forms.items():
                name, width = f"{term.name} {words}", len(values) * len(pattern)
                yield Candidate(
                    NON_PARALLEL, name, (covariate.name,), 1, width, columns, None, pattern
                )


def _centred(values: Array, centres: Array, rows: Index) -> Array:
    return np.asarray(values[:, rows] - centres)


def block_of(term: Candidate, rows: Index, is_winsorised: bool = True) -> Block:
    columns = term.columns if is_winsorised else term.raw_columns or term.columns
    assert columns is not None and term.pattern is not None
    return Block(columns(rows), term.pattern)


@dataclass(eq=False)
class CategoryScores(VerdictAnalysis[CategoryFits]):
    """The `fixed` candidates, whose columns do not depend on the fit, and then the link's."""

    fixed: Sequence[Candidate]

    weakness = "some categories have few outcomes"

    @cached_property
    def candidates(self) -> list[Candidate]:
        return [*self.fixed, SQUARED_PREDICTORS]

    @cached_property
    def evidence(self) -> Evidence:
        scores = self.joint.scores if self.fits.count == 1 else self._of_a_block(self.fits)
        return Evidence(self.candidates, scores)

    @cached_property
    def joint(self) -> Joint:
        spans = Spans([term.width for term in self.candidates])
        return Joint(spans, self._moments(self.fits, spans))

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        return JointLimit(self.candidates, self.joint, None, count, seed)

    @cached_property
    def formula_holds(self) -> Array:
        return self.each(self.fits.has_many())

    def replicate_work(self) -> float:
        fits = self.fits
        rows, size = len(fits.model.n), fits.model.size
        products = sum(term.width * (size + term.width) for term in self.fixed)
        return (
            fits.refit_work()
            + products * (rows / 15 + size)
            + 4 * rows * len(self.fixed) * len(fits.y)
        )

    def _moments(self, table: CategoryFits, spans: Spans) -> Moments:
        """Whiten the rows, so that all the covariances are one matrix product."""
        model, (score, information), own = table.model, table.derivatives, table.model.size
        width, predictors = own + spans.width, len(score)
        gram, totals, squares = np.zeros((width, width)), np.zeros(width), np.zeros(width)
        size = max(64, _VALUES_PER_PIECE // (width * predictors))
        for rows in (slice(first, first + size) for first in range(0, len(model.n), size)):
            blocks = [block._replace(columns=block.columns[:, rows]) for block in model.blocks]
            blocks += [block_of(term, model.places[rows]) for term in self.fixed]
            link = model.family.link_direction(table.eta[:, 0, rows])
            root = _roots(information[:, :, 0, rows])
            whitened = [
                (np.tensordot(pattern, root, 1)[:, None] * columns[:, None]).reshape(-1, link.size)
                for columns, pattern in blocks
            ]
            stacked = np.vstack([*whitened, np.einsum("jn,jln->ln", link, root).ravel()])
            gram += stacked @ stacked.T
            totals += np.hstack(
                [
                    *(score_vector(b, score[..., rows])[0] for b in blocks),
                    np.sum(link * score[:, 0, rows]),
                ]
            )
            squares += np.hstack(
                [*(np.tile(np.sum(c * c, axis=1), len(p)) for c, p in blocks), np.sum(link * link)]
            )
        along = solved(gram[:own, :own], gram[:own, own:])
        whole, floor = gram[own:, own:], squares[own:] * _SEPARATED / ALIASED / len(model.n)
        rest = whole - gram[own:, :own] @ along
        return Moments(totals[own:] - totals[:own] @ along, np.diag(whole) + floor, rest)

    def _of_a_block(self, tables: CategoryFits) -> TermScores:
        model, (score, information) = tables.model, tables.derivatives
        inverse = solved(
            tables.information, np.broadcast_to(np.eye(model.size), tables.information.shape)
        )
        found = np.zeros((2, len(self.candidates), score.shape[1]))
        # The model's own scores are not 0 at a maximum on a boundary.
        left = inverse @ np.hstack([score_vector(b, score) for b in model.blocks])[..., None]

        def statistic(u: Array, whole: Array, cross: Array, squares: Array) -> TermScores:
            variance = np.einsum("bii->ib", whole) + squares * _SEPARATED / ALIASED
            rest = whole - cross @ inverse @ cross.swapaxes(1, 2)
            u = u - (cross @ left)[..., 0]
            return rao(Moments(u.T, variance, np.ascontiguousarray(rest.transpose(1, 2, 0))))

        by_pattern: dict[bytes, list[int]] = {}
        blocks = [block_of(term, model.places) for term in self.fixed]
        for place, block in enumerate(blocks):
            by_pattern.setdefault(block.pattern.tobytes(), []).append(place)
        for places in by_pattern.values():
            # Terms with one pattern share its weights, which cost more than their own products.
            pattern = blocks[places[0]].pattern
            stacked = Block(np.vstack([blocks[place].columns for place in places]), pattern)
            cross = np.concatenate(
                [cross_information(stacked, own, information) for own in model.blocks], axis=2
            )
            u, units = score_vector(stacked, score), np.eye(len(pattern))
            weights = np.tensordot(
                np.kron(pattern, pattern), information.reshape(-1, *score.shape[1:]), 1
            )
            weights = weights.reshape(len(pattern), len(pattern), *score.shape[1:])
            spans = Spans([len(blocks[place].columns) for place in places])
            for rank, place in enumerate(places):
                own = np.arange(stacked.size).reshape(len(pattern), -1)[:, spans[rank]].ravel()
                plain = Block(blocks[place].columns, units)
                squares = np.tile(np.mean(plain.columns**2, axis=1), len(pattern))[:, None]
                found[:, place] = statistic(
                    u[:, own], cross_information(plain, plain, weights), cross[:, own], squares
                )
        link = model.family.link_direction(tables.eta)
        pulled = np.einsum("jlbn,lbn->jbn", information, link)
        u, whole = (np.einsum("jbn,jbn->b", link, other)[:, None] for other in (score, pulled))
        cross = np.hstack([score_vector(block, pulled) for block in model.blocks])
        found[:, -1] = statistic(
            u, whole[:, None], cross[:, None], np.sum(link**2, axis=0).mean(axis=1)
        )
        return TermScores(*found)


def _roots(information: Array) -> Array:
    """Return each row's lower Cholesky factor, with zeros where it has no information."""
    with np.errstate(all="ignore"):
        root = cholesky.factor(
            information.copy(), 1e-14 * np.einsum("jjn->n", information) + 1e-200
        )
    return np.asarray(np.nan_to_num(root) * np.tri(len(root))[..., None])
