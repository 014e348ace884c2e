"""The candidates for a model, within a budget."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from logitgof.core._types import Array
from logitgof.core._wording import counted, listed
from logitgof.distributions._column_space import ColumnSpace
from logitgof.formulas._bases import restricted_cubic
from logitgof.search._covariates import Covariate
from logitgof.sources._rows import Rows

Index = Array | slice
Columns = Callable[[Index], Array]

WIDEST = 60
_BUDGET = {"shape": 200, "interaction": 150, "omitted": 200}
_KNOTS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])
_LEAST_RATIO_FOR_LOG = 4
_SHARE_OF_LOG = 3.0


@dataclass(frozen=True)
class Candidate:
    """A term, with a `share` of its kind's weight. `columns` gives (width, len(rows)) values."""

    kind: str
    term: str
    covariates: tuple[str, ...] = ()
    share: float = 1.0
    width: int = 0
    columns: Columns | None = None


class Lister:
    """Lists the candidates whose columns are fixed, for rows that hold `counts` outcomes each."""

    def __init__(self, rows: Rows, counts: Array, space: ColumnSpace) -> None:
        self._rows, self._counts, self._space = rows, counts, space
        self._has_intercept = space.has_column(np.ones(len(counts)))

    def for_a_model(
        self, covariates: Sequence[Covariate], coefficients: Array
    ) -> tuple[list[Candidate], list[str]]:
        own = [c for c in covariates if not c.is_omitted]
        omitted = [c for c in covariates if c.is_omitted]
        return _within_budget(
            shape=[shape for covariate in own for shape in self.shapes(covariate)],
            interaction=list(self.interactions(own, coefficients)),
            omitted=[term for covariate in omitted for term in self.additions(covariate)],
        )

    def for_predictions(
        self, covariates: Sequence[Covariate], eta: Array
    ) -> tuple[list[Candidate], list[str]]:
        """Nothing is estimated, so each candidate brings its own intercept."""
        omitted = [
            term
            if covariate.levels is not None or term.term.startswith("C(")
            else replace(
                term, width=term.width + 1, columns=partial(_with_constant, term.columns, eta)
            )
            for covariate in covariates
            for term in self.additions(covariate)
        ]
        found, notes = _within_budget(omitted=omitted)
        return [*self.calibrations(eta), *found], notes

    def calibrations(self, eta: Array) -> Iterator[Candidate]:
        ordered, knots = self._quantiles(eta, _KNOTS)
        yield Candidate("calibration", "intercept", (), 1.0, 1, partial(_with_constant, None, eta))
        if ordered[0] < ordered[-1]:
            line = partial(_with_constant, partial(_line, eta, eta.mean()), eta)
            yield Candidate("calibration", "intercept and slope", (), 1.0, 2, line)
        if len(knots) >= 3:
            curve = partial(_with_constant, partial(_spline, eta, knots, 0), eta)
            yield Candidate("calibration", "curve", (), 1.0, len(knots), curve)

    def shapes(self, covariate: Covariate) -> Iterator[Candidate]:
        if covariate.levels is not None:
            return
        x, code, main = covariate.values, covariate.code, covariate.term
        make = partial(self._candidate, "shape", covariate)
        is_linear = covariate.is_in_design or self._space.has_column(x)
        if not is_linear:
            yield make(code, 1, partial(_line, x, self._centre(x)))
        is_raw = is_linear or not main or len(main.columns) > 1
        if main and not is_raw:
            scale = self._rows.design[:, main.columns[0]]
            if not (is_raw := _distinct(np.sort(scale)) <= 2):
                x, code, is_linear = scale, main.name, True
        ordered, knots = self._quantiles(x, _KNOTS)
        if (count := _distinct(ordered)) <= 2:
            return
        yield make(f"I({code}**2)", 1, partial(_square, x, is_linear * self._centre(x)))
        if count > 3:
            yield from self._curves(make, code, x, ordered, knots, int(is_linear))
        if count > 3 and is_raw and 0 < _LEAST_RATIO_FOR_LOG * ordered[0] <= ordered[-1]:
            unit = ordered[len(x) // 2] if self._has_intercept else 1.0
            yield make(f"np.log({code})", 1, partial(_log, x, unit), _SHARE_OF_LOG)

    def interactions(
        self, covariates: Sequence[Covariate], coefficients: Array
    ) -> Iterator[Candidate]:
        """Yield the pairs not yet crossed, those of the strongest terms first."""
        mains = [
            _Main(c, self._rows.design, coefficients, self._has_intercept)
            for c in covariates
            if c.term
        ]
        pairs = sorted(combinations(mains, 2), key=lambda p: -p[0].strength * p[1].strength)
        for a, b in pairs:
            if not (a.covariate.terms & b.covariate.terms or a.excludes(b)):
                names, width = (a.covariate.name, b.covariate.name), len(a.values) * len(b.values)
                columns = partial(_product, a.values, a.centres, b.values, b.centres)
                yield Candidate("interaction", f"{a.code}:{b.code}", names, 1.0, width, columns)

    def additions(self, covariate: Covariate) -> Iterator[Candidate]:
        x, code = covariate.values, covariate.code
        make = partial(self._candidate, "omitted", covariate)
        if covariate.levels is not None:
            skip = int(self._has_intercept)
            if len(covariate.levels) > 1:
                levels = np.arange(skip, len(covariate.levels))
                yield make(code, len(levels), partial(_dummies, x, levels))
            return
        ordered, knots = self._quantiles(x, _KNOTS)
        if ordered[0] < ordered[-1]:
            yield make(code, 1, partial(_line, x, self._centre(x)))
        if _distinct(ordered) > 2:
            yield from self._curves(make, code, x, ordered, knots, 0)

    def _curves(
        self,
        make: Callable[..., Candidate],
        code: str,
        x: Array,
        ordered: Array,
        knots: Array,
        skip: int,
    ) -> Iterator[Candidate]:
        if _distinct(ordered) <= len(_KNOTS):
            levels = np.unique(ordered)[int(self._has_intercept) :]
            yield make(f"C({code})", len(levels), partial(_dummies, x, levels))
        elif len(knots) >= 3:
            spline = partial(_spline, x, knots, skip, centre=self._centre(x))
            yield make(f"rcs({code}, 5)", len(knots) - 1 - skip, spline)

    def _candidate(
        self,
        kind: str,
        covariate: Covariate,
        term: str,
        width: int,
        columns: Columns,
        share: float = 1.0,
    ) -> Candidate:
        return Candidate(kind, term, (covariate.name,), share, width, columns)

    def _centre(self, x: Array) -> float:
        """Centring keeps digits, and changes nothing where there is an intercept."""
        return float(x.mean()) if self._has_intercept or not self._rows.names else 0.0

    def _quantiles(self, x: Array, levels: Array) -> tuple[Array, Array]:
        """Return the sorted values, and their distinct quantiles (R's type 7) over trials."""
        trials = self._counts
        ranks = levels * (trials.sum() - 1)
        steps = np.array([np.floor(ranks), np.ceil(ranks)])
        if (trials == 1).all():
            ordered, places = np.sort(x), steps.astype(int)
        else:
            order = np.argsort(x)
            ordered, places = x[order], np.searchsorted(np.cumsum(trials[order]), steps, "right")
        low, high = ordered[places]
        return ordered, np.unique(low + (ranks - steps[0]) * (high - low))


def _within_budget(**by_kind: list[Candidate]) -> tuple[list[Candidate], list[str]]:
    found, left_out = list[Candidate](), list[Candidate]()
    for kind, listing in by_kind.items():
        room = _BUDGET[kind]
        is_tight = kind != "interaction" and sum(c.width for c in listing) > room
        for candidate in sorted(listing, key=lambda c: c.width) if is_tight else listing:
            if candidate.width <= min(room, WIDEST):
                found.append(candidate)
                room -= candidate.width
            else:
                left_out.append(candidate)
    note = (
        f"The budget leaves out {counted(len(left_out), 'candidate')} "
        f"({listed([c.term for c in left_out], 3)}): the widest, and interactions of weak terms."
    )
    return found, [note] if left_out else []


class _Main:
    """A covariate's main effect, as a factor of interactions."""

    def __init__(
        self, covariate: Covariate, design: Array, coefficients: Array, is_centred: bool
    ) -> None:
        assert covariate.term is not None
        span = slice(covariate.term.columns.start, covariate.term.columns.stop)
        self.covariate = covariate
        self.code = covariate.code if covariate.is_in_design else covariate.term.name
        self.values = design[:, span].T
        self.centres = self.values.mean(axis=1, keepdims=True) * is_centred
        self.strength = float(f"{np.std(coefficients[span] @ self.values):.6g}")
        # Dummies of one factor, given as separate columns, have no product.
        is_dummy = len(self.values) == 1 and not np.any(self.values * (1 - self.values))
        self._members = np.packbits(self.values[0] > 0) if is_dummy else None

    def excludes(self, other: "_Main") -> bool:
        a, b = self._members, other._members
        return a is not None and b is not None and not (a & b).any()


def _distinct(ordered: Array) -> int:
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))


def _line(x: Array, centre: float, rows: Index) -> Array:
    return np.asarray(x[None, rows] - centre)


def _square(x: Array, centre: float, rows: Index) -> Array:
    return _line(x, centre, rows) ** 2


def _log(x: Array, unit: float, rows: Index) -> Array:
    return np.asarray(np.log(x[None, rows] / unit))


def _spline(x: Array, knots: Array, skip: int, rows: Index, centre: float = 0.0) -> Array:
    return restricted_cubic(knots - centre, x[rows] - centre).T[skip:]


def _dummies(x: Array, levels: Array, rows: Index) -> Array:
    return np.asarray((x[rows] == levels[:, None]) * 1.0)


def _product(a: Array, a_centres: Array, b: Array, b_centres: Array, rows: Index) -> Array:
    products = (a[:, None, rows] - a_centres[:, None]) * (b[:, rows] - b_centres)
    return np.asarray(products.reshape(-1, products.shape[2]))


def _with_constant(columns: Columns | None, like: Array, rows: Index) -> Array:
    ones = np.ones((1, len(like[rows])))
    return ones if columns is None else np.vstack([ones, columns(rows)])
