"""Rao's statistic for every candidate of an ordinal or multinomial model.

A candidate with the score u, the information V, and the information C that it shares with the
model has the score u - C I⁻¹U and the covariance V - C I⁻¹C' given the fit. Of the axes, j and l
are predictors, i is a parameter, b the table, and n the row.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from logitgof.core import Array
from logitgof.dependence import Outcomes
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
    JointScores,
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
_FEWEST_ROWS_PER_PIECE = 64
# Units of work: the multiplications that one buys in a matrix product, and a cell's in each term.
_PRODUCTS_PER_UNIT = 15
_WORK_PER_CELL = 4
# A ridge at the level of rounding keeps a row's information regular, even where it is 0.
_RELATIVE_RIDGE = 1e-14
_LEAST_RIDGE = 1e-200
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
    """Yield for each covariate a slope at each threshold, and one that drifts along them."""
    forms = {"by threshold": np.eye(predictors)[1:]}
    if predictors > 2:
        forms["drifting over thresholds"] = np.linspace(-1, 1, predictors)[None]
    for covariate in covariates:
        if (term := covariate.term) and not term.is_nominal:
            values = rows.design[:, term.columns.start : term.columns.stop].T
            columns = partial(_centred, values, values.mean(axis=1, keepdims=True))
            for words, pattern in forms.items():
                name = f"{term.name} {words}"
                width = len(values) * len(pattern)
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
        groups = self.group_evidence(self._outcomes, self.fits.model.places)
        return Evidence(self.candidates, scores, groups=groups)

    def _outcomes(self) -> Outcomes:
        return Outcomes(self.fits.y.swapaxes(1, 2), self.fits.p.swapaxes(1, 2))

    def joint_scores(self) -> JointScores:
        return self.joint.as_scores()

    @cached_property
    def joint(self) -> Joint:
        spans = Spans([term.width for term in self.candidates])
        return Joint(spans, self._moments(self.fits, spans))

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        return JointLimit(self.candidates, self.joint, None, count, seed).with_groups(self.groups)

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(self.fits.has_many_outcomes())

    def replicate_work(self) -> float:
        fits = self.fits
        rows = len(fits.model.n)
        size = fits.model.size
        products = sum(term.width * (size + term.width) for term in self.fixed)
        return (
            fits.refit_work()
            + products * (rows / _PRODUCTS_PER_UNIT + size)
            + _WORK_PER_CELL * rows * len(self.fixed) * len(fits.y)
        )

    def _moments(self, table: CategoryFits, spans: Spans) -> Moments:
        """Return the candidates' scores and their covariance on one table, given its fit."""
        rows = len(table.model.n)
        parameters = table.model.size
        width = parameters + spans.width
        gram = np.zeros((width, width))
        scores = np.zeros(width)
        squares = np.zeros(width)
        piece_size = max(_FEWEST_ROWS_PER_PIECE, _VALUES_PER_PIECE // (width * len(table.eta)))
        for first in range(0, rows, piece_size):
            whitened, piece_scores, piece_squares = self._piece(
                table, slice(first, first + piece_size)
            )
            gram += whitened @ whitened.T
            scores += piece_scores
            squares += piece_squares
        of_model, added = slice(parameters), slice(parameters, None)
        on_model = solved(gram[of_model, of_model], gram[of_model, added])
        given_fit = gram[added, added] - gram[added, of_model] @ on_model
        floor = squares[added] * _SEPARATED / ALIASED / rows
        variance = np.diag(gram[added, added]) + floor
        return Moments(scores[added] - scores[of_model] @ on_model, variance, given_fit)

    def _piece(self, table: CategoryFits, rows: slice) -> tuple[Array, Array, Array]:
        """Return every parameter's whitened column, score and sum of squares on some rows.

        The model's parameters come first, and the link's last. Whitening by each row's root of
        the information makes all the covariances one matrix product.
        """
        model = table.model
        score, information = table.derivatives
        blocks = [block._replace(columns=block.columns[:, rows]) for block in model.blocks]
        blocks += [block_of(term, model.places[rows]) for term in self.fixed]
        link = model.family.link_direction(table.eta[:, 0, rows])
        root = _roots(information[:, :, 0, rows])
        whitened = []
        scores = []
        squares = []
        for block in blocks:
            columns, pattern = block
            pattern_root = np.tensordot(pattern, root, 1)
            whitened.append((pattern_root[:, None] * columns[:, None]).reshape(-1, link.size))
            scores.append(score_vector(block, score[..., rows])[0])
            squares.append(np.tile(np.sum(columns * columns, axis=1), len(pattern)))
        whitened.append(np.einsum("jn,jln->ln", link, root).ravel())
        scores.append(np.sum(link * score[:, 0, rows]))
        squares.append(np.sum(link * link))
        return np.vstack(whitened), np.hstack(scores), np.hstack(squares)

    def _of_a_block(self, tables: CategoryFits) -> TermScores:
        """Return each candidate's statistic and df on many tables."""
        scorer = BlockScorer(tables)
        statistic_and_df = np.zeros((2, len(self.candidates), tables.y.shape[1]))
        blocks = [block_of(term, tables.model.places) for term in self.fixed]
        places_by_pattern: dict[bytes, list[int]] = {}
        for place, block in enumerate(blocks):
            places_by_pattern.setdefault(block.pattern.tobytes(), []).append(place)
        for places in places_by_pattern.values():
            by_term = scorer.of_terms([blocks[place] for place in places])
            for place, term_scores in zip(places, by_term, strict=True):
                statistic_and_df[:, place] = term_scores
        statistic_and_df[:, -1] = scorer.along(tables.model.family.link_direction(tables.eta))
        return TermScores(*statistic_and_df)


class BlockScorer:
    """Rao's statistics on many tables, which share the model's I⁻¹ and I⁻¹U."""

    def __init__(self, tables: CategoryFits) -> None:
        self._tables = tables
        model = tables.model
        score = tables.derivatives.score
        identities = np.broadcast_to(np.eye(model.size), tables.information.shape)
        self._inverse = solved(tables.information, identities)
        # The model's own scores are not 0 at a maximum on a boundary.
        model_score = np.hstack([score_vector(block, score) for block in model.blocks])
        self._step = self._inverse @ model_score[..., None]

    def of_terms(self, blocks: Sequence[Block]) -> Iterator[TermScores]:
        """Yield the scores of terms with one pattern, which share its costly weights."""
        score, information = self._tables.derivatives
        pattern = blocks[0].pattern
        stacked = Block(np.vstack([block.columns for block in blocks]), pattern)
        u = score_vector(stacked, score)
        C = np.concatenate(
            [cross_information(stacked, block, information) for block in self._tables.model.blocks],
            axis=2,
        )
        # The information between the pattern's rows, on which a term's pattern is the identity.
        weights = np.tensordot(
            np.kron(pattern, pattern), information.reshape(-1, *score.shape[1:]), 1
        )
        weights = weights.reshape(len(pattern), len(pattern), *score.shape[1:])
        identity = np.eye(len(pattern))
        spans = Spans([len(block.columns) for block in blocks])
        stacked_parameters = np.arange(stacked.size).reshape(len(pattern), -1)
        for place, block in enumerate(blocks):
            parameters = stacked_parameters[:, spans[place]].ravel()
            plain = Block(block.columns, identity)
            V = cross_information(plain, plain, weights)
            mean_squares = np.tile(np.mean(block.columns**2, axis=1), len(pattern))[:, None]
            yield self._given_the_fit(u[:, parameters], V, C[:, parameters], mean_squares)

    def along(self, direction: Array) -> TermScores:
        """Return the score of a direction d in the predictors: u is Σ d'U, and V is Σ d'Id over the
        rows.
        """
        model = self._tables.model
        score, information = self._tables.derivatives
        weighted = np.einsum("jlbn,lbn->jbn", information, direction)
        u = np.einsum("jbn,jbn->b", direction, score)
        V = np.einsum("jbn,jbn->b", direction, weighted)
        C = np.hstack([score_vector(block, weighted) for block in model.blocks])
        mean_squares = np.sum(direction**2, axis=0).mean(axis=1)
        return self._given_the_fit(u[:, None], V[:, None, None], C[:, None], mean_squares)

    def _given_the_fit(self, u: Array, V: Array, C: Array, mean_squares: Array) -> TermScores:
        variance = np.einsum("bii->ib", V) + mean_squares * _SEPARATED / ALIASED
        covariance = V - C @ self._inverse @ C.swapaxes(1, 2)
        score = u - (C @ self._step)[..., 0]
        return rao(Moments(score.T, variance, np.ascontiguousarray(covariance.transpose(1, 2, 0))))


def _roots(information: Array) -> Array:
    """Return each row's lower Cholesky factor, with zeros where it has no information."""
    with np.errstate(all="ignore"):
        ridge = _RELATIVE_RIDGE * np.einsum("jjn->n", information) + _LEAST_RIDGE
        root = cholesky.factor(information.copy(), ridge)
    return np.asarray(np.nan_to_num(root) * np.tri(len(root))[..., None])
