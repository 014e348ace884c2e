"""The candidates for a model, within a budget."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from logitgof.core import Array, counted, listed
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.inputs.sources import Rows, squeezed
from logitgof.verdict.terms._axis import Axis, Piece, dummies, on_rows
from logitgof.verdict.terms._codes import missing_code_note
from logitgof.verdict.terms._covariates import Covariate
from logitgof.verdict.terms._kinds import CALIBRATION, INTERACTION, OMITTED, SHAPE, WRONG_LINK, Kind

Index = Array | slice
Columns = Callable[[Index], Array]

# The terms of given predictions, as the findings name them.
CALIBRATION_LINE = "intercept and slope"
CALIBRATION_CURVE = "curve"

# The columns that one candidate may have.
MOST_CANDIDATE_COLUMNS = 60
# The columns that the candidates of a kind may have in all.
_BUDGET = {SHAPE: 200, INTERACTION: 150, OMITTED: 200}
_MOST_KNOTS = 5
_FEWEST_GROUPS_AT_A_REPEATED_VALUE = 3
# Up to the first number of values a covariate is tried as a factor; up to the second if each
# value has several groups.
_FEW_VALUES, _FEW_REPEATED_VALUES = 5, 7
# A skewed covariate's logarithm has this many times the weight of another curve.
_SHARE_OF_LOG = 3.0
# Chosen for the power in benchmarks/categories.py.
_SHARE_OF_WIDE = 0.4
# The share of the outcomes at one value that earns it a candidate of its own.
_SPIKE = 0.1
# On large data, every 50th row usually shows that a candidate is new.
_SAMPLE_STEP = 50


@dataclass(frozen=True)
class Candidate:
    """A term, with a `share` of its kind's weight. `columns` gives (width, len(rows)) values.

    They come from winsorised values if `raw_columns` gives those of the term as it is written. With
    more than two categories, `pattern` says how they enter each predictor, as (copies, predictors).
    """

    kind: Kind
    term: str
    covariates: tuple[str, ...] = ()
    share: float = 1.0
    width: int = 0
    columns: Columns | None = None
    raw_columns: Columns | None = None
    pattern: Array | None = None
    # A model may give a whole kind less weight than the usual.
    emphasis: float = 1.0
    # The place of the grouping that it concerns, in a model with random effects.
    grouping: int = 0
    # Whether it is a dummy for each value, or log(x + c), with -c just past the values' end.
    is_factor: bool = False
    is_started_log: bool = False


# The link's one candidate in a model that has no finer test of it.
SQUARED_PREDICTOR = Candidate(WRONG_LINK, "squared linear predictor", width=1, emphasis=0.4)


class CandidateLister:
    """Lists the candidates whose columns are fixed, for rows that hold `counts` outcomes each."""

    def __init__(self, rows: Rows, counts: Array, space: ColumnSpace) -> None:
        self._rows = rows
        self._counts = counts
        self._space = space
        self._has_intercept = space.has_constant
        self._written = {squeezed(term.name) for term in rows.terms}
        self._winsorised: dict[str, Array] = {}
        self._notes: list[str] = []

    def for_a_model(
        self, covariates: Sequence[Covariate], coefficients: Array
    ) -> tuple[list[Candidate], list[str]]:
        in_model = [c for c in covariates if not c.is_omitted]
        omitted = [c for c in covariates if c.is_omitted]
        candidates, notes = _within_budget(
            {
                SHAPE: [shape for covariate in in_model for shape in self.shapes(covariate)],
                INTERACTION: list(self.interactions(in_model, coefficients)),
                OMITTED: [term for covariate in omitted for term in self.additions(covariate)],
            }
        )
        return [self._checked(candidate) for candidate in candidates], [*self._notes, *notes]

    def for_predictions(self, covariates: Sequence[Covariate]) -> tuple[list[Candidate], list[str]]:
        """List the covariates' terms, and notes. Nothing is estimated, so each has an intercept."""
        omitted = []
        for covariate in covariates:
            for term in self.additions(covariate):
                # A factor's dummies span the intercept already.
                omitted.append(term if term.is_factor else self._with_intercept(term))
        return _within_budget({OMITTED: omitted})

    def _with_intercept(self, term: Candidate) -> Candidate:
        columns = partial(_with_constant, term.columns, self._counts)
        return replace(term, width=term.width + 1, columns=columns, raw_columns=None)

    def calibrations(self, eta: Array) -> Iterator[Candidate]:
        axis = Axis("", eta, self._counts, "native")
        yield Candidate(CALIBRATION, "intercept", (), 1.0, 1, partial(_with_constant, None, eta))
        pieces = {
            CALIBRATION_LINE: axis.line(eta.mean()),
            CALIBRATION_CURVE: axis.spline(_MOST_KNOTS),
        }
        for term, piece in pieces.items():
            if piece and len(axis.levels) > 1:
                columns = partial(_with_constant, partial(on_rows, piece.of, eta), eta)
                yield Candidate(CALIBRATION, term, (), 1.0, piece.width + 1, columns)

    def shapes(self, covariate: Covariate) -> Iterator[Candidate]:
        """Yield the curves that a numeric covariate of the model may lack."""
        if covariate.levels is not None:
            return
        if covariate.angle:  # A periodic curve stays periodic.
            yield from self._harmonics(covariate)
            return
        shape = partial(self._candidates, SHAPE, covariate)
        axis = plain_axis = self._axis(covariate)
        has_line = covariate.is_in_design or self._space.has_column(axis.values)
        if not has_line:
            yield from shape(axis, axis.line(self._centre(axis)))
            if transformed := self._transformed_axis(covariate):
                axis = transformed
                has_line = True
        if len(axis.levels) > 2:
            yield from shape(axis, axis.square(self._centre(axis) if has_line else 0.0))
        if len(axis.levels) > 3:
            yield from self._curves(SHAPE, covariate, axis, has_line)
            if axis is plain_axis and axis.skew:
                yield from shape(axis, axis.started_log(), _SHARE_OF_LOG, is_winsorised=False)
        if len(plain_axis.levels) > _FEW_REPEATED_VALUES:
            for spike in plain_axis.spikes(_SPIKE):
                yield from shape(plain_axis, plain_axis.spike(spike), is_winsorised=False)

    def _harmonics(self, covariate: Covariate) -> Iterator[Candidate]:
        if waves := covariate.next_harmonic(self._space):
            term = " + ".join(wave.code for wave in waves)
            columns = partial(at_rows, np.array([wave.values for wave in waves]))
            yield Candidate(SHAPE, term, (covariate.name,), 1, len(waves), columns)

    def _transformed_axis(self, covariate: Covariate) -> Axis | None:
        """Return the axis of the model's own term, such as log(x), if that can be bent."""
        main = covariate.term
        if main is None or len(main.columns) != 1:
            return None
        values = self._rows.design[:, main.columns[0]]
        axis = Axis(main.name, values, self._counts, self._rows.source.dialect)
        return axis if len(axis.levels) > 2 else None

    def interactions(
        self, covariates: Sequence[Covariate], coefficients: Array
    ) -> Iterator[Candidate]:
        """Yield the pairs not yet crossed, those of the strongest terms first."""
        main_effect = partial(_MainEffect, self._rows.design, coefficients, self._has_intercept)
        effects = [main_effect(c, self._winsorised.get(c.name)) for c in covariates if c.term]
        pairs = sorted(combinations(effects, 2), key=lambda pair: -pair[0].size * pair[1].size)
        for left, right in pairs:
            are_crossed = left.covariate.terms & right.covariate.terms
            if not (are_crossed or left.excludes(right)):
                yield _interaction(left, right)

    def additions(self, covariate: Covariate) -> Iterator[Candidate]:
        """Yield the terms of a covariate that the model leaves out."""
        if covariate.levels is not None:
            levels = np.arange(int(self._has_intercept), len(covariate.levels))
            columns = partial(on_rows, partial(dummies, levels), covariate.values)
            if len(covariate.levels) > 1:
                names = (covariate.name,)
                yield Candidate(
                    OMITTED, covariate.code, names, 1, len(levels), columns, is_factor=True
                )
            return
        axis = self._axis(covariate)
        if len(axis.levels) > 1:
            yield from self._candidates(OMITTED, covariate, axis, axis.line(self._centre(axis)))
        if len(axis.levels) > 2:
            yield from self._curves(OMITTED, covariate, axis, has_line=False)

    def _axis(self, covariate: Covariate) -> Axis:
        axis = covariate.axis(self._counts, self._rows.source.dialect)
        if covariate.is_in_design and axis.has_long_tail:
            self._winsorised[covariate.name] = axis.winsorised
        if axis.missing_code is not None:
            self._notes.append(missing_code_note(covariate.name, axis.missing_code))
        return axis

    def _curves(
        self, kind: Kind, covariate: Covariate, axis: Axis, has_line: bool
    ) -> list[Candidate]:
        """List a factor if the values are few, and else a spline."""
        count = len(axis.levels)
        if count <= _FEW_VALUES or count <= min(
            _FEW_REPEATED_VALUES, len(axis.values) / _FEWEST_GROUPS_AT_A_REPEATED_VALUE
        ):
            factor = axis.factor(int(self._has_intercept))
            return self._candidates(kind, covariate, axis, factor, is_winsorised=False)
        spline = axis.spline(min(_MOST_KNOTS, count // 2), self._centre(axis), skip=int(has_line))
        return self._candidates(kind, covariate, axis, spline)

    def _candidates(
        self,
        kind: Kind,
        covariate: Covariate,
        axis: Axis,
        piece: Piece | None,
        share: float = 1.0,
        is_winsorised: bool = True,
    ) -> list[Candidate]:
        """List the candidate of a `piece`; or none, if the model has that term already."""
        if piece is None or squeezed(piece.code) in self._written:
            return []
        raw = partial(on_rows, piece.of, axis.values)
        candidate = Candidate(
            kind,
            piece.code,
            (covariate.name,),
            share,
            piece.width,
            raw,
            is_factor=piece.is_factor,
            is_started_log=piece.is_started_log,
        )
        if is_winsorised and axis.has_long_tail:
            candidate = replace(
                candidate, columns=partial(on_rows, piece.of, axis.winsorised), raw_columns=raw
            )
        return [candidate]

    def _checked(self, candidate: Candidate) -> Candidate:
        """Undo a candidate's winsorising if that alone makes it new to the model."""
        if candidate.raw_columns is None:
            return candidate
        for rows, basis in self._samples:
            if new_directions(basis, candidate.raw_columns(rows)).shape[1] == candidate.width:
                return candidate
        return replace(candidate, columns=candidate.raw_columns, raw_columns=None)

    @cached_property
    def _samples(self) -> list[tuple[slice, Array]]:
        """Some rows and then all, each with its basis. What is new on some is new on all."""
        basis = self._space.basis
        all_rows = slice(None), basis
        if len(basis) <= _SAMPLE_STEP * (basis.shape[1] + 2 * MOST_CANDIDATE_COLUMNS):
            return [all_rows]
        sampled = slice(None, None, _SAMPLE_STEP)
        return [(sampled, np.linalg.qr(basis[sampled])[0]), all_rows]

    def _centre(self, axis: Axis) -> float:
        """Centring keeps digits, and changes nothing where there is an intercept."""
        return float(axis.winsorised.mean()) if self._has_intercept or not self._rows.names else 0.0


def favouring_squares(candidate: Candidate) -> Candidate:
    """Give a spline or factor less of the weight than a curve of one column has."""
    is_wide = candidate.kind == SHAPE and candidate.width > 1
    return replace(candidate, share=candidate.share * _SHARE_OF_WIDE) if is_wide else candidate


def _within_budget(by_kind: Mapping[Kind, list[Candidate]]) -> tuple[list[Candidate], list[str]]:
    """Return the candidates that each kind has room for, and a note on any others."""
    kept: list[Candidate] = []
    left_out: list[Candidate] = []
    for kind, candidates in by_kind.items():
        room = _BUDGET[kind]
        # Interactions come with the strongest first. Of other kinds, the narrowest are kept.
        if kind != INTERACTION and sum(c.width for c in candidates) > room:
            candidates = sorted(candidates, key=lambda c: c.width)
        for candidate in candidates:
            if candidate.width <= min(room, MOST_CANDIDATE_COLUMNS):
                kept.append(candidate)
                room -= candidate.width
            else:
                left_out.append(candidate)
    if not left_out:
        return kept, []
    note = (
        f"The budget leaves out {counted(len(left_out), 'candidate')} "
        f"({listed([c.term for c in left_out], 3)}): the widest, and interactions of weak terms."
    )
    return kept, [note]


class _MainEffect:
    """A covariate's main effect, as one side of a product."""

    def __init__(
        self,
        design: Array,
        coefficients: Array,
        is_centred: bool,
        covariate: Covariate,
        winsorised: Array | None,
    ) -> None:
        assert covariate.term is not None
        span = slice(covariate.term.columns.start, covariate.term.columns.stop)
        self.covariate = covariate
        self.code = covariate.term.name
        self.values = design[:, span].T
        self.winsorised = self.values if winsorised is None else winsorised[None]
        self.centres = self.winsorised.mean(axis=1, keepdims=True) * is_centred
        # The spread of its part in the predictor, rounded so that equal effects keep their order.
        self.size = float(f"{np.std(coefficients[span] @ self.values):.6g}")
        # Dummies of one factor, given as separate columns, have no product.
        is_dummy = len(self.values) == 1 and not np.any(self.values * (1 - self.values))
        self._members = np.packbits(self.values[0] > 0) if is_dummy else None

    def excludes(self, other: "_MainEffect") -> bool:
        a, b = self._members, other._members
        return a is not None and b is not None and not (a & b).any()


def _interaction(a: _MainEffect, b: _MainEffect) -> Candidate:
    names = a.covariate.name, b.covariate.name
    width = len(a.values) * len(b.values)
    raw = partial(product_of, a.values, a.centres, b.values, b.centres)
    candidate = Candidate(INTERACTION, f"{a.code}:{b.code}", names, 1.0, width, raw)
    if a.winsorised is a.values and b.winsorised is b.values:
        return candidate
    winsorised = partial(product_of, a.winsorised, a.centres, b.winsorised, b.centres)
    return replace(candidate, columns=winsorised, raw_columns=raw)


def product_of(a: Array, a_centres: Array, b: Array, b_centres: Array, rows: Index) -> Array:
    """Return each centred column of `a` times each of `b`, as (width, rows)."""
    products = (a[:, None, rows] - a_centres[:, None]) * (b[:, rows] - b_centres)
    return np.asarray(products.reshape(-1, products.shape[2]))


def at_rows(values: Array, rows: Index) -> Array:
    return values[:, rows]


def _with_constant(columns: Columns | None, like: Array, rows: Index) -> Array:
    ones = np.ones((1, len(like[rows])))
    return ones if columns is None else np.vstack([ones, columns(rows)])
