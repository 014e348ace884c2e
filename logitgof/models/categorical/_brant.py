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


class Thresholds(NamedTuple):
    """The slopes of y > j, (tables, thresholds, columns), and their covariance in that order."""

    slopes: Array
    covariance: Array

    def part(self, directions: Array) -> "Thresholds":
        """Keep the combinations of columns in the rows of `directions`."""
        both = np.kron(np.eye(self.slopes.shape[1]), directions)
        return Thresholds(self.slopes @ directions.T, both @ self.covariance @ both.T)

    def wald(self) -> Array:
        count, thresholds, columns = self.slopes.shape
        steps = np.kron(np.diff(np.eye(thresholds), axis=0), np.eye(columns))
        gaps = self.slopes.reshape(count, -1) @ steps.T
        covariance = steps @ self.covariance @ steps.T
        # Separation makes some variances huge, which would swamp the others in the ridge.
        scale = np.einsum("bii->bi", covariance) ** -0.5
        gaps, covariance = gaps * scale, covariance * scale[:, None] * scale[..., None]
        return np.asarray(np.einsum("bi,bi->b", gaps, solved(covariance, gaps[..., None])[..., 0]))


def threshold_fits(fits: CategoryFits) -> Thresholds:
    """The slopes are in the coordinates of the ordinal model's own."""
    model, count = fits.model, fits.y.shape[1]
    design = np.vstack([block.columns for block in model.blocks[:2]]).T
    binary = BinomialGlm(design, model.n, -model.offset[0, 0], model.family.link)
    above = np.cumsum(fits.y[::-1], axis=0)[-2::-1]
    parts = []
    for y, eta in zip(above, fits.eta, strict=True):
        one = Fits(binary, y.T, maximise(binary, y.T, np.clip(-eta.T, -8, 8)))
        inverse = solved(
            _gram(design, np.maximum(one.weight, _LEAST_WEIGHT)),
            np.broadcast_to(np.eye(design.shape[1]), (count, *[design.shape[1]] * 2)),
        )
        parts.append((one, inverse[:, 1:]))
    covariance = _covariance(parts, design, lambda _, high: high)
    scale = np.einsum("bii->bi", covariance) ** -0.5
    is_sound = (
        np.linalg.eigvalsh(np.nan_to_num(covariance * scale[:, None] * scale[..., None]))[:, 0] > 0
    )
    if not is_sound.all():
        # Where the binary fits cross, Brant's formula need not give a covariance. This does.
        covariance[~is_sound] = _covariance(parts, design, np.minimum)[~is_sound]
    slopes = [(one.eta - binary.offset[:, None]).T @ design[:, 1:] for one, _ in parts]
    return Thresholds(np.stack(slopes, axis=1), covariance)


def _covariance(
    parts: Sequence[tuple[Fits, Array]], design: Array, both: Callable[[Array, Array], Array]
) -> Array:
    """`both` gives the chance of passing two thresholds from that of the lower and the higher."""
    rows: list[list[Array]] = [[inverse[..., 1:]] * len(parts) for _, inverse in parts]
    for (j, (low, left)), (k, (high, right)) in combinations(enumerate(parts), 2):
        p, q = low.probabilities.success, high.probabilities.success
        shared = high.gained(low.gained(low.n * (both(p, q) - p * q)))
        rows[j][k] = left @ _gram(design, shared) @ right.swapaxes(1, 2)
        rows[k][j] = rows[j][k].swapaxes(1, 2)
    return np.block(rows)


def _gram(design: Array, weights: Array) -> Array:
    block = Block(design.T, np.ones((1, 1)))
    return cross_information(block, block, weights.T[None, None])


def _term_directions(fits: CategoryFits, rows: Rows) -> dict[str, Array]:
    """Return the rows that turn the slopes' coordinates into each term's coefficients."""
    design = rows.design[fits.model.places]
    coordinates = fits.model.blocks[1].columns @ (design - design.mean(axis=0))
    lengths = np.linalg.norm(coordinates, axis=0)
    lengths = np.where(lengths > 1e-13 * np.linalg.norm(design, axis=0), lengths, np.inf)
    back = np.linalg.pinv(coordinates / lengths, 1e-10) / lengths[:, None]
    return {term.name: back[term.columns] for term in rows.terms}


class BrantAnalysis(CategoricalAnalysis):
    def thresholds(self, fits: CategoryFits) -> Thresholds:
        return threshold_fits(fits)

    @cached_property
    def statistic(self) -> Array:
        found = self.thresholds(self.fits)
        return (found.part(self._parallel) if self.fits.model.blocks[2:] else found).wald()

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
        return 2 * self.fits.refit_work() + 2 * float(self.df[0]) ** 3

    @cached_property
    def formula_holds(self) -> Array:
        return self.each(self.fits.has_many())

    def tail(self, method: str, statistic: float, df: int) -> float:
        return float(special.chdtrc(df, statistic))

    def by_term(self, method: str) -> pd.DataFrame:
        directions, freed = {}, [t.name for t in self.observed.rows.terms if t.is_nominal]
        for name, own in _term_directions(self.fits, self.observed.rows).items():
            if name not in freed and (space := ColumnSpace(own.T)).rank:
                directions[name] = space.basis.T

        def statistics(fits: CategoryFits) -> Array:
            found = self.thresholds(fits)
            return np.array([found.part(own).wald() for own in directions.values()])

        df = np.array([len(own) * (len(self.fits.y) - 2) for own in directions.values()])
        values = statistics(self.fits)[:, 0]
        pvalues = list(map(partial(self.tail, method), values, df))
        if method == "bootstrap":
            count = FEWEST_REPLICATES
            draws, _ = self.fits.stream.draws(statistics, count, count, self.likeness())
            pvalues = [float(Simulated(own).sf(x)) for own, x in zip(draws, values, strict=True)]
        columns = {"statistic": values, "df": df, "pvalue": pvalues}
        return pd.DataFrame(columns, pd.Index(list(directions), name="term"))


def threshold_slopes(analysis: BrantAnalysis, term: TermColumns) -> pd.DataFrame:
    """Return a term's slopes in each threshold's binary model, and the `common` one."""
    fits, data = analysis.fits, analysis.observed
    directions = list(_term_directions(fits, data.rows).values())
    own = directions[[one.columns for one in data.rows.terms].index(term.columns)]
    with np.errstate(all="ignore"):
        found = analysis.thresholds(fits).part(own)
    cuts = [f"{low}|{high}" for low, high in pairwise(data.labels)]
    names = [data.rows.names[j] for j in term.columns]
    errors = np.sqrt(np.diag(found.covariance[0]))
    is_finite = (
        errors * np.tile(np.ptp(data.rows.design[:, term.columns], axis=0), len(cuts)) < _ENDLESS
    )
    columns = {
        "slope": np.where(is_finite, found.slopes[0].ravel(), np.nan),
        "error": np.where(is_finite, errors, np.nan),
        "common": np.tile(own @ fits.maximum.point[0, len(cuts) :][: own.shape[1]], len(cuts)),
    }
    index = pd.MultiIndex.from_product([cuts, names], names=["threshold", "column"])
    return pd.DataFrame(columns, index).reset_index()
