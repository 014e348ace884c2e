"""A regression whose likelihood a `Family` gives: its fit, its search, and its nested models."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from logitgof.core import Array, InfeasibleTestError, InputError, UnavailableError, listed
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.inputs.sources import Rewritten, Rows
from logitgof.models import Model, Regression
from logitgof.models.binomial import NEEDS_INDEPENDENCE
from logitgof.models.binomial.reading import BINOMIAL_ONLY
from logitgof.models.categorical._grouped_tests import pearson_statistic, residual_df
from logitgof.models.categorical._scores import (
    NON_PARALLEL,
    CategoryScores,
    block_of,
    with_patterns,
)
from logitgof.models.categorical._statistics import RatioAnalysis
from logitgof.models.categorical.fitting import (
    Block,
    Categorical,
    CategoricalGlm,
    CategoryFits,
    Family,
    fitted_categories,
    nested_in,
)
from logitgof.numerics import ROUGH
from logitgof.verdict import (
    LEVEL,
    Candidate,
    CandidateLister,
    Message,
    Refit,
    Tangent,
    VerdictAnalysis,
    outside_the_design,
    wrong_link,
)

# A candidate may have this many parameters over all the categories.
_WIDEST = 120
# With less loss than this, every outcome is fitted at a probability of all but 1.
_SEPARATED_LOSS = 1e-3
# A repair's refit stops when a step would gain less deviance than this.
_REFIT_TOLERANCE = ROUGH / 10


class FamilyModel(Regression):
    """`data` are the user's rows, and `pooled` has groups within which no covariate varies."""

    data: Categorical

    def __init__(self, data: Categorical, omitted: object = None) -> None:
        self.data = data
        self.omitted = omitted

    def with_covariates(self, omitted: object) -> Self:
        return self if omitted is None else type(self)(self.data, omitted)

    @cached_property
    def pooled(self) -> Categorical:
        return self.data.pooled(*outside_the_design(self.given_covariates[0]))

    @cached_property
    def fits(self) -> CategoryFits:
        fits = fitted_categories(
            self.pooled, self._glm, outside_the_design(self.covariates.values())
        )
        if not fits.maximum.is_reached[0]:
            raise InfeasibleTestError(
                "The fit did not converge, as when the data are separated. Merge rare categories "
                "or levels, or test a smaller model."
            )
        return fits

    @cached_property
    def _places_in_fit(self) -> Array:
        """Where the fit, which has an order of its own, holds each group."""
        return np.argsort(self.fits.model.places)

    @cached_property
    def probabilities(self) -> Array:
        """The fitted probabilities as (categories, groups), in the order of `rows`."""
        return np.asarray(self.fits.p[:, 0, self._places_in_fit])

    # Members of its own

    @property
    def link(self) -> str:
        return self.data.family.link.name

    # What a summary says

    @property
    def nobs(self) -> float:
        return float(self.data.counts.sum())

    @property
    def aic(self) -> float:
        return 2 * (float(self.fits.losses.sum()) + self.parameters)

    @property
    def parameters(self) -> int:
        return self.fits.model.size

    # Tests

    def _fitted_on(self, groups: Categorical, tie_breakers: list[Array]) -> Self:
        model = type(self)(groups)
        model.pooled = groups
        model.fits = fitted_categories(groups, model._glm, tie_breakers)
        return model

    def why_no(self, test: str) -> str | None:
        if test in ("deviance", "pearson"):
            return (
                "Most groups have one outcome, so this test says little about the fit. Use "
                "goodness_of_fit or SpecificationTest; and for an ordinal model, BrantTest too."
            )
        return None if test in ("brant", "lipsitz") else BINOMIAL_ONLY

    def testable(self) -> Self:
        if self.fits.losses.sum() < _SEPARATED_LOSS:
            handling = "The data are separated completely, so nothing is left to test."
            raise InfeasibleTestError(str(self.separation_note(handling)))
        return self

    # The search

    @property
    def given_rows(self) -> Rows:
        return self.data.rows

    @property
    def rows(self) -> Rows:
        return self.pooled.rows

    @cached_property
    def counts(self) -> Array:
        return np.asarray(self.pooled.counts.sum(axis=0))

    @property
    def events(self) -> float:
        return float(self.nobs - self.data.counts.sum(axis=1).max()) / len(self.data.family.pattern)

    @cached_property
    def predictor(self) -> Array:
        fits = self.fits
        return np.asarray(fits.model.family.risk(fits.eta, fits.p)[0, self._places_in_fit])

    @property
    def links(self) -> list[str]:
        return []

    def score_candidates(self) -> tuple[VerdictAnalysis[Any], list[str]]:
        terms, notes = self.list_candidates()
        return CategoryScores(self.fits, terms, groups=self.group_scores()), notes

    def tangent(self) -> Tangent:
        model = self.fits.model
        spreads = 1 - np.sum(self.probabilities**2, axis=0)
        rows, copies = self.sampled_rows(np.arange(len(spreads)), spreads, self.counts)
        in_fit = self._places_in_fit[rows]
        eta = self.fits.eta[..., in_fit]
        fitted = [block._replace(columns=block.columns[:, in_fit]) for block in model.blocks]
        # The last candidate is the link's.
        added = [block_of(term, rows) for term in self.evidence.terms[:-1]]
        return Tangent(
            eta[:, 0],
            np.hstack([block.directions() for block in fitted]),
            np.hstack([*(block.directions() for block in added), model.family.link_direction(eta)]),
            model.family.probabilities,
            self.pooled.counts[:, rows],
            copies,
            model.family.has_plateau,
        )

    def list_candidates(self) -> tuple[list[Candidate], list[str]]:
        space = ColumnSpace(self.rows.design)
        coefficients = space.to_columns @ (space.basis.T @ self.predictor)
        lister = CandidateLister(self.rows, self.counts, space)
        terms, notes = lister.for_a_model(self.covariates_with_terms, coefficients)
        terms = [*with_patterns(terms, self.data.family), *self._own_candidates()]
        if wide := [term.term for term in terms if term.width > _WIDEST]:
            notes.append(f"The search leaves out {listed(wide, 3)}, as too wide.")
        return [term for term in terms if term.width <= _WIDEST], notes

    def _own_candidates(self) -> Iterable[Candidate]:
        return ()

    def refit(self, basis: Array, rows: Array, link: str | None = None) -> Refit:
        return self._refit(self._glm(basis, rows, link), rows)

    def widened(self, place: int, basis: Array, rows: Array) -> Refit:
        model = self._glm(basis, rows, None)
        term = self.evidence.terms[place]
        if term.columns is None:
            # The link's direction gets one scoring step, and the model is refitted around it.
            joint = CategoryScores(self.fits, []).joint
            step = joint.z[-1] * joint.whitener[-1, -1]
            direction = model.family.link_direction(self.fits.eta[..., self._places_in_fit[rows]])
            return self._refit(replace(model, offset=model.offset + step * direction), rows)
        columns, pattern = block_of(term, rows, is_winsorised=False)
        known = basis if term.kind != NON_PARALLEL else basis[:, :0]
        block = Block(new_directions(known, columns).T, pattern)
        return self._refit(replace(model, blocks=[*model.blocks, block]), rows)

    def _glm(self, basis: Array, rows: Array, link: str | None = None) -> CategoricalGlm:
        family = self._family(link)
        offset = family.shift(self.pooled.offset[rows])
        return CategoricalGlm(family, family.blocks(basis), self.counts[rows], offset, rows)

    def _family(self, link: str | None) -> Family:
        return self.data.family

    def _refit(self, model: CategoricalGlm, rows: Array) -> Refit:
        fits = model.fit_near(
            self.pooled.counts[:, None, rows], self.probabilities[:, None, rows], _REFIT_TOLERANCE
        )
        return Refit(fits.losses[0], fits.p[:, 0], model.size, fits.unsteady)

    def described(self, candidate: Candidate) -> Message:
        return wrong_link(f"{self.data.family.name} {self.link}")

    @property
    def dispersion_ratio(self) -> float:
        """Pearson's X² over its df."""
        df = residual_df(self.fits)
        return float(pearson_statistic(self.fits)[0]) / df if df > 0 else math.nan

    @cached_property
    def is_overdispersed(self) -> bool:
        """Whether X² is too large. Its law is rough unless most cells expect an outcome."""
        fits = self.fits
        df = residual_df(self.fits)
        if self.data.is_from_outcomes or self.data.sampling or np.median(fits.p * fits.model.n) < 1:
            return False
        return bool(df > 0 and special.chdtrc(df, df * self.dispersion_ratio) < LEVEL)

    # Other terms

    def with_right_side(self, new: Rewritten, link: str | None, omitted: object) -> Self:
        rows = self.data.rows._replace(design=new.design, names=new.names, source=new.source)
        data = replace(self.data, family=self._family(link), description=str(new.source.formula))
        return type(self)(data.with_terms(rows), omitted)

    def without(self, columns: Sequence[int]) -> Self:
        design = np.delete(self.given_rows.design, columns, 1)
        names = np.delete(self.rows.names, columns)
        return self._on_own_groups(
            self.data.with_rows(self.given_rows._replace(design=design, names=tuple(names)))
        )

    def nested(self, smaller: Model) -> Self:
        if not isinstance(smaller.data, Categorical):
            raise InputError("The models are of different families, so they are not nested.")
        if smaller.data.sampling:
            raise UnavailableError(NEEDS_INDEPENDENCE)
        return self._on_own_groups(nested_in(smaller.data, self.data))

    def _on_own_groups(self, smaller: Categorical) -> Self:
        design = smaller.rows.design[self.given_rows.places_of(self.rows)]
        rows = self.rows._replace(design=design, names=smaller.rows.names)
        data = replace(
            self.pooled, rows=rows, description=smaller.description, notes=tuple(self.notes())
        )
        return self._fitted_on(replace(data, nominal=smaller.nominal), list(self.rows.design.T))

    def likelihood_ratio(self, smaller: Self) -> RatioAnalysis:
        places = smaller.fits.model.places
        inner, outer = (ColumnSpace(model.rows.design[places]).basis for model in (smaller, self))
        added = Block(new_directions(inner, outer.T).T, self.data.family.pattern)
        return RatioAnalysis(smaller.fits, [added], type(self.fits.model))
