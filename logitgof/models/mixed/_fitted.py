"""A mixed model's rows in their own order, and its maximum-likelihood fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from logitgof.core import Array, DiagnosisCaution, InfeasibleTestError, counted, read_only, with_and
from logitgof.dependence import RefittedRows, RowResiduals
from logitgof.inference import Covariance, Curves, Linearised, Solution, between_groups_covariance
from logitgof.inputs.sources import Rows
from logitgof.models import Likelihood, RandomEffects, Regression, Sample
from logitgof.models.clustered import cluster_order
from logitgof.models.mixed._curves import AverageCurves, GroupCurves
from logitgof.models.mixed._data import Grouping, Multilevel
from logitgof.models.mixed._estimates import cleaned, scaling
from logitgof.models.mixed._fixed import BinomialPart, FixedPart
from logitgof.models.mixed.fitting import (
    Effects,
    Glmm,
    MaximumLikelihood,
    MixedFits,
    maximum_likelihood,
)

# The points of quadrature for one random intercept; and the rows past which fewer must do.
_POINTS, _FEWER_POINTS, _MANY_ROWS = 25, 11, 200_000
# Past this sd many groups have outcomes that are all alike, and their integrands are far from
# normal. The fit is then repeated with more points, and doubted if the sd moves by this share.
_LARGE_SD, _FINE_POINTS, _LARGEST_SHIFT = 4.0, 100, 0.05


class FittedMixed(Regression):
    """A mixed model's fit. With `is_plain`, every variance is held at 0."""

    data: Multilevel
    fixed_part: ClassVar[type[FixedPart]] = BinomialPart

    def __init__(self, data: Multilevel, omitted: object = None, is_plain: bool = False) -> None:
        self.data, self.omitted, self._is_plain = data, omitted, is_plain
        # The same model under other numbers of points of quadrature.
        self._twins: dict[int, Self] = {}

    def with_covariates(self, omitted: object) -> Self:
        if omitted is None:
            return self
        twin = type(self)(self.data, omitted)
        # The covariates do not change the fit, so the twin shares it.
        vars(twin).update(
            {name: getattr(self, name) for name in ("_order", "plain", "glmm", "maximum")}
        )
        return twin

    @cached_property
    def _order(self) -> Array:
        """An order of the rows that depends on neither their own nor the groups' labels."""
        return self._ordered([])

    def _ordered(self, tie_breakers: Sequence[Array]) -> Array:
        data = self.data.rows
        main, *others = _largest_first(self.data.groupings)
        n = data.counts.sum(axis=0)
        y = np.arange(len(data.counts)) @ data.counts
        totals = [
            np.bincount(other.codes, counts)[other.codes] for other in others for counts in (y, n)
        ]
        columns = [*main.columns.T, np.nan_to_num(data.offset, neginf=-1), *data.rows.design.T]
        return cluster_order(main.codes, [y, *tie_breakers, n, *totals, *columns])

    @cached_property
    def groupings(self) -> list[Grouping]:
        """The groupings, with the largest first, on the rows in the model's own order."""
        return [grouping.take(self._order) for grouping in _largest_first(self.data.groupings)]

    @property
    def _is_dosed(self) -> Array:
        """The rows on which the terms and the random effects act: all but a bioassay's controls."""
        return np.asarray(np.isfinite(self.plain.sample.offset))

    @cached_property
    def _dosed_groupings(self) -> list[Grouping]:
        return [grouping.take(self._is_dosed) for grouping in self.groupings]

    @cached_property
    def plain(self) -> FixedPart:
        return self.fixed_part(self.data.rows, self._order)

    @property
    def in_groups(self) -> str:
        counts = (f"{counted(len(each.labels), 'group')} of {each.name}" for each in self.groupings)
        return f" in {with_and(list(counts))}"

    @property
    def quadrature(self) -> int:
        if self.data.quadrature:
            return self.data.quadrature
        if not self.data.has_one_intercept:
            return 1
        return _POINTS if len(self._order) <= _MANY_ROWS else _FEWER_POINTS

    @cached_property
    def glmm(self) -> Glmm:
        plain = self.plain
        if not plain.kept.any():
            raise InfeasibleTestError(
                "The data are separated completely by the fixed terms, so there is no mixed fit. "
                + plain.remedy_for_separation
            )
        basis = np.zeros((len(plain.kept), plain.kept_space.rank))
        basis[plain.kept] = plain.kept_space.basis
        effects = [
            Effects(
                grouping.codes,
                len(grouping.labels),
                grouping.columns @ scaling(grouping),
                np.tril(grouping.is_correlated) & (not self._is_plain),
            )
            for grouping in self.groupings
        ]
        return Glmm(basis, *plain.informing, plain.response, effects, self.quadrature)

    @property
    def _y(self) -> Array:
        return np.asarray(self.plain.sample.counts[1:] * (self.glmm.trials > 0))

    @cached_property
    def maximum(self) -> MaximumLikelihood:
        return maximum_likelihood(self.glmm, self._y, self.plain.start)

    @property
    def _natural(self) -> Array:
        """The estimates of any thresholds or rates."""
        return self.maximum.model.response.natural.values

    @cached_property
    def approximation_doubts(self) -> list[DiagnosisCaution]:
        sd = float(np.abs(self.maximum.theta).max(initial=0))
        if sd <= _LARGE_SD:
            return []
        opening = "The random effects vary so much that"
        advice = "Do not rely on the estimates; cluster= in place of the random terms avoids this."
        if not self.data.has_one_intercept:
            return [DiagnosisCaution(f"{opening} Laplace's approximation may be far off. {advice}")]
        points = max(_FINE_POINTS, 2 * self.quadrature)
        try:
            finer_sd = abs(float(self._with_quadrature(points).maximum.theta[0]))
        except InfeasibleTestError:
            return [
                DiagnosisCaution(
                    f"{opening} with {points} points the fit does not converge. {advice}"
                )
            ]
        if abs(finer_sd / sd - 1) <= _LARGEST_SHIFT:
            return []
        comparison = f"{points} points of quadrature give an sd of {finer_sd:.3g}, and not {sd:.3g}"
        return [DiagnosisCaution(f"{opening} the likelihood is inexact: {comparison}. {advice}")]

    @cached_property
    def fits(self) -> MixedFits:
        return MixedFits.at(self.maximum, self._y)

    def row_residuals(self, sites: Array) -> RowResiduals:
        """The residuals are those at the modes.

        The fit is made again, in the order of the sites.
        """
        twin = type(self)(self.data, (), self._is_plain)
        twin._order = self._ordered([sites])
        return RefittedRows(twin.fits, twin._order, MixedFits.outcomes, twin.fits.refit_work())

    @property
    def _fixed_coefficients(self) -> Array:
        """The shortest coefficients that give the fixed part."""
        space = self.plain.kept_space
        return space.shortest(space.to_columns @ self.maximum.beta)

    @cached_property
    def _in_solution(self) -> Linearised:
        """The plain fit's parameters at the mixed maximum, and then the free entries of Λ."""
        maximum = self.maximum
        return maximum.in_solution(self.plain.to_solution(self.glmm.basis), maximum.point)

    @cached_property
    def solution(self) -> Solution:
        return self.plain.solution.lengthened(self._in_solution.values)

    @property
    def inverse_information_root(self) -> Array:
        return np.asarray(self._in_solution.gradient @ self.maximum.covariance_root)

    @cached_property
    def covariance(self) -> Covariance:
        gradient = self.solution.space.basis[self._is_dosed] @ self.solution.maps.mean(axis=0)
        groupings = ((grouping.codes, grouping.columns) for grouping in self._dosed_groupings)
        return between_groups_covariance(self.inverse_information_root, gradient, groupings)

    def likelihood(self) -> Likelihood:
        """Under separation, start from a fit that gives each separated row half an outcome."""
        plain, glmm = self.plain, self.glmm
        if not plain.solution.separation:
            return self.maximum.likelihood(self._y, plain.to_solution(glmm.basis))
        y, n, basis = plain.sample.counts[1:], self.counts, plain.solution.space.basis
        is_separated = ~plain.kept & self._is_dosed
        shares = (n * (plain.predictor > 0) + 0.5) / (n + 1)
        inner = plain.response.probabilities(plain.link.quantile(shares)[:, None])[1:, :, 0]
        on_all_rows = replace(
            glmm,
            basis=basis,
            trials=n,
            offset=plain.sample.offset,
            response=glmm.response.for_counts(),
        )
        shrunk_y = np.where(is_separated, n * inner, y)
        nearby = maximum_likelihood(on_all_rows, shrunk_y, np.zeros(basis.shape[1]))
        return nearby.likelihood(y, plain.to_solution(basis))

    @property
    def variables_beside_the_design(self) -> tuple[str, ...]:
        names = (name for grouping in self.data.groupings for name in grouping.variables)
        return tuple(dict.fromkeys(names))

    def curves(self, random_effects: RandomEffects = False) -> Curves:
        typical = self.plain.curves(self._natural)
        if not random_effects:
            return typical
        # The curves need the fit's numbering of the groups, on the rows in the user's order.
        to_given_order = np.argsort(self._order)
        groupings = [
            fitted._replace(codes=fitted.codes[to_given_order], terms=given.terms)
            for fitted, given in zip(
                self.groupings, _largest_first(self.data.groupings), strict=True
            )
        ]
        if random_effects == "average":
            return AverageCurves(typical, groupings, self.maximum, len(self.solution.maps))
        return GroupCurves(
            typical, groupings, self.maximum, len(self.solution.maps), self.rows.source
        )

    @cached_property
    def sample(self) -> Sample:
        return self.data.as_sample()

    @cached_property
    def _roots(self) -> dict[str, Array]:
        """Each grouping's Λ, in the units of its own columns."""
        pairs = zip(self.groupings, self.glmm.roots(self.maximum.theta), strict=True)
        return {grouping.name: scaling(grouping) @ cleaned(root) for grouping, root in pairs}

    @cached_property
    def _modes(self) -> dict[str, Array]:
        """Each grouping's conditional modes Λu, as (groups, effects)."""
        pairs = zip(self.groupings, self.glmm.by_group(self.maximum.u), strict=True)
        return {grouping.name: u @ self._roots[grouping.name].T for grouping, u in pairs}

    @property
    def link(self) -> str:
        return self.data.rows.link

    @property
    def fitted(self) -> Array:
        return read_only(self.fitted_probabilities().values[1])

    @property
    def aic(self) -> float:
        return 2 * (self.maximum.loss - self.data.log_ways + self.parameters)

    @property
    def parameters(self) -> int:
        variances = 0 if self._is_plain else sum(grouping.determined for grouping in self.groupings)
        return self.plain.solution.space.rank + len(self.plain.response.alpha) + variances

    @property
    def given_rows(self) -> Rows:
        return self.data.rows.rows

    @property
    def rows(self) -> Rows:
        return self.plain.sample.rows

    @property
    def counts(self) -> Array:
        return self.plain.trials

    def _with_quadrature(self, points: int) -> Self:
        """Return the model under so many points: likelihoods compare only under the same number."""
        if points != self.quadrature and points not in self._twins:
            data = replace(self.data, quadrature=points)
            self._twins[points] = type(self)(data, (), self._is_plain)
        return self._twins.get(points, self)

    def _with_design(self, design: Array, link: str) -> Self:
        rows = self.given_rows._replace(design=design)
        return type(self)(self.data.with_terms(rows, link=link), ())


def _largest_first(groupings: Sequence[Grouping]) -> list[Grouping]:
    return sorted(groupings, key=lambda grouping: -grouping.size)
