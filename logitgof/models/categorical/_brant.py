"""Brant's statistic: a binary fit at each threshold, and Wald's test that their slopes agree."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from logitgof.core import Array
from logitgof.distributions import ColumnSpace, Simulated
from logitgof.inputs.formulas import TermColumns
from logitgof.inputs.sources import Rows
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import Fits, maximise
from logitgof.models.categorical._statistics import CategoricalAnalysis
from logitgof.models.categorical.fitting import Block, CategoryFits, cross_information
from logitgof.numerics import solved
from logitgof.resampling import FEWEST_REPLICATES

# A separated slope then has a huge variance, where rounding could make it negative.
_LEAST_WEIGHT = 1e-10
# A standard error of this many logits over a column's range means separation.
_ENDLESS = 1e3
# A binary fit starts no further out than this, where the rows' weights still count.
_FARTHEST_START = 8
# Shares below which a centred column is constant, and a direction is aliased, but for rounding.
_CONSTANT = 1e-13
_ALIASED = 1e-10


class _BinaryFit(NamedTuple):
    """The fit of y > j, and the slopes' rows of its inverse information, for each table."""

    fits: Fits
    inverse: Array


class Thresholds(NamedTuple):
    """The slopes of y > j, (tables, thresholds, columns), and their covariance in that order."""

    slopes: Array
    covariance: Array

    def part(self, directions: Array) -> "Thresholds":
        """Keep the combinations of columns in the rows of `directions`."""
        at_each_threshold = np.kron(np.eye(self.slopes.shape[1]), directions)
        return Thresholds(
            self.slopes @ directions.T, at_each_threshold @ self.covariance @ at_each_threshold.T
        )

    def wald(self) -> Array:
        """Return (Dβ)'(D V D')⁻¹(Dβ), where D takes differences between adjacent thresholds."""
        count, thresholds, columns = self.slopes.shape
        D = np.kron(np.diff(np.eye(thresholds), axis=0), np.eye(columns))
        gaps = self.slopes.reshape(count, -1) @ D.T
        # Separation makes some variances huge, which would swamp the others in the ridge.
        correlation, scale = _correlation(D @ self.covariance @ D.T)
        gaps = gaps * scale
        # Axes: table b, difference i.
        return np.asarray(np.einsum("bi,bi->b", gaps, solved(correlation, gaps[..., None])[..., 0]))


def _correlation(covariance: Array) -> tuple[Array, Array]:
    """Return each table's correlation matrix, and the reciprocals of its standard deviations."""
    scale = np.einsum("bii->bi", covariance) ** -0.5
    return covariance * scale[:, None] * scale[..., None], scale


def threshold_fits(fits: CategoryFits) -> Thresholds:
    """Return the slopes of a binary fit at each threshold, in the ordinal model's coordinates."""
    model = fits.model
    design = np.vstack([block.columns for block in model.blocks[:2]]).T
    binary_model = BinomialGlm(design, model.n, -model.offset[0, 0], model.family.link)
    counts_above = np.cumsum(fits.y[::-1], axis=0)[-2::-1]
    binaries = [
        _binary_fit(binary_model, y.T, -eta.T)
        for y, eta in zip(counts_above, fits.eta, strict=True)
    ]
    covariance = _covariance(binaries, design, lambda _, p_high: p_high)
    correlation, _ = _correlation(covariance)
    is_sound = np.linalg.eigvalsh(np.nan_to_num(correlation))[:, 0] > 0
    if not is_sound.all():
        # Where the binary fits cross, Brant's formula need not give a covariance. This does.
        covariance[~is_sound] = _covariance(binaries, design, np.minimum)[~is_sound]
    slopes = [
        (binary.fits.eta - binary_model.offset[:, None]).T @ design[:, 1:] for binary in binaries
    ]
    return Thresholds(np.stack(slopes, axis=1), covariance)


def _binary_fit(model: BinomialGlm, y: Array, start: Array) -> _BinaryFit:
    fits = Fits(model, y, maximise(model, y, np.clip(start, -_FARTHEST_START, _FARTHEST_START)))
    information = _gram(model.design, np.maximum(fits.weight, _LEAST_WEIGHT))
    identities = np.broadcast_to(np.eye(model.design.shape[1]), information.shape)
    return _BinaryFit(fits, solved(information, identities)[:, 1:])


def _covariance(
    binaries: Sequence[_BinaryFit], design: Array, p_of_both: Callable[[Array, Array], Array]
) -> Array:
    """Return the covariance of all the binary fits' slopes.

    `p_of_both` gives the chance of passing two thresholds from that of the lower and the higher.
    """
    # Each row of blocks starts as its diagonal one, I_j⁻¹.
    blocks = [[binary.inverse[..., 1:]] * len(binaries) for binary in binaries]
    for j, k in combinations(range(len(binaries)), 2):
        low, low_inverse = binaries[j]
        high, high_inverse = binaries[k]
        # Cov(β_j, β_k) = I_j⁻¹ X'WX I_k⁻¹, where W is n (π_jk - π_j π_k) times both gains.
        p_low, p_high = low.probabilities.success, high.probabilities.success
        weights = high.times_gain(
            low.times_gain(low.n * (p_of_both(p_low, p_high) - p_low * p_high))
        )
        blocks[j][k] = low_inverse @ _gram(design, weights) @ high_inverse.swapaxes(1, 2)
        blocks[k][j] = blocks[j][k].swapaxes(1, 2)
    return np.block(blocks)


def _gram(design: Array, weights: Array) -> Array:
    """Return X' diag(w) X for (rows, tables) weights, as (tables, columns, columns)."""
    block = Block(design.T, np.ones((1, 1)))
    return cross_information(block, block, weights.T[None, None])


def _term_directions(fits: CategoryFits, rows: Rows) -> dict[str, Array]:
    """Return the rows that turn the slopes' coordinates into each term's coefficients."""
    design = rows.design[fits.model.places]
    coordinates = fits.model.blocks[1].columns @ (design - design.mean(axis=0))
    lengths = np.linalg.norm(coordinates, axis=0)
    lengths = np.where(lengths > _CONSTANT * np.linalg.norm(design, axis=0), lengths, np.inf)
    to_coefficients = np.linalg.pinv(coordinates / lengths, _ALIASED) / lengths[:, None]
    return {term.name: to_coefficients[term.columns] for term in rows.terms}


class BrantAnalysis(CategoricalAnalysis):
    def thresholds(self, fits: CategoryFits) -> Thresholds:
        return threshold_fits(fits)

    @cached_property
    def statistic(self) -> Array:
        thresholds = self.thresholds(self.fits)
        has_nominal_terms = len(self.fits.model.blocks) > 2
        if has_nominal_terms:
            thresholds = thresholds.part(self._parallel)
        return thresholds.wald()

    @cached_property
    def _parallel(self) -> Array:
        """The directions among the slopes that nominal() has not freed."""
        _, slopes, *freed = self.fits.model.blocks
        if not freed:
            return np.eye(slopes.size)
        return np.asarray(linalg.null_space(freed[0].columns @ slopes.columns.T).T)

    @cached_property
    def df(self) -> Array:
        return self.each((len(self.fits.y) - 2) * len(self._parallel))

    def refusal(self) -> str:
        return "It needs three categories and a covariate with parallel slopes."

    def replicate_work(self) -> float:
        # The ordinal refit, the binary ones, and the solution of Wald's system.
        return 2 * self.fits.refit_work() + 2 * float(self.df[0]) ** 3

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(self.fits.has_many_outcomes())

    def tail(self, method: str, statistic: float, df: int) -> float:
        return float(special.chdtrc(df, statistic))

    def by_term(self, method: str) -> pd.DataFrame:
        freed = [term.name for term in self.observed.rows.terms if term.is_nominal]
        basis_by_term = {}
        for name, directions in _term_directions(self.fits, self.observed.rows).items():
            if name not in freed and (space := ColumnSpace(directions.T)).rank:
                basis_by_term[name] = space.basis.T

        def statistics(fits: CategoryFits) -> Array:
            thresholds = self.thresholds(fits)
            return np.array([thresholds.part(basis).wald() for basis in basis_by_term.values()])

        df = np.array([len(basis) * (len(self.fits.y) - 2) for basis in basis_by_term.values()])
        observed = statistics(self.fits)[:, 0]
        pvalues = list(map(partial(self.tail, method), observed, df))
        if method == "bootstrap":
            count = FEWEST_REPLICATES
            draws, _ = next(self.fits.stream.draws(statistics, [count], count, self.likeness()))
            pvalues = [
                float(Simulated(term_draws).sf(statistic))
                for term_draws, statistic in zip(draws, observed, strict=True)
            ]
        columns = {"statistic": observed, "df": df, "pvalue": pvalues}
        return pd.DataFrame(columns, pd.Index(list(basis_by_term), name="term"))


def threshold_slopes(analysis: BrantAnalysis, term: TermColumns) -> pd.DataFrame:
    """Return a term's slopes in each threshold's binary model, and the `common` one."""
    fits = analysis.fits
    data = analysis.observed
    by_term = list(_term_directions(fits, data.rows).values())
    directions = by_term[[other.columns for other in data.rows.terms].index(term.columns)]
    with np.errstate(all="ignore"):
        thresholds = analysis.thresholds(fits).part(directions)
    cuts = [f"{low}|{high}" for low, high in pairwise(data.labels)]
    names = [data.rows.names[j] for j in term.columns]
    errors = np.sqrt(np.diag(thresholds.covariance[0]))
    ranges = np.ptp(data.rows.design[:, term.columns], axis=0)
    is_finite = errors * np.tile(ranges, len(cuts)) < _ENDLESS
    parallel_slopes = fits.maximum.point[0, len(cuts) :][: directions.shape[1]]
    columns = {
        "slope": np.where(is_finite, thresholds.slopes[0].ravel(), np.nan),
        "error": np.where(is_finite, errors, np.nan),
        "common": np.tile(directions @ parallel_slopes, len(cuts)),
    }
    index = pd.MultiIndex.from_product([cuts, names], names=["threshold", "column"])
    return pd.DataFrame(columns, index).reset_index()
