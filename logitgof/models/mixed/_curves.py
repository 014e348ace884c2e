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
# This keeps a gradient of 0 defined where the sd is 0.
_TINY = 1e-300


@dataclass(eq=False)
class _RandomCurves(BinaryCurves):
    """The `groupings` are in the order of the fit's effects, and on the user's rows."""

    groupings: Sequence[Grouping]
    maximum: MaximumLikelihood

    def _columns(self, new: object) -> list[Array]:
        """Return each grouping's columns, on the scale of the fit's Λ."""
        if new is None:
            return [grouping.columns @ scaling(grouping) for grouping in self.groupings]
        table = as_table(new)
        return [grouping.columns_at(table) @ scaling(grouping) for grouping in self.groupings]

    def _split(self, extras: Array) -> list[Array]:
        """Return each grouping's columns from the `extras`, without whatever follows them."""
        ends = np.cumsum([len(grouping.names) for grouping in self.groupings])
        return np.split(extras, ends, axis=1)[:-1]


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
        model = self.maximum.marginal.model
        variance = np.zeros(len(points.offset))
        slopes = []
        theta_places = slice(len(self.maximum.beta), len(self.maximum.point))
        roots = model.roots(solution.point[theta_places])
        for z, root, effects in zip(self._split(points.extras), roots, model.effects, strict=True):
            variance += np.sum((z @ root) ** 2, axis=1)
            slopes.append((z[:, :, None] * (z @ root)[:, None])[:, effects.free])
        eta = self.linear_predictors(solution, points)
        sd = np.sqrt(variance)
        gradient = np.zeros(eta.gradient.shape)
        gradient[0, :, theta_places] = np.hstack(slopes)
        return Linearised.joined(
            [eta, Linearised(sd[None], gradient / np.maximum(sd, _TINY)[:, None])]
        )

    def response(self, eta: Array) -> tuple[Array, Array]:
        """Return p = Σ m F(η + s u) over nodes u with masses m, and its slopes in η and in s."""
        step = min(_LONGEST_STEP, _STEP_IN_SDS / np.nanmax(eta[1], initial=1.0))
        count = math.ceil(_REACH / step)
        nodes = step * np.arange(-count, count + 1)
        masses = special.softmax(-(nodes**2) / 2)
        averages, slopes = np.zeros(eta.shape), np.zeros((2, *eta.shape))
        size = max(_VALUES_AT_ONCE // max(eta.shape[1], 1), 1)
        for chunk in np.split(np.arange(len(nodes)), range(size, len(nodes), size)):
            p, density = super().response(eta[:1, None] + nodes[chunk, None] * eta[1])
            averages += masses[chunk] @ p
            slopes += np.array([masses, masses * nodes])[:, chunk] @ density[:, 0]
        return np.minimum(averages, 1), slopes


@dataclass(eq=False)
class GroupCurves(_RandomCurves):
    """Each row has its own groups' conditional modes. The `extras` end with the groups' codes."""

    source: Source
    has_noise = True

    def extras(self, new: object, length: int) -> Array:
        if new is None:
            codes = [grouping.codes for grouping in self.groupings]
        else:
            table = as_table(new)
            scope = self.source.caller_variables()
            codes = [grouping.codes_at(table, scope) for grouping in self.groupings]
        return np.column_stack([*self._columns(new), *codes])

    def _codes(self, points: Points) -> Array:
        return np.nan_to_num(points.extras[:, -len(self.groupings) :].T, nan=-1).astype(int)

    def predictors(self, solution: Solution, points: Points) -> Linearised:
        """Add each grouping's z'Λu to the offset. A new group adds nothing."""
        model = self.maximum.marginal.model
        random_part = 0 * points.extras.sum(axis=1)  # It is NaN where a value or label is missing.
        for z, codes, root, u in zip(
            self._split(points.extras),
            self._codes(points),
            model.roots(self.maximum.theta),
            model.by_group(self.maximum.u),
            strict=True,
        ):
            random_part += np.sum(z @ cleaned(root) * u[codes], axis=1) * (codes >= 0)
        return self.linear_predictors(solution, points._replace(offset=points.offset + random_part))

    def noise(self, points: Points) -> Array:
        """Return z'Λ (I + Λ'Z'WZΛ)⁻¹ Λ'z, by adding the rows to the fit's with no weight.

        New groups share one further code, which has no data, and so has the effects' own variance.
        """
        maximum = self.maximum
        model = maximum.marginal.model
        random_part = RandomDesign(model, maximum.theta).matrix @ maximum.u
        eta = model.basis @ maximum.beta + model.offset + random_part
        up, down = model.link(eta).hazards()
        new_columns = self._split(np.nan_to_num(points.extras))
        effects = [
            Effects(
                np.append(fitted.codes, codes % (fitted.groups + 1)),
                fitted.groups + 1,
                np.vstack([fitted.columns, z]),
                fitted.free,
            )
            for fitted, z, codes in zip(
                model.effects, new_columns, self._codes(points), strict=True
            )
        ]
        weights = np.pad(model.trials * up * down, (0, len(points.offset)))
        longer = Glmm(np.zeros((len(weights), 0)), weights, weights, model.link, effects, 1)
        design = RandomDesign(longer, maximum.theta)
        solved = Curvature(design, weights[:, None], has_fixed=False).rows_solved()
        return np.asarray(np.sum(solved * design.values, axis=1)[len(eta) :])

    def remarks(self, solution: Solution, points: Points, labels: pd.Index) -> list[str]:
        unseen = np.sum(points.extras[:, -len(self.groupings) :] == -1, axis=0).tolist()
        return [
            f"{counted(count, 'row has', 'rows have')} a group of {grouping.name} that the fit has "
            f"not seen; its groups are {listed(grouping.labels, 3)}. The effects of a new group "
            "count as 0. To average over them, pass random_effects='average'."
            for grouping, count in zip(self.groupings, unseen, strict=True)
            if count
        ]
