"""Conditional logistic regression."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    Panel,
    Seed,
    counted,
    listed,
    read_only,
)
from logitgof.dependence import RefittedRows, RowResiduals
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.inference import (
    Coefficients,
    Contributions,
    Curves,
    OutcomeScores,
    Solution,
    split_information,
)
from logitgof.inputs.sources import Rewritten, Rows, as_formula, non_convergence_notes
from logitgof.models import Likelihood, Logit, Model, RandomEffects, Regression, Sample
from logitgof.models.binomial.plots import plot_calibration, plot_term
from logitgof.models.matched._candidates import matching_products
from logitgof.models.matched._conditioning import batches
from logitgof.models.matched._data import MatchedSets, within_sets
from logitgof.models.matched._estimates import (
    MatchedCurves,
    case_scores,
    pair_margins,
    set_contributions,
)
from logitgof.models.matched._fitting import ConditionalGlm, MatchedFits, member_chances
from logitgof.models.matched._plots import MatchedTangent, plot_sets, set_table
from logitgof.models.matched._scores import MatchedRatio, MatchedScores, link_direction
from logitgof.models.matched._to_statsmodels import to_conditional_logit
from logitgof.verdict import (
    Candidate,
    CandidateLister,
    Message,
    Refit,
    SampledRows,
    Tangent,
    favouring_squares,
    outside_the_design,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Rounding keeps the leverages' last digits, which vary with the order of the rows, out of ranks.
_KEY_DECIMALS = 7


class MatchedModel(Regression):
    noun = "matched sets"
    link = "logit"
    links = ()
    # Conditioning on the sets removes the intercept of any group that holds them.
    tries_groups = False
    effect_scale = "log odds ratio"
    data: MatchedSets

    def __init__(self, data: MatchedSets, omitted: object = None) -> None:
        self.data, self.omitted = data, omitted

    def with_covariates(self, omitted: object) -> Self:
        return self if omitted is None else type(self)(self.data, omitted)

    @cached_property
    def fits(self) -> MatchedFits:
        return self._fitted(outside_the_design(self.covariates.values()))

    def _fitted(self, tie_breakers: Sequence[Array]) -> MatchedFits:
        data = self.data
        model = ConditionalGlm(
            batches(data.sets, data.cases, self._row_ranks(tie_breakers)),
            data.sets,
            np.ascontiguousarray(self._space.basis.T),
            data.offset,
        )
        fits = model.fit(data.cases[None])
        if not fits.maximum.is_reached[0]:
            raise InfeasibleTestError(
                "The fit did not converge. Merge rare levels, or test a smaller model."
            )
        return fits

    def _row_ranks(self, tie_breakers: Sequence[Array]) -> Array:
        """Rank the rows by their values alone. Equal rows share a rank."""
        data, basis = self.data, self._space.basis
        # Leverage ignores the columns' order and units, and seldom ties. Axes: n rows, i columns.
        leverage = np.round(np.einsum("ni,ni->n", basis, basis) * len(basis), _KEY_DECIMALS)
        keys = np.array([*tie_breakers, *data.rows.design.T, data.offset, leverage])
        order = np.lexsort(keys)
        is_new = np.diff(keys[:, order], prepend=np.inf).any(axis=0)
        ranks = np.empty(len(order))
        ranks[order] = np.cumsum(is_new)
        return ranks

    @cached_property
    def _space(self) -> ColumnSpace:
        return ColumnSpace(within_sets(self.rows.design.T, self.data.sets).T)

    # Members of its own

    @property
    def params(self) -> pd.Series:
        return self.solution.finite()

    @property
    def fitted(self) -> Array:
        return read_only(self.fits.p[0])

    @property
    def groups(self) -> pd.DataFrame:
        return set_table(self.fits, self.data, self.inverse_information_root)

    # What a summary says

    def heading(self) -> str:
        sizes = np.bincount(self.data.sets)
        span = " to ".join(map(str, sorted({sizes.min(), sizes.max()})))
        return f"{self.data.description}, conditional logit: {counted(len(sizes), 'set')} of {span}"

    def measures(self) -> list[str]:
        return [
            f"{counted(self.data.cases.sum(), 'case')} among {self.nobs:.0f}, {self.criterion} "
            f"{self.aic:.1f}"
        ]

    def notes(self) -> list[str]:
        notes = list(self.data.notes)
        names = np.array(self.rows.names)
        is_lost = self._space.aliased & self._is_term
        if is_lost.any():
            notes.append(
                f"Dropped {listed(names[is_lost])}, as constant within sets or aliased with "
                "earlier columns."
            )
        if count := len(np.unique(self.data.sets[self.fits.unsteady])):
            extent = f"In {counted(count, 'set')} some members are fitted at 0 or 1."
            return [*notes, self.separation_note(extent)]
        return notes + non_convergence_notes(2 * (self.data.given_loss - self.fits.losses.sum()))

    @property
    def nobs(self) -> float:
        return len(self.data.cases)

    @property
    def aic(self) -> float:
        return 2 * (float(self.fits.losses.sum()) + self.parameters)

    @property
    def parameters(self) -> int:
        return self._space.rank

    def why_no(self, test: str) -> str:
        return (
            "This test needs unconditional probabilities. For matched sets, use goodness_of_fit, "
            "SpecificationTest or drop1."
        )

    def testable(self) -> Self:
        if not self.fits.is_usable[0]:
            raise InfeasibleTestError(
                str(self.separation_note("It is complete, so nothing is left to test."))
            )
        return self

    # The search

    @property
    def given_rows(self) -> Rows:
        return self.data.sample.rows

    @property
    def rows(self) -> Rows:
        return self.data.rows

    @property
    def counts(self) -> Array:
        return np.ones(len(self.data.cases))

    @property
    def events(self) -> float:
        return float(min(self.data.cases.sum(), (1 - self.data.cases).sum()))

    @property
    def predictor(self) -> Array:
        return np.asarray(self.fits.eta[0])

    def score_candidates(self) -> tuple[MatchedScores, list[str]]:
        lister = CandidateLister(self.rows, self.counts, ColumnSpace(self.rows.design))
        covariates = list(self.covariates.values())
        coefficients = (
            self._space.without_aliased(self._space.to_columns) @ self.fits.maximum.point[0]
        )
        terms, notes = lister.for_a_model(covariates, coefficients)
        terms = list(map(favouring_squares, terms))
        return MatchedScores(self.fits, [*terms, *matching_products(self.data, covariates)]), notes

    def tangent(self) -> Tangent:
        """The probabilities are the members' chances of being a case, within their sets."""
        data, fits = self.data, self.fits
        (p,) = fits.p
        spreads, sizes = np.bincount(data.sets, p * (1 - p)), np.bincount(data.sets)
        covariates = (np.bincount(data.sets, c.values) for c in self.covariates.values())
        chosen, copies = SampledRows.of(spreads, spreads / sizes, sizes, covariates)
        rows = np.flatnonzero(np.isin(data.sets, chosen))
        sets = np.searchsorted(chosen, data.sets[rows])
        columns = (term.columns(rows) for term in self.evidence.terms if term.columns)
        added = np.vstack([*columns, link_direction(fits)[:, rows]])
        response = partial(member_chances, batches(sets, data.cases[rows], 0 * sets))
        directions = fits.model.columns[None, :, rows], added[None]
        counts = np.array([1 - data.cases[rows], data.cases[rows]])
        return Tangent(
            fits.eta[:, rows], *directions, response, counts, copies[sets], ties_rows=True
        )

    def sample_of(self, rows: Array, step: int) -> Array:
        return np.asarray(rows[self.data.sets[rows] % step == 0])

    def refit(self, basis: Array, rows: Array, link: str | None = None) -> Refit:
        data = self.data
        model = ConditionalGlm.of(basis, data.cases[rows], data.sets[rows], data.offset[rows])
        fits = model.fit(data.cases[None, rows], np.zeros(len(model.columns)))
        return Refit(
            fits.losses[0],
            np.array([fits.p[0], 1 - fits.p[0]]),
            len(model.columns),
            int(fits.unsteady.sum()),
        )

    def widened(self, place: int, basis: Array, rows: Array) -> Refit:
        term = self.evidence.terms[place]
        columns = term.raw_columns or term.columns
        added = columns(rows) if columns else link_direction(self.fits)[:, rows]
        return self.refit(np.hstack([basis, new_directions(basis, added)]), rows)

    def described(self, candidate: Candidate) -> Message:
        return Message(
            "the log odds ratios do not add up along one line", "Try curves or interactions"
        )

    # Pictures

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        return [effect or partial(self.plot_term, None), self.plot_calibration, self.plot_influence]

    @cached_property
    def _tangent(self) -> MatchedTangent:
        return MatchedTangent(self.fits, self.data, self.inverse_information_root)

    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes":
        model, covariates = self.along(name)
        return plot_term(model._tangent, covariates, ax)

    def plot_calibration(self, ax: "Axes | None") -> "Axes":
        ax = plot_calibration(self._tangent, ax)
        ax.set_xlabel("fitted chance of being a case, within the set")
        return ax

    def plot_influence(self, ax: "Axes | None") -> "Axes":
        return plot_sets(self.groups, ax)

    # Estimates and predictions

    @property
    def _is_term(self) -> Array:
        """Which columns of the design belong to a term, as the constant does not."""
        term_columns = [column for term in self.rows.terms for column in term.columns]
        return np.isin(np.arange(len(self.rows.names)), term_columns)

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        """The root of the covariance, and the directions that separation leaves free."""
        fits = self.fits
        information = fits.model.objective(fits.y)(fits.maximum.point, np.arange(1)).information[0]
        return split_information(information, bool(fits.unsteady.any()))

    @cached_property
    def solution(self) -> Solution:
        (point,), (step,), _ = self.fits.maximum
        _, free = self._directions
        identity = np.eye(len(point))
        coefficients = Coefficients.by_column(self.rows.names, self._space, identity)
        solution = Solution(point, self._space, identity[None], coefficients.take(self._is_term))
        if not free.size:
            return solution
        return solution.separated(free, step, pair_margins(self._space.basis, free, self.data))

    def curves(self, random_effects: RandomEffects = False) -> Curves:
        return MatchedCurves(Logit, self.sample)

    @property
    def inverse_information_root(self) -> Array:
        return self._directions[0]

    def row_residuals(self, sites: Array) -> RowResiduals:
        rows = np.arange(len(sites))[self.given_rows.places_of(self.rows)]
        fits = self._fitted([sites[rows]])
        return RefittedRows(fits, rows, MatchedFits.outcomes, fits.refit_work())

    def contributions(self) -> Contributions:
        return set_contributions(self.fits, self.data)

    def outcome_scores(self) -> Iterator[OutcomeScores]:
        """A set's score is that of its cases, since their number is fixed."""
        is_case = self.data.cases == 1
        yield OutcomeScores(self.data.cases[is_case], case_scores(self.fits, self.data)[is_case])

    @cached_property
    def sample(self) -> Sample:
        return self.data.sample

    def likelihood(self) -> Likelihood:
        objective_at = self.fits.model.objective(self.fits.y)
        start = np.zeros(self.parameters)
        return Likelihood(lambda points: objective_at(points, np.zeros(len(points), int)), start)

    def outcomes(self) -> dict[object, Array]:
        return {"case": self.data.cases}

    def to_statsmodels(self, dispersion: str | None) -> Any:
        if dispersion is not None:
            raise InputError("dispersion= is for binomial counts.")
        return to_conditional_logit(
            self.data,
            self.solution.estimates(self.covariance),
            self._is_term,
            self.notes_and_caveat(),
        )

    # Other terms

    def as_formula(self) -> Rewritten:
        names = self.rows.source.response
        sample = self.sample
        outcomes = {names[0] if len(names) == 1 else "y": sample.counts[1]}
        return as_formula(sample.rows, outcomes, bool(sample.offset.any()))

    def with_right_side(self, new: Rewritten, link: str | None, omitted: object) -> Self:
        rows = self.given_rows._replace(design=new.design, names=new.names, source=new.source)
        return type(self)(self.data.with_rows(rows, str(new.source.formula)), omitted)

    def without(self, columns: Sequence[int]) -> Self:
        design = self.given_rows.design.copy()
        design[:, columns] = 0  # The terms then keep their places.
        rows = self.given_rows._replace(design=design)
        return type(self)(self.data.with_rows(rows, self.data.description))

    def nested(self, smaller: Model) -> Self:
        if not isinstance(smaller, type(self)):
            raise InputError(
                "Only one of the models has matched sets. Give both the same strata()."
            )
        large, small = self.data, smaller.data
        if not (
            np.array_equal(large.cases, small.cases)
            and np.array_equal(large.sets, small.sets)
            and np.array_equal(large.offset, small.offset)
        ):
            raise InputError(
                "The models have different rows, sets, responses or offsets. Fit both to the same."
            )
        if not all(map(self._space.has_column, smaller._space.basis.T)):
            is_reversed = all(map(smaller._space.has_column, self._space.basis.T))
            raise InputError(
                "Pass the smaller model first." if is_reversed else "The models are not nested."
            )
        if smaller.parameters == self.parameters:
            raise InputError(
                "Within the sets the two models are the same, so there is nothing to test."
            )
        return smaller

    def likelihood_ratio(self, smaller: Self) -> MatchedRatio:
        return MatchedRatio(
            smaller.fits, new_directions(smaller._space.basis, self._space.basis.T).T
        )
