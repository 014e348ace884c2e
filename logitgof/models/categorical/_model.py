"""Ordinal and multinomial regression."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    ROUGH,
    Array,
    InputError,
    Panel,
    Seed,
    check_choice,
    counted,
    listed,
    quoted,
    refuse_keywords,
)
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.inputs.frames import first_rows, patterns
from logitgof.inputs.sources import Rewritten, Rows, as_formula, shortfall_notes
from logitgof.models import LINKS, Analyses, Effect, Estimates, Model, Regression
from logitgof.models.binomial.reading import BINOMIAL_ONLY
from logitgof.models.categorical._brant import BrantAnalysis, threshold_slopes
from logitgof.models.categorical._data import Categorical, nested_in
from logitgof.models.categorical._estimates import CategoryEstimator
from logitgof.models.categorical._families import Block, Family, Ordinal
from logitgof.models.categorical._fitting import (
    CategoricalGlm,
    CategoryFits,
    categorical_glm,
    fitted_categories,
)
from logitgof.models.categorical._plots import plot_category_calibration, plot_shares, plot_slopes
from logitgof.models.categorical._scores import (
    CategoryScores,
    block_of,
    non_parallel,
    with_patterns,
)
from logitgof.models.categorical._statistics import BinnedAnalysis, LipsitzAnalysis, RatioAnalysis
from logitgof.models.categorical._to_statsmodels import to_categorical_fit
from logitgof.verdict import (
    Candidate,
    Covariate,
    Lister,
    Message,
    Refit,
    outside_the_design,
    wrong_link,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A candidate may have this many parameters over all the categories.
_WIDEST = 120


class CategoricalModel(Regression):
    """`data` are the user's rows, and `pooled` has groups within which no covariate varies."""

    data: Categorical
    scores: CategoryScores

    def __init__(self, data: Categorical, omitted: object = None) -> None:
        self.data, self.omitted = data, omitted

    def with_covariates(self, omitted: object) -> Self:
        return self if omitted is None else type(self)(self.data, omitted)

    @cached_property
    def pooled(self) -> Categorical:
        return self.data.pooled(*outside_the_design(self.given_covariates[0]))

    @cached_property
    def fits(self) -> CategoryFits:
        return fitted_categories(self.pooled, outside_the_design(self.covariates.values()))

    @cached_property
    def _back(self) -> Array:
        """Where the fit, which has an order of its own, holds each group."""
        return np.argsort(self.fits.model.places)

    @cached_property
    def probabilities(self) -> Array:
        """(categories, groups), in the order of `rows`."""
        return np.asarray(self.fits.p[:, 0, self._back])

    # Members of its own

    @property
    def categories(self) -> tuple[object, ...]:
        return self.data.labels

    @property
    def link(self) -> str:
        return self.data.family.link.name

    @property
    def fitted(self) -> pd.DataFrame:
        codes = [patterns(one.rows.design, one.offset) for one in (self.data, self.pooled)]
        values = self.probabilities.T[first_rows(codes[1])[codes[0]]]
        return pd.DataFrame(values, self.given_rows.labels, list(self.categories))

    # What a summary says

    def heading(self) -> str:
        return (
            f"{self.data.description}, {self.data.family.name} {self.link}: "
            f"{counted(self.nobs, 'outcome')} in {len(self.categories)} categories"
        )

    def notes(self) -> list[str]:
        notes, names = list(self.data.notes), np.array(self.rows.names)[self._columns]
        if (is_aliased := self._estimator.space.aliased).any():
            notes.append(f"Dropped {listed(names[is_aliased])}, as aliased with earlier columns.")
        if unsteady := self.fits.unsteady:
            handling = f"The tests fit some categories at 0 in {counted(unsteady, 'group')}."
            return [*notes, self.separation_note(handling)]
        return notes + shortfall_notes(2 * (self.data.given_loss - self.fits.losses.sum()))

    @property
    def nobs(self) -> float:
        return float(self.data.counts.sum())

    @property
    def aic(self) -> float:
        return 2 * (float(self.fits.losses.sum()) + self.parameters)

    @property
    def parameters(self) -> int:
        return self.fits.model.size

    def measures(self) -> list[str]:
        totals = zip(self.categories, self.data.counts.sum(axis=1), strict=True)
        return [
            f"{', '.join(f'{label}: {total:.0f}' for label, total in totals)}; AIC {self.aic:.1f}"
        ]

    # Tests

    def analyses(self, bins: int = 10, ddof: int | None = None) -> Analyses:
        refuse_keywords("An ordinal or multinomial model", {"ddof": ddof})
        return super().analyses() | {
            "hosmer-lemeshow": lambda: BinnedAnalysis(self.fits, bins).of(self.pooled)
        }

    def why_no(self, test: str) -> str | None:
        return None if test in ("brant", "lipsitz") else BINOMIAL_ONLY

    def testable(self) -> Self:
        _ = self.fits  # The fit refuses completely separated data.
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
        return np.asarray(fits.model.family.risk(fits.eta, fits.p)[0, self._back])

    @property
    def links(self) -> list[str]:
        return []

    def score_candidates(self) -> tuple[CategoryScores, list[str]]:
        space = ColumnSpace(self.rows.design)
        coefficients = space.to_columns @ (space.basis.T @ self.predictor)
        lister = Lister(self.rows, self.counts, space)
        terms, notes = lister.for_a_model(list(self.covariates.values()), coefficients)
        terms = [*with_patterns(terms, self.data.family), *self._own_candidates()]
        if wide := [term.term for term in terms if term.width > _WIDEST]:
            notes.append(f"The search leaves out {listed(wide, 3)}, as too wide.")
        return CategoryScores(self.fits, [term for term in terms if term.width <= _WIDEST]), notes

    def _own_candidates(self) -> Iterable[Candidate]:
        return ()

    def refit(self, basis: Array, rows: Array, link: str | None = None) -> Refit:
        return self._refit(self._glm(basis, rows, link), rows)

    def widened(self, place: int, basis: Array, rows: Array) -> Refit:
        model, term = self._glm(basis, rows, None), self.scores.candidates[place]
        if term.columns is None:
            # The link's direction gets one scoring step, and the model is refitted around it.
            joint = self.scores.joint
            step = joint.z[-1] * joint.whitener[-1, -1]
            direction = model.family.link_direction(self.fits.eta[..., self._back[rows]])
            return self._refit(replace(model, offset=model.offset + step * direction), rows)
        columns, pattern = block_of(term, rows, is_tamed=False)
        known = basis if term.kind != "non-parallel" else basis[:, :0]
        block = Block(new_directions(known, columns).T, pattern)
        return self._refit(replace(model, blocks=[*model.blocks, block]), rows)

    def _glm(self, basis: Array, rows: Array, link: str | None) -> CategoricalGlm:
        family = self._family(link)
        return categorical_glm(family, basis, self.counts[rows], self.pooled.offset[rows], rows)

    def _family(self, link: str | None) -> Family:
        return Ordinal(len(self.data.labels), LINKS[link]) if link else self.data.family

    def _refit(self, model: CategoricalGlm, rows: Array) -> Refit:
        fits = model.fit_near(
            self.pooled.counts[:, None, rows], self.probabilities[:, None, rows], ROUGH / 10
        )
        return Refit(fits.losses[0], fits.p[:, 0], model.size, fits.unsteady)

    def described(self, candidate: Candidate) -> Message:
        return wrong_link(f"{self.data.family.name} {self.link}")

    # Pictures

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        by_risk = partial(self._plot_shares, [])
        return [effect or partial(self.plot_term, None), self.plot_calibration, by_risk]

    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes":
        model, covariates = self.along(name)
        return model._plot_shares(covariates, ax)

    def _plot_shares(self, covariates: list[Covariate], ax: "Axes | None") -> "Axes":
        covariates = covariates or [Covariate("risk score", "", self.predictor)]
        return plot_shares(self.pooled, self.probabilities, covariates, ax)

    def plot_calibration(self, ax: "Axes | None") -> "Axes":
        return plot_category_calibration(self.pooled, self.probabilities, ax)

    # Estimates and predictions

    @property
    def _columns(self) -> Array:
        """The design's columns, in the order in which aliased ones are sought."""
        return np.arange(len(self.rows.names))

    @cached_property
    def _estimator(self) -> CategoryEstimator:
        return CategoryEstimator(self.fits, self.rows.design, self._columns)

    @property
    def given_offset(self) -> Array:
        return self.data.offset

    def effect(self, design: Array, offset: Array) -> Effect:
        return self._estimator.effect(design, offset)

    effect_scale, effect_range = "probability", (0, 1)

    def outcomes(self) -> dict[object, Array]:
        return dict(zip(self.categories, self.pooled.counts, strict=True))

    def _handed(self, dispersion: str | None, columns: Array, is_aliased: Array) -> Any:
        """Leave out the aliased `columns`, and those of the estimates that `is_aliased` marks."""
        if dispersion is not None:
            raise InputError("dispersion= is for binomial counts.")
        estimates = self.estimates().take(~is_aliased)
        return to_categorical_fit(
            self.data, estimates, columns, self.fits.losses.sum(), self.notes_and_caveat()
        )

    # Other terms

    def as_formula(self) -> Rewritten:
        data, names = self.data, self.data.rows.source.response
        if (data.counts.sum(axis=0) > 1).any():
            outcomes = {f"n{j}": counts for j, counts in enumerate(data.counts)}
        else:
            labels = pd.Index(data.labels, dtype=object)
            outcomes = {
                names[0] if len(names) == 1 else "y": pd.Categorical.from_codes(
                    data.counts.argmax(axis=0), labels, True
                )
            }
        return as_formula(data.rows, outcomes, bool(data.offset.any()))

    def with_right_side(self, new: Rewritten, link: str | None, omitted: object) -> Self:
        rows = self.data.rows._replace(design=new.design, names=new.names, source=new.source)
        data = replace(self.data, family=self._family(link), description=str(new.source.formula))
        return type(self)(data.with_rows(rows), omitted)

    def without(self, columns: range) -> Self:
        design, names = (
            np.delete(self.given_rows.design, columns, 1),
            np.delete(self.rows.names, columns),
        )
        return self._on_own_groups(
            self.data.with_rows(self.given_rows._replace(design=design, names=tuple(names)))
        )

    def nested(self, smaller: Model) -> Self:
        if not isinstance(smaller.data, Categorical):
            raise InputError("The models are of different families, so they are not nested.")
        return self._on_own_groups(nested_in(smaller.data, self.data))

    def _on_own_groups(self, smaller: Categorical) -> Self:
        design = smaller.rows.design[self.given_rows.places_of(self.rows)]
        rows = self.rows._replace(design=design, names=smaller.rows.names)
        data = replace(
            self.pooled, rows=rows, description=smaller.description, notes=tuple(self.notes())
        )
        model = type(self)(data)
        model.pooled, model.fits = data, fitted_categories(data, list(self.rows.design.T))
        return model

    def likelihood_ratio(self, smaller: Self) -> RatioAnalysis:
        places = smaller.fits.model.places
        inner, outer = (ColumnSpace(model.rows.design[places]).basis for model in (smaller, self))
        return RatioAnalysis(smaller.fits, new_directions(inner, outer.T).T)


class MultinomialModel(CategoricalModel):
    noun = "a multinomial model"

    @property
    def params(self) -> pd.DataFrame:
        values = self.estimates().finite().to_numpy().reshape(-1, len(self.rows.names))
        return pd.DataFrame(values.T, list(self.rows.names), list(self.categories[1:]))

    def estimates(self) -> Estimates:
        estimator, labels = (
            self._estimator,
            pd.Index(self.categories[1:], dtype=object, tupleize_cols=False),
        )
        names = pd.MultiIndex.from_product([labels, self.rows.names], names=["category", "term"])
        is_aliased = np.tile(estimator.space.aliased, len(labels))
        return estimator.estimates(
            names, estimator.to_coefficients().reshape(len(names), -1), is_aliased
        )

    def to_statsmodels(self, dispersion: str | None) -> Any:
        is_aliased = self._estimator.space.aliased
        return self._handed(
            dispersion, np.flatnonzero(~is_aliased), np.tile(is_aliased, len(self.categories) - 1)
        )

    def detail(self, before: Refit, after: Refit, rows: Array) -> str:
        old, new = before.probabilities, after.probabilities
        moves = ((new - old) ** 2 / (old + new + 1e-12)) @ self.counts[rows]
        return f", most of all for category {quoted(self.data.labels[int(np.argmax(moves))])}"


class OrdinalModel(CategoricalModel):
    noun = "an ordinal model"

    @property
    def params(self) -> pd.Series:
        return self.estimates().finite()

    @property
    def _columns(self) -> Array:
        """A constant, for the thresholds, and then the columns that vary."""
        design = self.rows.design
        is_varying = np.ptp(design, axis=0) > 0
        return np.append(np.argmax(~is_varying & (design[0] != 0)), np.flatnonzero(is_varying))

    def estimates(self) -> Estimates:
        estimator, (constant, *slopes) = self._estimator, self._columns
        cuts = [f"{low}/{high}" for low, high in pairwise(self.categories)]
        to_values = estimator.to_coefficients()
        return estimator.estimates(
            pd.Index([*(self.rows.names[j] for j in slopes), *cuts]),
            np.vstack([-to_values[0, 1:], to_values[:, 0] * self.rows.design[0, constant]]),
            self._is_aliased,
        )

    @property
    def _is_aliased(self) -> Array:
        return np.pad(self._estimator.space.aliased[1:], (0, len(self.categories) - 1))

    def to_statsmodels(self, dispersion: str | None) -> Any:
        slopes = self._columns[1:][~self._estimator.space.aliased[1:]]
        return self._handed(dispersion, slopes, self._is_aliased)

    def analyses(self, bins: int = 10, ddof: int | None = None) -> Analyses:
        return super().analyses(bins, ddof) | {
            "brant": lambda: BrantAnalysis(self.fits).of(self.pooled),
            "lipsitz": lambda: LipsitzAnalysis(self.fits, bins),
        }

    @property
    def links(self) -> list[str]:
        return [name for name in ("logit", "probit") if name != self.link]

    def _own_candidates(self) -> Iterable[Candidate]:
        return non_parallel(self.rows, list(self.covariates.values()), self.data.family.predictors)

    def described(self, candidate: Candidate) -> Message:
        if candidate.kind != "non-parallel":
            return super().described(candidate)
        slopes = self._threshold_slopes(candidate.covariates[0])
        gaps = ((slopes.slope - slopes.common).abs() / slopes.error).fillna(0)
        column, odd = slopes.column[gaps.idxmax()], slopes.threshold[gaps.idxmax()]
        name, own = candidate.covariates[0], slopes[slopes.column == column]
        shown = ", ".join(
            f"{'no finite slope' if np.isnan(row.slope) else f'{row.slope:.2g}'} at {row.threshold}"
            for row in own.itertuples()
        )
        return Message(
            f"the slopes of {name} are not parallel: {'it' if column == name else column} has "
            f"{shown}{f'; threshold {odd} stands out most' if len(own) > 2 else ''}",
            "Fit family='multinomial' (MNLogit), a partial proportional odds model, or a binary "
            "model for each threshold",
        )

    def _threshold_slopes(self, name: str) -> pd.DataFrame:
        term = self.covariates[name].term
        assert term is not None
        return threshold_slopes(self.fits, self.pooled, term)

    def _least_parallel(self) -> list[str]:
        return [one.covariates[0] for one in self.evidence.in_order() if one.kind == "non-parallel"]

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        first, second, by_risk = super().panels(effect, rng)
        return [
            first,
            second,
            partial(self.plot_slopes, None) if self._least_parallel() else by_risk,
        ]

    def plot_slopes(self, name: str | None, ax: "Axes | None") -> "Axes":
        if not (names := self._least_parallel()):
            raise InputError("Only an ordinal model with covariates has slopes by threshold.")
        name = names[0] if name is None else check_choice(name, dict.fromkeys(names), "covariate")
        return plot_slopes(self._threshold_slopes(name), ax)
