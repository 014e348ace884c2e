"""What ordinal and multinomial regression share."""

from abc import abstractmethod
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InputError,
    Panel,
    Seed,
    counted,
    listed,
    refuse_keywords,
)
from logitgof.distributions import ColumnSpace
from logitgof.inference import Coefficients, Solution, split_information
from logitgof.inputs.frames import first_rows, patterns
from logitgof.inputs.sources import Rewritten, as_formula, non_convergence_notes
from logitgof.models import Analyses, Likelihood, Sample, are_mostly_single
from logitgof.models.categorical._estimates import predictor_maps
from logitgof.models.categorical._family_model import FamilyModel
from logitgof.models.categorical._grouped_tests import GroupedDeviance, GroupedPearson
from logitgof.models.categorical._plots import plot_category_calibration, plot_shares
from logitgof.models.categorical._statistics import BinnedAnalysis
from logitgof.models.categorical._to_statsmodels import to_categorical_fit
from logitgof.models.categorical.fitting import Categorical, information_of
from logitgof.verdict import Covariate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CategoricalModel(FamilyModel):
    effect_scale = "probability"

    # Members of its own

    @property
    def categories(self) -> tuple[object, ...]:
        return self.data.labels

    @property
    def fitted(self) -> pd.DataFrame:
        pattern_by_row = patterns(self.data.rows.design, self.data.offset)
        group_by_pattern = first_rows(patterns(self.pooled.rows.design, self.pooled.offset))
        values = self.probabilities.T[group_by_pattern[pattern_by_row]]
        return pd.DataFrame(values, self.given_rows.labels, list(self.categories))

    # What a summary says

    def heading(self) -> str:
        return (
            f"{self.data.description}, {self.data.family.name} {self.link}: "
            f"{counted(self.nobs, 'outcome')} in {len(self.categories)} categories"
        )

    def notes(self) -> list[str]:
        notes = list(self.data.notes)
        names = np.array(self.rows.names)[self._columns]
        if (is_aliased := self.solution.space.aliased).any():
            notes.append(f"Dropped {listed(names[is_aliased])}, as aliased with earlier columns.")
        if unsteady := self.fits.unsteady:
            handling = f"Some categories are fitted at 0 in {counted(unsteady, 'group')}."
            return [*notes, self.separation_note(handling)]
        return notes + non_convergence_notes(2 * (self.data.given_loss - self.fits.losses.sum()))

    def measures(self) -> list[str]:
        totals = zip(self.categories, self.data.counts.sum(axis=1), strict=True)
        counts = ", ".join(f"{label}: {total:.0f}" for label, total in totals)
        return [f"{counts}; {self.criterion} {self.aic:.1f}"]

    # Tests

    def analyses(self, bins: int = 10, ddof: int | None = None) -> Analyses:
        refuse_keywords("An ordinal or multinomial model", {"ddof": ddof})
        return super().analyses() | self._family_analyses(bins) | self._grouped_analyses()

    def check_aggregate(self, aggregate: bool) -> None:
        if self.data.sampling:
            super().check_aggregate(aggregate)
        elif aggregate != self.data.is_from_outcomes:
            raise InputError(
                f"For {self.noun}, single outcomes are always pooled and rows of counts never are: "
                "leave out aggregate=."
            )

    def _family_analyses(self, bins: int) -> Analyses:
        return {"hosmer-lemeshow": lambda: BinnedAnalysis(self.fits, bins).of(self.pooled)}

    def _grouped_analyses(self) -> Analyses:
        is_mostly_single = are_mostly_single(self._groups.counts)
        if is_mostly_single:
            return {}
        return {
            "deviance": lambda: GroupedDeviance(self._groups.fits),
            "pearson": lambda: GroupedPearson(self._groups.fits),
        }

    @cached_property
    def _groups(self) -> Self:
        """The model on the user's rows of counts, or on the patterns of single outcomes."""
        data = self.data.pooled() if self.data.is_from_outcomes else self.data
        if len(data.offset) == len(self.pooled.offset):
            return self
        return self._fitted_on(data, list(data.counts))

    # Pictures

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        by_risk = partial(self._plot_shares, [])
        return [effect or partial(self.plot_term, None), self.plot_calibration, by_risk]

    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes":
        model, covariates = self.along(name)
        return model._plot_shares(covariates, ax)

    def _plot_shares(self, covariates: list[Covariate], ax: "Axes | None") -> "Axes":
        covariates = covariates or [Covariate("risk score", "", self.predictor)]
        return plot_shares(self._effective, self.probabilities, covariates, ax)

    @property
    def _effective(self) -> Categorical:
        """The counts that independent outcomes would need for the same precision."""
        return self.pooled

    def plot_calibration(self, ax: "Axes | None") -> "Axes":
        return plot_category_calibration(self._effective, self.probabilities, ax)

    # Estimates and predictions

    @property
    def _columns(self) -> Array:
        """The design's columns, in the order in which aliased ones are sought."""
        return np.arange(len(self.rows.names))

    @abstractmethod
    def _coefficients(self, to_columns: Array) -> Coefficients:
        """Name the coefficients, given the (predictors, `_columns`, parameters) map to them."""

    def named_coefficients(self, to_columns: Array) -> Coefficients:
        return self._coefficients(to_columns[:, self._columns])

    def _margins(self, gradient: Array) -> Array | None:
        """Return the margins for `Solution.separated`, from the gradient at the fit's own rows."""
        return None

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        """The root of the covariance, and the directions that separation leaves free."""
        fits = self.fits
        curvature = fits.model.family.curvature(fits.eta, fits.p, fits.y, fits.model.n)
        return split_information(
            information_of(fits.model.blocks, curvature)[0], bool(fits.unsteady)
        )

    @cached_property
    def solution(self) -> Solution:
        (point,), (step,), _ = self.fits.maximum
        space = ColumnSpace(self.rows.design[self.fits.model.places][:, self._columns])
        maps = predictor_maps(self.fits, space)
        coefficients = self._coefficients(space.without_aliased(space.to_columns) @ maps)
        solution = Solution(point, space, maps, coefficients, self._columns)
        free = self._directions[1]
        if not free.size:
            return solution
        return solution.separated(free, step, self._margins(space.basis @ maps))

    @property
    def inverse_information_root(self) -> Array:
        return self._directions[0]

    @cached_property
    def sample(self) -> Sample:
        return self.data.as_sample(self.data.family.name)

    def likelihood(self) -> Likelihood:
        fits = self.fits
        objective_at = fits.model.objective(fits.y, is_observed=True)
        # Under separation the maximum is far out, where there is no information to scale steps by.
        start = fits.model.start_near(fits.y, fits.shares) if fits.unsteady else fits.maximum.point
        return Likelihood(lambda points: objective_at(points, np.zeros(len(points), int)), start[0])

    def outcomes(self) -> dict[object, Array]:
        return dict(zip(self.categories, self.pooled.counts, strict=True))

    @property
    def _unweighted_loss(self) -> float:
        return float(self.fits.losses.sum())

    def _as_statsmodels(self, dispersion: str | None, columns: Array) -> Any:
        """Return the fit as statsmodels' results, with coefficients for these `columns`."""
        if dispersion is not None:
            raise InputError("dispersion= is for binomial counts.")
        estimates = self.solution.estimates(self.covariance)
        estimates = estimates.take(~self.solution.coefficients.is_aliased)
        return to_categorical_fit(
            self.data, estimates, columns, self._unweighted_loss, self.notes_and_caveat()
        )

    def as_formula(self) -> Rewritten:
        data = self.data
        names = self.data.rows.source.response
        if (data.counts.sum(axis=0) > 1).any():
            outcomes = {f"n{j}": counts for j, counts in enumerate(data.counts)}
        else:
            labels = pd.Index(data.labels, dtype=object)
            name = names[0] if len(names) == 1 else "y"
            outcomes = {name: pd.Categorical.from_codes(data.counts.argmax(axis=0), labels, True)}
        return as_formula(data.rows, outcomes, bool(data.offset.any()))
