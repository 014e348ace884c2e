"""The solution of an ordinal or multinomial fit, and its curves."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, quoted
from logitgof.distributions import ColumnSpace
from logitgof.inference import Curves, Linearised, Points, Probabilities, Solution
from logitgof.models.categorical.fitting import THRESHOLDS_MEET, CategoryFits, Family

# The families keep a probability above 0 by about this much.
_NOTHING = 1e-290
# Gradients that differ by this share of the largest are equal but for rounding.
_ROUNDING = 1e-9


def predictor_maps(fits: CategoryFits, space: ColumnSpace) -> Array:
    """Return the `maps` of a `Solution`, for the space of the fit's own rows."""
    by_block = [
        np.kron(pattern.T, space.basis.T @ columns.T) for columns, pattern in fits.model.blocks
    ]
    return np.hstack(by_block).reshape(fits.model.family.predictors, space.rank, -1)


@dataclass(eq=False)
class _CategoryCurves(Curves):
    family: Family
    labels: tuple[object, ...]

    def shift(self, offset: Array) -> Array:
        return -offset

    def response(self, eta: Array) -> tuple[Array, Array]:
        p = self.family.probabilities(eta[:, None])
        slopes = self.family.jacobian(eta[:, None], p)[:, :, 0]
        p = np.where(p < _NOTHING, 0.0, p)[:, 0]
        return p, slopes


class OrdinalCurves(_CategoryCurves):
    def response(self, eta: Array) -> tuple[Array, Array]:
        p, slopes = super().response(eta)
        return np.where(_are_crossed(eta), np.nan, p), slopes

    def odds(self, differences: Linearised) -> tuple[Linearised, list[object]]:
        """Return the log odds of being above each threshold; parallel slopes have one for all."""
        above = Linearised(-differences.values, -differences.gradient)
        gradient = np.nan_to_num(above.gradient)
        if np.abs(gradient - gradient[0]).max() <= _ROUNDING * np.abs(gradient).max():
            return above.take(slice(1)), [None]
        return above, [f"{low}/{high}" for low, high in pairwise(self.labels)]

    def meaning(self, is_odds_ratio: bool) -> list[str]:
        if not is_odds_ratio:
            return []
        order = " < ".join(map(str, self.labels))
        return [f"The odds are those of a higher outcome, in the order {order}."]

    def remarks(self, solution: Solution, points: Points, labels: pd.Index) -> list[str]:
        if (is_crossed := _are_crossed(self.predictors(solution, points).values)).any():
            raise InputError(
                f"The thresholds cross in row {quoted(labels[np.argmax(is_crossed)])}, so the "
                "model gives it no probabilities. nominal() terms hold only near the fitted rows."
            )
        return []

    def statement(self, predictors: list[str]) -> list[str]:
        below = ", ".join(self.family.link.written.format(name) for name in predictors)
        return [
            f"cumulative = [0, {below}, 1]",
            "p = [high - low for low, high in zip(cumulative, cumulative[1:])]",
        ]


class MultinomialCurves(_CategoryCurves):
    def probabilities(self, solution: Solution, points: Points) -> Probabilities:
        """Return p_k, under separation as 1 / Σ exp(η_l - η_k), since both may be infinite."""
        if not solution.separation:
            return super().probabilities(solution, points)
        gradient = solution.gradient(points.design)
        with_first = np.concatenate([0 * gradient[:1], gradient])
        by_category = []
        with np.errstate(all="ignore"):
            for category_gradient in with_first:
                leads = solution.linear(with_first - category_gradient).values
                by_category.append(
                    np.where((leads == np.inf).any(axis=0), 0, 1 / np.exp(leads).sum(axis=0))
                )
        eta = gradient @ solution.point
        p = np.array(by_category)
        slopes = self.family.jacobian(eta[:, None], p[:, None])[:, :, 0]
        return Probabilities(p, slopes, Linearised(eta, gradient))

    def odds(self, differences: Linearised) -> tuple[Linearised, list[object]]:
        return differences, list(self.labels[1:])

    def meaning(self, is_odds_ratio: bool) -> list[str]:
        if not is_odds_ratio:
            return []
        return [f"The odds are those of each outcome against {quoted(self.labels[0])}."]

    def statement(self, predictors: list[str]) -> list[str]:
        odds = ", ".join(f"exp({name})" for name in predictors)
        return [f"odds = [1, {odds}]", "p = [one / sum(odds) for one in odds]"]


def _are_crossed(eta: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray((np.diff(eta, axis=0) < -THRESHOLDS_MEET).any(axis=0))
