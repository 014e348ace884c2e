"""A mixed model's curves in a known group, and averaged over the groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, counted, listed
from logitgof.inference import Curves, Linearised, Points, Solution
from logitgof.inputs.sources import Source, as_table
from logitgof.models.mixed._data import Grouping
from logitgof.models.mixed._estimates import cleaned, conditional_variances, scaling
from logitgof.models.mixed.fitting import MaximumLikelihood

# The trapezoid rule on a normal density is exact to about exp(-2π d / h), where the curve has no
# pole within d of the real line. For the logit d is π / sd, and these steps give seven digits.
_LONGEST_STEP, _STEP_IN_SDS, _REACH = 0.6, 0.6, 6.5
# So many (node, row) pairs stay in the processor's cache.
_VALUES_AT_ONCE = 2**14
# This keeps a gradient of 0 defined where the sd is 0.
_TINY = 1e-300


@dataclass(eq=False)
class _RandomCurves(Curves):
    """The curves of a `typical` group, whose first predictors, so many, are `linear`.

    The `groupings` are in the order of the fit's effects, and on the user's rows. The `extras`
    begin with any of the typical curves'.
    """

    typical: Curves
    groupings: Sequence[Grouping]
    maximum: MaximumLikelihood
    linear: int

    def __post_init__(self) -> None:
        self.reads_columns = self.typical.reads_columns

    def response(self, eta: Array) -> tuple[Array, Array]:
        return self.typical.response(eta)

    def statement(self, predictors: list[str]) -> list[str]:
        return self.typical.statement(predictors)

    def linear_predictors(self, solution: Solution, points: Points) -> Linearised:
        return self.typical.linear_predictors(solution, points)

    def odds(self, differences: Linearised) -> tuple[Linearised, list[object]]:
        return self.typical.odds(differences)

    def meaning(self, is_odds_ratio: bool) -> list[str]:
        return self.typical.meaning(is_odds_ratio)

    def _columns(self, new: object) -> list[Array]:
        """Return each grouping's columns, on the scale of the fit's Λ."""
        if new is None:
            return [grouping.columns @ scaling(grouping) for grouping in self.groupings]
        table = as_table(new)
        return [grouping.columns_at(table) @ scaling(grouping) for grouping in self.groupings]

    def _split(self, extras: Array) -> list[Array]:
        """Return each grouping's columns from the `extras`, without whatever follows them."""
        ends = np.cumsum([len(grouping.names) for grouping in self.groupings])
        return np.split(extras[:, self.reads_columns :], ends, axis=1)[:-1]


class AverageCurves(_RandomCurves):
    """p = E F(η + s u) for a standard normal u, where s is the sd of the row's random part."""

    def extras(self, new: object, length: int) -> Array:
        return np.hstack([self.typical.extras(new, length), *self._columns(new)])

    def meaning(self, is_odds_ratio: bool) -> list[str]:
        if is_odds_ratio:
            return [
                *super().meaning(True),
                "An odds ratio holds within a group, and is farther from 1 than that of the "
                "population.",
            ]
        return ["The probabilities are averaged over the random effects."]

    def predictors(self, solution: Solution, points: Points) -> Linearised:
        """With a row's columns z, s² = Σ |z'Λ|², and s has the gradient z z'Λ / s in Λ."""
        model = self.maximum.model
        variance = np.zeros(len(points.offset))
        slopes = []
        theta_places = slice(len(solution.point) - len(self.maximum.theta), None)
        roots = model.roots(solution.point[theta_places])
        for z, root, effects in zip(self._split(points.extras), roots, model.effects, strict=True):
            variance += np.sum((z @ root) ** 2, axis=1)
            slopes.append((z[:, :, None] * (z @ root)[:, None])[:, effects.free])
        eta = self.typical.predictors(solution, points)
        sd = np.sqrt(variance)
        gradient = np.zeros(eta.gradient[:1].shape)
        gradient[0, :, theta_places] = np.hstack(slopes)
        return Linearised.joined(
            [eta, Linearised(sd[None], gradient / np.maximum(sd, _TINY)[:, None])]
        )

    def response(self, eta: Array) -> tuple[Array, Array]:
        """Return p = Σ m F(η + s u) over nodes u with masses m, and its slopes. s comes last."""
        fixed, sd = eta[:-1], eta[-1]
        step = min(_LONGEST_STEP, _STEP_IN_SDS / np.nanmax(sd, initial=1.0))
        count = math.ceil(_REACH / step)
        nodes = step * np.arange(-count, count + 1)
        masses = special.softmax(-(nodes**2) / 2)
        is_linear = (np.arange(len(fixed)) < self.linear)[:, None, None]
        averages = slopes = in_sd = np.zeros(())
        size = max(_VALUES_AT_ONCE // max(len(sd), 1), 1)
        for chunk in np.split(np.arange(len(nodes)), range(size, len(nodes), size)):
            moved = fixed[:, None] + is_linear * nodes[chunk, None] * sd
            p, at_nodes = self.typical.response(moved.reshape(len(fixed), -1))
            at_nodes = at_nodes.reshape(len(p), *moved.shape)
            averages = averages + masses[chunk] @ p.reshape(len(p), *moved.shape[1:])
            slopes = slopes + masses[chunk] @ at_nodes
            in_sd = in_sd + (masses * nodes)[chunk] @ at_nodes[:, : self.linear].sum(axis=1)
        return np.minimum(averages, 1), np.concatenate([slopes, in_sd[:, None]], axis=1)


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
        return np.column_stack([self.typical.extras(new, length), *self._columns(new), *codes])

    def _codes(self, points: Points) -> Array:
        return np.nan_to_num(points.extras[:, -len(self.groupings) :].T, nan=-1).astype(int)

    def predictors(self, solution: Solution, points: Points) -> Linearised:
        """Add each grouping's z'Λu to the offset. A new group adds nothing."""
        model = self.maximum.model
        random_part = 0 * points.extras.sum(axis=1)  # It is NaN where a value or label is missing.
        for z, codes, root, u in zip(
            self._split(points.extras),
            self._codes(points),
            model.roots(self.maximum.theta),
            model.by_group(self.maximum.u),
            strict=True,
        ):
            random_part += np.sum(z @ cleaned(root) * u[codes], axis=1) * (codes >= 0)
        return self.typical.predictors(
            solution, points._replace(offset=points.offset + random_part)
        )

    def noise(self, points: Points, predictors: int) -> Array:
        columns = self._split(np.nan_to_num(points.extras))
        sds = np.sqrt(conditional_variances(self.maximum, columns, list(self._codes(points))))
        # The error moves the linear predictors alike, and no rate.
        return np.asarray(np.outer(np.arange(predictors) < self.linear, sds))

    def remarks(self, solution: Solution, points: Points, labels: pd.Index) -> list[str]:
        unseen = np.sum(points.extras[:, -len(self.groupings) :] == -1, axis=0).tolist()
        return [
            f"{counted(count, 'row has', 'rows have')} a group of {grouping.name} that the fit has "
            f"not seen; its groups are {listed(grouping.labels, 3)}. The effects of a new group "
            "count as 0. To average over them, pass random_effects='average'."
            for grouping, count in zip(self.groupings, unseen, strict=True)
            if count
        ]
