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
from logitgof.distributions import ColumnSpace, Simulated
from logitgof.models import winsorised_predictor
from logitgof.models.mixed._fitting import MixedFits
from logitgof.resampling import BOOTSTRAP, SEED, Measure, bootstrap_reference, measured
from logitgof.verdict import (
    LEVEL,
    SQUARED_PREDICTOR,
    Candidate,
    Evidence,
    Moments,
    Spans,
    TermScores,
    VerdictAnalysis,
    standardised,
)

_VALUES_PER_CHUNK = 2**18
# The replicates aim at the first amount of work, in the units of the shared budget. They fall to
# the last resort only where the least of the usual counts would pass the second.
_USUAL_WORK, _MOST_WORK = 3e8, 3e10
_COUNTS, _LAST_RESORT = (999, 399, 199), 99
# They stop early once so many have reached the statistic (Besag and Clifford 1991), or if the
# p-value is this small: of 199 replicates, 3 or fewer reach it once in a hundred times at p = 0.05.
_ENOUGH_HITS, _PLAINLY_SMALL = 20, 0.02


class Probe(NamedTuple):
    """A candidate that is no column. `values` gives its (width, tables) statistics."""

    candidate: Candidate
    values: Callable[[MixedFits], Array]
    is_one_sided: bool


def group_slopes(grouping: int, column: Array, fits: MixedFits) -> tuple[Array, Array]:
    """Return each group's score for a slope of its own along the `column`, and its variance."""
    modes, total = fits.modes, fits.model.group_sums[grouping].dot
    x = (column - column.mean())[:, None]
    weight, first, second = (total(modes.weights * power) for power in (1, x, x * x))
    means = first / np.maximum(weight, 1e-300)
    scores = total(modes.row_scores * x) - means * total(modes.row_scores)
    return scores, np.maximum(second - means * first, 0)


def slope_spread(grouping: int, columns: Array, fits: MixedFits) -> Array:
    """The cube root makes a sum of squares nearly normal."""
    parts = [group_slopes(grouping, column, fits) for column in columns]
    squares = sum(np.sum(scores**2, axis=0) for scores, _ in parts)
    variances = sum(np.sum(variance, axis=0) for _, variance in parts)
    return np.asarray(np.cbrt(squares / (variances + 1e-300)))[None]


def group_scores(grouping: int, fits: MixedFits) -> Array:
    """Return Z'(y - π) as (q, groups, tables). The modes are in proportion to it, unless Λ is 0."""
    total, columns = fits.model.group_sums[grouping], fits.model.effects[grouping].columns
    return np.array([total @ (fits.modes.row_scores * column[:, None]) for column in columns.T])


def shape_of_effects(grouping: int, fits: MixedFits) -> Array:
    """Return the skewness, and Geary's kurtosis.

    That is the mean absolute deviation over the standard one, with its sign turned. It sees two
    kinds of group better than the fourth moment does, and heavy tails as well.
    """
    scores = group_scores(grouping, fits)[0]
    z = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    return np.array([np.mean(z * z * z, axis=0), -np.mean(np.abs(z), axis=0)])


def extra_dispersion(fits: MixedFits) -> Array:
    modes = fits.modes
    # A row that expects almost nothing would otherwise rule the sum.
    squares = modes.row_scores**2 / (np.abs(modes.weights) + 0.25)
    return np.asarray(np.cbrt(squares.mean(axis=0, keepdims=True)))


class Standard(NamedTuple):
    """The regression of the scores on the conditions, and its residuals' standard deviations."""

    slopes: Array
    spreads: Array

    @classmethod
    def of(cls, scores: Array, conditions: Array) -> tuple[Self, Array]:
        """Return it with each replicate's scores under the standard of the other replicates."""
        space = ColumnSpace(conditions.T)
        # Over 1 - leverage, a residual is that of a regression on the other replicates alone.
        leverages = np.sum(space.basis**2, axis=1)
        rest = space.unexplained(scores.T).T / np.maximum(1 - leverages, 0.05)
        spreads = np.sqrt(np.mean(rest**2, axis=1, keepdims=True))
        spreads = np.where(spreads > 1e-9, spreads, np.inf)
        return cls(scores @ space.basis @ space.to_columns.T, spreads), rest / spreads

    def applied(self, scores: Array, conditions: Array) -> Array:
        return np.asarray((scores - self.slopes @ conditions) / self.spreads)


@dataclass(eq=False)
class MixedScores(VerdictAnalysis[MixedFits]):
    """The `fixed` candidates have these (rows, width) `columns`.

    Then come the link's, and the `probes`.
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
        return self._evidence(self._pilot[0], self._pilot[0].applied(*self._observed))

    @cached_property
    def formula_holds(self) -> Array:
        return self.each(False)

    def can_bootstrap(self) -> bool:
        return True

    def replicate_work(self) -> float:
        rows, design = len(self.fits.y), self.fits.design
        width = self.columns.shape[1] + len(self.fits.beta)
        scores = (
            rows * (width * (6 + width / 12) + 40 * len(self.probes))
            + design.main * design.border * width / 4
        )
        return float(self.fits.refit_work() + scores)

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
        return bootstrap_reference(self._pilot[1], float(self.statistic[0]), 0.0, fewest=1)

    @classmethod
    def bootstrap_pvalues(
        cls, analyses: Sequence[Self], wanted: Array, levels: Array, generator: np.random.Generator
    ) -> Array:
        """A table's statistic already needs replicates, and they give its p-value too."""
        return np.array([one.bootstrap().law.sf(one.statistic) for one in analyses])

    def _statistic_of(self, fits: MixedFits) -> Array:
        return self._evidence(self._pilot[0], self._pilot[0].applied(*self._raw(fits))).statistic

    @cached_property
    def _observed(self) -> tuple[Array, Array]:
        return self._raw(self.fits)

    @cached_property
    def _pilot(self) -> tuple[Standard, Array]:
        """The standard, and the replicates' statistics."""
        # The seed comes from the outcomes, so that a study's tables do not share their replicates.
        events = np.sort(self.fits.model.group_sums[0] @ self.fits.y[:, 0])
        generator = np.random.default_rng([SEED, zlib.crc32(events.tobytes())])
        size = sum(map(len, self._observed))
        task = partial(
            measured,
            self.fits,
            lambda fits: np.vstack(self._raw(fits.with_rough_modes())),
            shape=(size,),
        )
        drawn = np.zeros((size, 0))
        for count in _LAST_RESORT, *reversed(_COUNTS):
            simulation = Simulation(count - drawn.shape[1], generator, 1, None)
            drawn = np.hstack(
                [drawn, *(one for one, _ in simulation.blocks(task, self.fits.width))]
            )
            standard, z = Standard.of(*np.split(drawn, [len(self._observed[0])]))
            draws = self._evidence(standard, z).statistic
            own = self._evidence(standard, standard.applied(*self._observed)).statistic
            hits = Simulated(draws).hits(own[0])
            is_large = hits >= max(_ENOUGH_HITS, 2 * LEVEL * count)
            is_small = count > _LAST_RESORT and hits < _PLAINLY_SMALL * count
            if is_large or is_small or count >= self.replicate_count():
                break
        return standard, draws

    def _evidence(self, standard: Standard, z: Array) -> Evidence:
        spans = Spans([term.width for term in self.candidates])
        sides = [False] * (len(self.fixed) + 1) + [probe.is_one_sided for probe in self.probes]
        is_live = (self._observed[0][:, :1] != 0) & np.isfinite(standard.spreads)
        is_one_sided = np.repeat(sides, np.diff(spans.starts))[:, None]
        z = np.where(is_one_sided, np.maximum(z, 0), z) * is_live
        df = np.broadcast_to(spans.totals(1.0 * is_live), (len(sides), z.shape[1]))
        return Evidence(self.candidates, TermScores(spans.totals(z * z), df))

    def _raw(self, fits: MixedFits) -> tuple[Array, Array]:
        """Return the scores and the conditions that they are regressed on, a column a table."""
        fixed = fits.model.basis @ fits.modes.beta
        conditions = [np.ones(fits.count), fixed.mean(axis=0), fixed.std(axis=0)]
        for place, effects in enumerate(fits.model.effects):
            scores = group_scores(place, fits)
            conditions += list(
                np.einsum("agb,cgb->acb", scores, scores)[effects.free] / effects.groups
            )
        link = np.square(winsorised_predictor(fixed + fits.model.offset[:, None]))
        with np.errstate(all="ignore"):
            found = [self._term_scores(fits, link), *(probe.values(fits) for probe in self.probes)]
        return np.nan_to_num(np.vstack(found)), np.array(conditions)

    def _term_scores(self, fits: MixedFits, link: Array) -> Array:
        """Return the scores of the fixed candidates and the link's, whitened within each."""
        score, scale, covariance = adjusted_moments(fits, self.columns, link)
        z = np.zeros(score.shape)
        spans = Spans([term.width for term in (*self.fixed, SQUARED_PREDICTOR)])
        for _, columns in spans.by_width():
            block = covariance[columns[:, None], columns[None]]
            z[columns], _ = standardised(Moments(score[columns], scale[columns], block))
        return z


def adjusted_moments(fits: MixedFits, columns: Array, own: Array) -> Moments:
    """Score the (rows, width) `columns`, and one more of each table's `own`, given β and u."""
    modes, design, basis, count = fits.modes, fits.design, fits.model.basis, fits.count
    size, width = basis.shape[1], columns.shape[1] + 1
    cross, gram = np.zeros((len(modes.u) + size, count, width)), np.zeros((count, width, width))
    step = max(_VALUES_PER_CHUNK // (count * width), 256, len(modes.u) // 2)
    for rows in (slice(first, first + step) for first in range(0, len(basis), step)):
        weights, piece = np.abs(modes.weights[rows]), columns[rows]
        weighted = np.empty((*weights.shape, width))
        np.multiply(weights[..., None], piece[:, None], out=weighted[..., :-1])
        weighted[..., -1] = weights * own[rows]
        flat = weighted.reshape(len(weights), -1)
        products = np.vstack([design.transposed[:, rows] @ flat, basis[rows].T @ flat])
        cross += products.reshape(cross.shape)
        gram[:, :-1] += (piece.T @ flat).reshape(-1, count, width).swapaxes(0, 1)
        gram[:, -1, -1] += np.sum(weighted[..., -1] * own[rows], axis=0)
    gram[:, -1, :-1], cross = gram[:, :-1, -1], cross.swapaxes(0, 1)
    along = modes.curvature.solve(cross)
    # The model's own gradient is 0 but for the fit's last digits, which this takes out.
    gradient = np.vstack(
        [design.transposed @ modes.row_scores - modes.u, basis.T @ modes.row_scores]
    )
    score = np.vstack([columns.T @ modes.row_scores, np.sum(own * modes.row_scores, axis=0)])
    score -= np.einsum("bmw,mb->wb", along, gradient)
    covariance = gram - cross.swapaxes(1, 2) @ along
    return Moments(score, np.einsum("bii->ib", gram), covariance.transpose(1, 2, 0))
