"""Brant's statistic: a binary fit at each threshold, and Wald's test that their slopes agree."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._newton import maximise
from logitgof.binomial.model._model import Model
from logitgof.categorical._families import Block
from logitgof.categorical._fits import CategoryFits, crossed
from logitgof.core._climb import solved
from logitgof.core._types import Array
from logitgof.resampling._tables import Statistic
from logitgof.sources._rows import Rows

# A separated slope then has a huge variance, where rounding could make it negative.
_LEAST_WEIGHT = 1e-10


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
        gaps, covariance = (
            self.slopes.reshape(count, -1) @ steps.T,
            steps @ self.covariance @ steps.T,
        )
        # Separation makes some variances huge, which would swamp the others in the ridge.
        scale = np.einsum("bii->bi", covariance) ** -0.5
        gaps, covariance = gaps * scale, covariance * scale[:, None] * scale[..., None]
        return np.asarray(np.einsum("bi,bi->b", gaps, solved(covariance, gaps[..., None])[..., 0]))


def threshold_fits(fits: CategoryFits) -> Thresholds:
    """The slopes are in the coordinates of the ordinal model's own."""
    model, count = fits.model, fits.y.shape[1]
    design = np.vstack([block.columns for block in model.blocks]).T
    binary = Model(design, model.n, -model.offset[0, 0], model.family.link)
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
    return crossed(block, block, weights.T[None, None])


def term_directions(fits: CategoryFits, rows: Rows) -> dict[str, Array]:
    """Return the rows that turn the slopes' coordinates into each term's coefficients."""
    design = rows.design[fits.model.places]
    coordinates = fits.model.blocks[1].columns @ (design - design.mean(axis=0))
    lengths = np.linalg.norm(coordinates, axis=0)
    lengths = np.where(lengths > 1e-13 * np.linalg.norm(design, axis=0), lengths, np.inf)
    back = np.linalg.pinv(coordinates / lengths, 1e-10) / lengths[:, None]
    return {term.name: back[term.columns] for term in rows.terms}


class BrantStatistic(Statistic[CategoryFits]):
    def values(self, tables: CategoryFits) -> Array:
        return threshold_fits(tables).wald()

    def df(self, table: CategoryFits) -> int:
        return (len(table.y) - 2) * table.model.blocks[1].size

    def work(self, table: CategoryFits) -> float:
        return 2 * table.refit_work() + 2 * self.df(table) ** 3

    def formula(self, table: CategoryFits) -> str | None:
        return "chi2" if table.has_many() else None
