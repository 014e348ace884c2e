"""The verdict of a mixed model: signed scores, standardised by those of its replicates.

The variances were estimated on the data and are held in the replicates. To allow for that, each
score is regressed, over the replicates, on the scores of the variances and on the fixed part.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from logitgof.core import Array, Method, Reference, Simulation, never
from logitgof.dependence import Scoring
from logitgof.distributions import ColumnSpace, Simulated
from logitgof.models import winsorised_predictor
from logitgof.models.mixed.fitting import MixedFits
from logitgof.resampling import BOOTSTRAP, SEED, Measure, bootstrap_reference, measured
from logitgof.verdict import (
    LEVEL,
    SQUARED_PREDICTOR,
    Candidate,
    Evidence,
    JointScores,
    Moments,
    Spans,
    TermScores,
    VerdictAnalysis,
    standardised,
    within_groups,
)

# Values that stay in the cache, for some rows at a time; and the fewest rows worth a pass.
_VALUES_PER_CHUNK, _FEWEST_ROWS = 2**18, 256
# The replicates aim at the first amount of work, in the units of the shared budget. They fall to
# the last resort only where the least of the usual counts would pass the second.
_USUAL_WORK, _MOST_WORK = 3e8, 3e10
_COUNTS, _LAST_RESORT = (999, 399, 199), 99
# They stop early once so many have reached the statistic (Besag and Clifford 1991), or if the
# p-value is this small: of 199 replicates, 3 or fewer reach it once in a hundred times at p = 0.05.
_ENOUGH_HITS, _PLAINLY_SMALL = 20, 0.02
# Units of work for a row: for each column, and for each probe. Then how many products make one
# unit: those of two columns, and those of a column with the border of the curvature.
_PER_COLUMN, _PER_PROBE = 6, 40
_PRODUCTS_PER_UNIT, _BORDER_PRODUCTS_PER_UNIT = 12, 4
# A row that expects almost nothing would rule the dispersion, so its variance has this added.
_ADDED_VARIANCE = 0.25
# The least 1 - leverage that divides a replicate's residual, so that none is blown up.
_LEAST_DIVISOR = 0.05
# A score with a smaller sd over the replicates is constant, and counts for nothing.
_LEAST_SPREAD = 1e-9
# This keeps 0 / 0 at 0.
_TINY = 1e-300


class Probe(NamedTuple):
    """A candidate that is no column. `values` gives its (width, tables) statistics."""

    candidate: Candidate
    values: Callable[[MixedFits], Array]
    is_one_sided: bool


def group_slopes(grouping: int, column: Array, fits: MixedFits) -> tuple[Array, Array]:
    """Return each group's score for a slope of its own along the `column`, and its variance.

    With the group's weighted mean x̄, the score is Σ e (x - x̄) and its variance Σ w (x - x̄)².
    """
    modes = fits.modes
    group_sums = fits.model.group_sums[grouping].dot
    x = (column - column.mean())[:, None]
    sum_w, sum_wx, sum_wxx = (group_sums(modes.weights * power) for power in (1, x, x * x))
    means = sum_wx / np.maximum(sum_w, _TINY)
    scores = group_sums(modes.row_scores * x) - means * group_sums(modes.row_scores)
    return scores, np.maximum(sum_wxx - means * sum_wx, 0)


def slope_spread(grouping: int, columns: Array, fits: MixedFits) -> Array:
    """Return (Σ s² / Σ v)^(1/3) for the `group_slopes`. The root makes it nearly normal."""
    by_column = [group_slopes(grouping, column, fits) for column in columns]
    squares = sum(np.sum(scores**2, axis=0) for scores, _ in by_column)
    variances = sum(np.sum(variance, axis=0) for _, variance in by_column)
    return np.asarray(np.cbrt(squares / (variances + _TINY)))[None]


def intercept_spread(codes: Array, scoring: Scoring, fits: MixedFits) -> Array:
    """Return the cube root of some groups' squared totals over their rows' squares."""
    return np.asarray(np.cbrt(1 + within_groups(fits.outcomes(), scoring, codes)))


def shape_of_effects(grouping: int, fits: MixedFits) -> Array:
    """Return the skewness, and Geary's kurtosis.

    That is the mean absolute deviation over the standard one, with its sign turned. It sees two
    kinds of group better than the fourth moment does, and heavy tails as well.
    """
    scores = fits.group_scores(grouping)[0]
    z = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    return np.array([np.mean(z * z * z, axis=0), -np.mean(np.abs(z), axis=0)])


def extra_dispersion(fits: MixedFits) -> Array:
    """Return the cube root of the mean squared Pearson residual at the modes."""
    modes = fits.modes
    squares = modes.row_scores**2 / (np.abs(modes.weights) + _ADDED_VARIANCE)
    return np.asarray(np.cbrt(squares.mean(axis=0, keepdims=True)))


class Standardiser(NamedTuple):
    """The regression of the scores on the conditions, and its residuals' standard deviations."""

    slopes: Array
    spreads: Array

    @classmethod
    def of(cls, scores: Array, conditions: Array) -> tuple[Self, Array]:
        """Return the standardiser, and each replicate's scores as the others standardise them."""
        space = ColumnSpace(conditions.T)
        # Over 1 - leverage, a residual is that of a regression on the other replicates alone.
        leverages = np.sum(space.basis**2, axis=1)
        residuals = space.unexplained(scores.T).T / np.maximum(1 - leverages, _LEAST_DIVISOR)
        spreads = np.sqrt(np.mean(residuals**2, axis=1, keepdims=True))
        spreads = np.where(spreads > _LEAST_SPREAD, spreads, np.inf)
        return cls(scores @ space.basis @ space.to_columns.T, spreads), residuals / spreads

    def applied(self, scores: Array, conditions: Array) -> Array:
        return np.asarray((scores - self.slopes @ conditions) / self.spreads)


class _Pilot(NamedTuple):
    """What the replicates give: the `standardiser` of the scores, and their own `statistics`."""

    standardiser: Standardiser
    statistics: Array


@dataclass(eq=False)
class MixedScores(VerdictAnalysis[MixedFits]):
    """The scores of the `fixed` candidates, then of the link's, and then of the `probes`.

    The `fixed` candidates have these (rows, width) `columns`.
    """

    fixed: Sequence[Candidate]
    columns: Array
    probes: Sequence[Probe]

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "bonferroni": VerdictAnalysis.METHODS["bonferroni"],
        "bootstrap": Method(BOOTSTRAP.label, BOOTSTRAP.build, quick=never),
    }
    weakness = "the scores of a mixed model are not normal enough"

    @cached_property
    def candidates(self) -> list[Candidate]:
        return [*self.fixed, SQUARED_PREDICTOR, *(probe.candidate for probe in self.probes)]

    @cached_property
    def evidence(self) -> Evidence:
        standardiser = self._pilot.standardiser
        return self._evidence(standardiser, standardiser.applied(*self._observed))

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(False)

    def joint_scores(self) -> JointScores:
        moments = adjusted_moments(self.fits, self.columns, link_column(self.fits))
        score, scale, covariance = (moment[..., 0] for moment in moments)
        return JointScores(score, covariance, covariance, scale)

    def can_bootstrap(self) -> bool:
        return True

    def replicate_work(self) -> float:
        design = self.fits.design
        width = self.columns.shape[1] + len(self.fits.beta)
        per_row = width * (_PER_COLUMN + width / _PRODUCTS_PER_UNIT) + _PER_PROBE * len(self.probes)
        solving = design.main * design.border_width * width / _BORDER_PRODUCTS_PER_UNIT
        scoring = len(self.fits.model.trials) * per_row + solving
        return float(self.fits.refit_work() + scoring)

    def replicate_count(self) -> int:
        work = self.replicate_work()
        fewest = _COUNTS[-1] if _COUNTS[-1] * work <= _MOST_WORK else _LAST_RESORT
        return next((count for count in _COUNTS if count * work <= _USUAL_WORK), fewest)

    @property
    def measure(self) -> Measure:
        twin = self.analyser(self.fits)
        vars(twin).update(_pilot=self._pilot, _observed=self._observed)
        return twin._statistic_of

    def bootstrap(self) -> Reference:
        return bootstrap_reference(self._pilot.statistics, float(self.statistic[0]), 0.0, fewest=1)

    @classmethod
    def bootstrap_pvalues(
        cls, analyses: Sequence[Self], wanted: Array, levels: Array, generator: np.random.Generator
    ) -> Array:
        """A table's statistic already needs replicates, and they give its p-value too."""
        return np.array([analysis.bootstrap().law.sf(analysis.statistic) for analysis in analyses])

    def _statistic_of(self, fits: MixedFits) -> Array:
        standardiser = self._pilot.standardiser
        return self._evidence(
            standardiser, standardiser.applied(*self._scores_and_conditions(fits))
        ).statistic

    @cached_property
    def _observed(self) -> tuple[Array, Array]:
        return self._scores_and_conditions(self.fits)

    @cached_property
    def _pilot(self) -> _Pilot:
        """The replicates, which are drawn in stages until the p-value is plain."""
        # The seed comes from the outcomes, so that a study's tables do not share their replicates.
        ranks = np.arange(1, len(self.fits.y) + 1) @ self.fits.y[..., 0]
        events = np.sort(self.fits.model.group_sums[0] @ ranks)
        generator = np.random.default_rng([SEED, zlib.crc32(events.tobytes())])
        scores, conditions = self._observed
        size = len(scores) + len(conditions)
        task = partial(
            measured,
            self.fits,
            lambda fits: np.vstack(self._scores_and_conditions(fits.with_rough_modes())),
            shape=(size,),
        )
        drawn = np.zeros((size, 0))
        for count in _LAST_RESORT, *reversed(_COUNTS):
            simulation = Simulation(count - drawn.shape[1], generator, 1, None)
            blocks = [block for block, _ in simulation.blocks(task, self.fits.width)]
            drawn = np.hstack([drawn, *blocks])
            standardiser, z = Standardiser.of(*np.split(drawn, [len(scores)]))
            statistics = self._evidence(standardiser, z).statistic
            observed = self._evidence(standardiser, standardiser.applied(scores, conditions))
            if self._is_enough(count, Simulated(statistics).hits(observed.statistic[0])):
                break
        return _Pilot(standardiser, statistics)

    def _is_enough(self, count: int, hits: Array) -> bool:
        """Say whether `count` replicates will do, when `hits` of them reach the statistic."""
        is_large = hits >= max(_ENOUGH_HITS, 2 * LEVEL * count)
        is_small = count > _LAST_RESORT and hits < _PLAINLY_SMALL * count
        return bool(is_large or is_small or count >= self.replicate_count())

    def _evidence(self, standardiser: Standardiser, z: Array) -> Evidence:
        """Sum the squares of each candidate's standardised scores `z`."""
        spans = Spans([term.width for term in self.candidates])
        sides = [False] * (len(self.fixed) + 1) + [probe.is_one_sided for probe in self.probes]
        is_live = (self._observed[0][:, :1] != 0) & np.isfinite(standardiser.spreads)
        is_one_sided = np.repeat(sides, np.diff(spans.starts))[:, None]
        z = np.where(is_one_sided, np.maximum(z, 0), z) * is_live
        df = np.broadcast_to(spans.totals(1.0 * is_live), (len(sides), z.shape[1]))
        return Evidence(self.candidates, TermScores(spans.totals(z * z), df))

    def _scores_and_conditions(self, fits: MixedFits) -> tuple[Array, Array]:
        """Return the scores and the conditions that they are regressed on, a column a table."""
        with np.errstate(all="ignore"):
            raw_scores = [
                self._term_scores(fits, link_column(fits)),
                *(probe.values(fits) for probe in self.probes),
            ]
        return np.nan_to_num(np.vstack(raw_scores)), fits.conditions()

    def _term_scores(self, fits: MixedFits, link: Array) -> Array:
        """Return the scores of the fixed candidates and the link's, whitened within each."""
        score, scale, covariance = adjusted_moments(fits, self.columns, link)
        z = np.zeros(score.shape)
        spans = Spans([term.width for term in (*self.fixed, SQUARED_PREDICTOR)])
        for _, columns in spans.by_width():
            block = covariance[columns[:, None], columns[None]]
            z[columns], _ = standardised(Moments(score[columns], scale[columns], block))
        return z


def link_column(fits: MixedFits) -> Array:
    return np.square(winsorised_predictor(fits.fixed_part + fits.model.offset[:, None]))


def adjusted_moments(fits: MixedFits, columns: Array, table_column: Array) -> Moments:
    """Score the (rows, width) `columns`, and then the (rows, tables) one, given β and u.

    With the curvature H and the gradient g in (u, β), and the columns' cross-products B with them,
    the score is U - B'H⁻¹g and its covariance C - B'H⁻¹B. The gradient is 0 but for the fit's last
    digits, which this takes out.
    """
    modes = fits.modes
    cross, gram = _weighted_products(fits, columns, table_column)
    regression = modes.curvature.solve(cross)
    errors = modes.row_scores
    gradient = np.vstack([fits.design.transposed @ errors - modes.u, fits.model.basis.T @ errors])
    score = np.vstack([columns.T @ errors, np.sum(table_column * errors, axis=0)])
    # Axes: b tables, m entries of u and β, w and i columns.
    score -= np.einsum("bmw,mb->wb", regression, gradient)
    covariance = gram - cross.swapaxes(1, 2) @ regression
    return Moments(score, np.einsum("bii->ib", gram), covariance.transpose(1, 2, 0))


def _weighted_products(fits: MixedFits, columns: Array, table_column: Array) -> tuple[Array, Array]:
    """Return B = [ZΛ, X]'WV and C = V'WV for each table, where V is all the scored columns."""
    modes, basis, count = fits.modes, fits.model.basis, fits.count
    width = columns.shape[1] + 1
    cross = np.zeros((len(modes.u) + basis.shape[1], count, width))
    gram = np.zeros((count, width, width))
    step = max(_VALUES_PER_CHUNK // (count * width), _FEWEST_ROWS, len(modes.u) // 2)
    for start in range(0, len(basis), step):
        rows = slice(start, start + step)
        weights = np.abs(modes.weights[rows])
        weighted = np.empty((*weights.shape, width))
        np.multiply(weights[..., None], columns[rows, None], out=weighted[..., :-1])
        weighted[..., -1] = weights * table_column[rows]
        flat = weighted.reshape(len(weights), -1)
        products = np.vstack([fits.design.transposed[:, rows] @ flat, basis[rows].T @ flat])
        cross += products.reshape(cross.shape)
        gram[:, :-1] += (columns[rows].T @ flat).reshape(-1, count, width).swapaxes(0, 1)
        gram[:, -1, -1] += np.sum(weighted[..., -1] * table_column[rows], axis=0)
    gram[:, -1, :-1] = gram[:, :-1, -1]
    return cross.swapaxes(0, 1), gram
