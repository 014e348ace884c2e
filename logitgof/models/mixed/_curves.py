"""A mixed model's curves in a known group, and averaged over the groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, counted, listed
from logitgof.inference import Linearised, Points, Solution
from logitgof.inputs.sources import Source, as_table
from logitgof.models import BinaryCurves
from logitgof.models.mixed._data import Grouping
from logitgof.models.mixed._estimates import cleaned, scaling
from logitgof.models.mixed._likelihood import MaximumLikelihood
from logitgof.models.mixed._modes import Curvature, Effects, Glmm, RandomDesign

# The trapezoid rule on a normal density is exact to about exp(-2π d / h), where the curve has no
# pole within d of the real line. For the logit d is π / sd, and these steps give seven digits.
_LONGEST_STEP, _STEP_IN_SDS, _REACH = 0.6, 0.6, 6.5
# So many (node, row) pairs stay in the processor's cache.
_VALUES_AT_ONCE = 2**14


@dataclass(eq=False)
class _RandomCurves(BinaryCurves):
    """The `groupings` are in the order of the fit's effects, and on the user's rows."""

    groupings: Sequence[Grouping]
    maximum: MaximumLikelihood

    def _columns(self, new: object) -> list[Array]:
        """Return each grouping's columns, on the scale of the fit's Λ."""
        return [
            (one.columns if new is None else one.columns_at(as_table(new))) @ scaling(one)
            for one in self.groupings
        ]

    def _split(self, columns: Array) -> list[Array]:
        return np.split(columns, np.cumsum([len(one.names) for one in self.groupings]), axis=1)[:-1]


class AverageCurves(_RandomCurves):
    """p = E F(η + s u) for a standard normal u, where s is the sd of the row's random part."""

    def extras(self, new: object, length: int) -> Array:
        return np.hstack(self._columns(new))

    def meaning(self, is_odds_ratio: bool) -> list[str]:
        if is_odds_ratio:
            return [
                "An odds ratio holds within a group, and is farther from 1 than that of the "
                "population."
            ]
        return ["The probabilities are averaged over the random effects."]

    def predictors(self, solution: Solution, points: Points) -> Linearised:
        """With a row's columns z, s² = Σ |z'Λ|², and s has the gradient z z'Λ / s in Λ."""
        model, variance, slopes = self.maximum.marginal.model, np.zeros(len(points.offset)), []
        variances = slice(len(self.maximum.beta), len(self.maximum.point))
        roots = model.roots(solution.point[variances])
        for z, root, one in zip(self._split(points.extras), roots, model.effects, strict=True):
            variance += np.sum((z @ root) ** 2, axis=1)
            slopes.append((z[:, :, None] * (z @ root)[:, None])[:, one.free])
        eta, sd = self.linear_predictors(solution, points), np.sqrt(variance)
        gradient = np.zeros(eta.gradient.shape)
        gradient[0, :, variances] = np.hstack(slopes)
        return Linearised.joined(
            [eta, Linearised(sd[None], gradient / np.maximum(sd, 1e-300)[:, None])]
        )

    def response(self, eta: Array) -> tuple[Array, Array]:
        step = min(_LONGEST_STEP, _STEP_IN_SDS / np.nanmax(eta[1], initial=1.0))
        nodes = step * np.arange(-(count := math.ceil(_REACH / step)), count + 1)
        masses = special.softmax(-(nodes**2) / 2)
        values, slopes = np.zeros(eta.shape), np.zeros((2, *eta.shape))
        size = max(_VALUES_AT_ONCE // max(eta.shape[1], 1), 1)
        for some in np.split(np.arange(len(nodes)), range(size, len(nodes), size)):
            own, density = super().response(eta[:1, None] + nodes[some, None] * eta[1])
            values += masses[some] @ own
            slopes += np.array([masses, masses * nodes])[:, some] @ density[:, 0]
        return np.minimum(values, 1), slopes


@dataclass(eq=False)
class GroupCurves(_RandomCurves):
    """Each row has its own groups' conditional modes. The `extras` end with the groups' codes."""

    source: Source
    has_noise = True

    def extras(self, new: object, length: int) -> Array:
        codes = [
            one.codes
            if new is None
            else one.codes_at(as_table(new), self.source.caller_variables())
            for one in self.groupings
        ]
        return np.column_stack([*self._columns(new), *codes])

    def _codes(self, points: Points) -> Array:
        return np.nan_to_num(points.extras[:, -len(self.groupings) :].T, nan=-1).astype(int)

    def predictors(self, solution: Solution, points: Points) -> Linearised:
        model, own = self.maximum.marginal.model, 0 * points.extras.sum(axis=1)
        parts = self._split(points.extras), self._codes(points), model.roots(self.maximum.theta)
        for z, codes, root, u in zip(*parts, model.by_group(self.maximum.u), strict=True):
            own += np.sum(z @ cleaned(root) * u[codes], axis=1) * (codes >= 0)
        return self.linear_predictors(solution, points._replace(offset=points.offset + own))

    def noise(self, points: Points) -> Array:
        """Return z'Λ (I + Λ'Z'WZΛ)⁻¹ Λ'z, by adding the rows to the fit's with no weight.

        New groups share one further code, which has no data, and so has the effects' own variance.
        """
        model, maximum, count = self.maximum.marginal.model, self.maximum, len(points.offset)
        eta = (
            model.basis @ maximum.beta
            + model.offset
            + RandomDesign(model, maximum.theta).matrix @ maximum.u
        )
        up, down = model.link(eta).hazards()
        parts = model.effects, self._split(np.nan_to_num(points.extras)), self._codes(points)
        effects = [
            Effects(
                np.append(one.codes, codes % (one.groups + 1)),
                one.groups + 1,
                np.vstack([one.columns, z]),
                one.free,
            )
            for one, z, codes in zip(*parts, strict=True)
        ]
        weights = np.pad(model.trials * up * down, (0, count))
        longer = Glmm(np.zeros((len(weights), 0)), weights, weights, model.link, effects, 1)
        design = RandomDesign(longer, maximum.theta)
        solved = Curvature(design, weights[:, None], False).rows_solved()
        return np.asarray(np.sum(solved * design.values, axis=1)[len(eta) :])

    def remarks(self, solution: Solution, points: Points, labels: pd.Index) -> list[str]:
        codes = points.extras[:, -len(self.groupings) :].T
        return [
            f"{counted(count, 'row has', 'rows have')} a group of {one.name} that the fit has not "
            f"seen; its groups are {listed(one.labels, 3)}. The effects of a new group count as 0. "
            "To average over them, pass random_effects='average'."
            for one, own in zip(self.groupings, codes, strict=True)
            if (count := int(np.sum(own == -1)))
        ]
