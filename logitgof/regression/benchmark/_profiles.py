"""Each curve's deviance along its benchmark dose, and the doses at which that passes a cutoff."""

from functools import cached_property

import numpy as np

from logitgof.core import Array
from logitgof.regression.benchmark._curves import LOG_DOSE
from logitgof.regression.benchmark._fitting import Assay, Fits
from logitgof.resampling import SEED

# A profile may be flat for a long way, or have two modes. So it is first taken on a grid, with so
# many points about the doses tested and so many out to each end of the search.
_POINTS_INSIDE, _POINTS_OUTSIDE = 18, 3
# The grid about the doses runs from this share of the lowest to this multiple of the highest.
_INSIDE = 0.05, 2.0
# The deviance left to gain: on the grid, at a limit, at a maximum, and in a replicate.
_ON_THE_GRID, _AT_A_LIMIT, _AT_THE_MAXIMUM, _IN_A_REPLICATE = 1e-2, 1e-5, 1e-7, 3e-3
# A limit is found to this much of the root of the deviance, or of log dose.
_CLOSE_ROOT, _CLOSE_DOSE, _MOST_ROUNDS = 2e-4, 2e-4, 25
# A p-value takes the first replicates, and the rest only if it is then below the third number.
_FIRST_REPLICATES, REPLICATES, _PLAINLY_LARGE = 99, 999, 0.15


class Profiles:
    """`grid` has the best fit of each curve at each of the `log_doses`, and `best` its maximum."""

    def __init__(self, assay: Assay) -> None:
        self.assay = assay
        count = len(assay.curves)
        dosed = np.log(assay.doses[assay.doses > 0])
        low, high = dosed[[0, -1]] + np.log(_INSIDE)
        least, most = assay.bounds[:, 0, LOG_DOSE]
        self.log_doses = np.concatenate(
            [
                np.linspace(least, low, _POINTS_OUTSIDE, endpoint=False),
                np.linspace(low, high, _POINTS_INSIDE),
                np.linspace(most, high, _POINTS_OUTSIDE, endpoint=False)[::-1],
            ]
        )
        self.grid = self._on_the_grid()
        self._deviances = self.grid.deviances.reshape(count, -1)
        # The maximum is sought from the grid's best point, and from each of its neighbours.
        nearest = self._deviances.argmin(axis=1)[:, None] + [-1, 0, 1]
        places = np.arange(count)[:, None] * len(self.log_doses)
        starts = self.grid.take((places + nearest.clip(0, len(self.log_doses) - 1)).ravel())
        fits = assay.fitted(starts.curves, starts.points, _AT_THE_MAXIMUM)
        self.best = _best_of(fits, starts.curves)

    def _on_the_grid(self) -> Fits:
        assay = self.assay
        background = (assay.events[0] + 0.25) / (assay.trials[0] + 0.5)
        starts = np.array(
            [
                (place, node, log_dose, curve.link(background), shape, shape)
                for place, curve in enumerate(assay.curves)
                for node, log_dose in enumerate(self.log_doses)
                for shape in curve.starts
            ]
        )
        curves, nodes = starts[:, :2].T.astype(int)
        fits = assay.fitted(curves, starts[:, 2:], _ON_THE_GRID, holds_dose=True)
        return _best_of(fits, curves * len(self.log_doses) + nodes)

    def limits(self, cutoffs: Array) -> Array:
        """Return the outermost doses at which a curve's deviance is within each of its cutoffs.

        `cutoffs` is (curves, kinds), and the result (curves, kinds, lower and upper). It is 0 or
        infinite at the end of the search, and NaN if the curve is nowhere within the cutoff.
        """
        limits = np.full((*cutoffs.shape, 2), np.nan)
        places, inner, outer = [], [], []
        for curve, kind in zip(*np.nonzero(self.best.deviances[:, None] <= cutoffs), strict=True):
            path = self._paths[curve]
            first, last = np.flatnonzero(path.deviances <= cutoffs[curve, kind])[[0, -1]]
            for side, inside, outside in (0, first, first - 1), (1, last, last + 1):
                if outside in (-1, len(path.deviances)):
                    limits[curve, kind, side] = np.inf if side else 0.0
                else:
                    places.append((curve, kind, side))
                    inner.append([*path.points[inside], path.deviances[inside]])
                    outer.append([*path.points[outside], path.deviances[outside]])
        if places:
            curves, kinds, sides = np.transpose(places)
            crossings = self._crossings(curves, cutoffs[curves, kinds], np.array([inner, outer]))
            limits[curves, kinds, sides] = np.exp(crossings)
        return limits

    @cached_property
    def _paths(self) -> list[Fits]:
        """Each curve's fits in the order of their doses, with its maximum among them."""
        both = Fits(*map(np.concatenate, zip(self.grid, self.best, strict=True)))
        ordered = both.take(np.lexsort([both.points[:, LOG_DOSE], both.curves]))
        return [ordered.take(ordered.curves == place) for place in range(len(self.assay.curves))]

    def _crossings(self, curves: Array, cutoffs: Array, ends: Array) -> Array:
        """Narrow each bracket by false position, with the Illinois rule, on the deviance's root.

        `ends` is (inner and outer, brackets, the parameters and then the deviance).
        """
        least = self.best.deviances[curves]

        def excess(deviances: Array, brackets: Array) -> Array:
            roots = np.sqrt(np.maximum(deviances - least[brackets], 0))
            return np.asarray(roots - np.sqrt(cutoffs[brackets] - least[brackets]))

        active = np.arange(len(curves))
        points, gaps = ends[..., :-1], excess(ends[..., -1], active)
        crossings, last_side = points[0, :, LOG_DOSE].copy(), np.full(len(curves), -1)
        for _ in range(_MOST_ROUNDS):
            inner, outer = points[:, active]
            share = (gaps[0, active] / (gaps[0, active] - gaps[1, active]))[:, None]
            between = inner + share * (outer - inner)
            crossings[active] = inner[:, LOG_DOSE] = between[:, LOG_DOSE]
            # The shapes may jump between two modes, so the inner end's are a start too.
            starts = np.stack([between, inner], axis=1).reshape(-1, 4)
            twice = np.repeat(active, 2)
            fits = self.assay.fitted(curves[twice], starts, _AT_A_LIMIT, holds_dose=True)
            fits = _best_of(fits, twice)
            gap = excess(fits.deviances, active)
            side = 1 * (gap > 0)
            gaps[1 - side, active] /= np.where(side == last_side[active], 2, 1)
            points[side, active], gaps[side, active], last_side[active] = fits.points, gap, side
            widths = np.abs(points[1, active, LOG_DOSE] - points[0, active, LOG_DOSE])
            if not len(active := active[(np.abs(gap) > _CLOSE_ROOT) & (widths > _CLOSE_DOSE)]):
                break
        return crossings

    def bootstrap_pvalues(self) -> Array:
        """Return the share of assays, drawn from each curve's fit, with as large a deviance."""
        # One seed for every assay would give them all the same error, and so shift the level.
        generator = np.random.default_rng([SEED, *self.assay.events.astype(int).tolist()])
        curves = self.best.curves
        hits = self._hits(curves, _FIRST_REPLICATES, generator)
        pvalues = (1 + hits) / (1 + _FIRST_REPLICATES)
        is_open = pvalues < _PLAINLY_LARGE
        if is_open.any():
            hits[is_open] += self._hits(curves[is_open], REPLICATES - _FIRST_REPLICATES, generator)
            pvalues[is_open] = (1 + hits[is_open]) / (1 + REPLICATES)
        return np.asarray(pvalues)

    def _hits(self, curves: Array, count: int, generator: np.random.Generator) -> Array:
        assay, fits = self.assay, self.best.take(curves)
        with np.errstate(all="ignore"):
            p = np.round(assay.risks(curves, fits.points), 6)
        drawn = generator.binomial(
            assay.trials.astype(int), p[:, None], (len(p), count, p.shape[1])
        )
        observed = np.repeat(fits.deviances, count)
        each = fits.take(np.repeat(np.arange(len(curves)), count))
        events = drawn.reshape(len(observed), -1)
        # A replicate that its own truth fits better than the data fit theirs needs no refit.
        deviances = assay.deviance(events, np.repeat(p, count, axis=0))
        is_open = deviances >= observed - _IN_A_REPLICATE
        deviances[is_open] = assay.fitted(
            each.curves[is_open], each.points[is_open], _IN_A_REPLICATE, events=events[is_open]
        ).deviances
        return np.asarray((deviances >= observed - _IN_A_REPLICATE).reshape(-1, count).sum(axis=1))


def _best_of(fits: Fits, problems: Array) -> Fits:
    """Keep the fit with the least deviance for each of the `problems`, which are in order."""
    order = np.lexsort([fits.deviances, problems])
    return fits.take(order[np.diff(problems[order], prepend=-1) > 0])
