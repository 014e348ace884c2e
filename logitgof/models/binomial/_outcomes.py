"""Counts of two outcomes with their fit: what a binomial model and predictions share."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import Array, InfeasibleTestError, Panel, Seed, Simulation, counted, read_only
from logitgof.distributions import new_directions
from logitgof.inputs.frames import patterns
from logitgof.inputs.sources import Rows
from logitgof.models import (
    LINKS,
    Analyses,
    Model,
    Sample,
    Sampling,
    size_in_words,
    two_probabilities,
)
from logitgof.models.binomial.data import GroupedBinomial, grouped
from logitgof.models.binomial.estimates import auc
from logitgof.models.binomial.fitting import ObservedFit, deviance_residuals, quick_refit
from logitgof.models.binomial.laws import crowding_caveat
from logitgof.models.binomial.plots import (
    plot_calibration,
    plot_fit,
    plot_influence,
    plot_residuals,
    plot_term,
)
from logitgof.models.binomial.reading import read_probabilities
from logitgof.models.binomial.replicates import BinomialSampler
from logitgof.models.binomial.scores import Candidates, SpecificationAnalysis
from logitgof.models.binomial.statistics import (
    SATURATED,
    DevianceAnalysis,
    HosmerLemeshowAnalysis,
    PearsonAnalysis,
    StukelAnalysis,
    SumOfSquaresAnalysis,
)
from logitgof.resampling import Fitted, Measure, Sampler
from logitgof.verdict import (
    CandidateLister,
    Refit,
    Refittable,
    Tangent,
    VerdictAnalysis,
    outside_the_design,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Enough for the 2.5% and 97.5% points of a picture's envelope.
_ENVELOPE_REPLICATES = 199


class BinomialOutcomes(Model, Refittable):
    data: GroupedBinomial
    fitter: ClassVar[type[ObservedFit]] = ObservedFit

    def __init__(self, data: GroupedBinomial, omitted: object = None) -> None:
        self.data = data
        self.omitted = omitted

    @cached_property
    def fit(self) -> ObservedFit:
        return self.fitter(self.data)

    def with_covariates(self, omitted: object) -> Self:
        if omitted is None:
            return self
        twin = type(self)(self.data, omitted)
        twin.fit = self.fit
        return twin

    # Members of its own

    @property
    def successes(self) -> Array:
        return read_only(self.data.successes)

    @property
    def trials(self) -> Array:
        return read_only(self.data.model.trials)

    @property
    def design(self) -> Array:
        return read_only(self.data.model.design)

    @property
    def fitted(self) -> Array:
        return read_only(self.fit.fitted)

    @property
    def link(self) -> str:
        return self.data.model.link.name

    @property
    def params(self) -> pd.Series:
        return self.fit.params()

    @property
    def groups(self) -> pd.DataFrame:
        return self.fit.groups()

    @property
    def dispersion(self) -> float:
        return self.fit.dispersion

    # What a summary says

    def size_in_words(self) -> str:
        """Count the rows or groups, and say how they were sampled."""
        certain_trials = self.data.certain.counts[0]
        sampling = self.data.sampling
        rows = len(self.given_rows.labels) + len(certain_trials)
        groups = len(self.trials) + len(certain_trials)
        words = size_in_words(rows, None if sampling else groups, self.nobs + certain_trials.sum())
        if sampling:
            words += sampling.described(len(self.trials))
        return words

    @cached_property
    def sample(self) -> Sample:
        assert self.data.given is not None
        rows, copies, is_pooled = self.data.given
        return rows.as_sample("binomial", copies, is_pooled=is_pooled)

    @property
    def sampling(self) -> Sampling | None:
        return self.data.given_data.sampling

    def notes(self) -> list[str]:
        return self.fit.notes()

    @property
    def nobs(self) -> float:
        return float(self.trials.sum())

    @cached_property
    def auc(self) -> float:
        with np.errstate(divide="ignore"):
            return auc(self.fit)

    def measures(self) -> list[str]:
        phrases = [counted(self.successes.sum() + self.data.certain.counts[2].sum(), "event")]
        if math.isfinite(self.aic):
            phrases.append(f"{self.criterion} {self.aic:.1f}")
        if math.isfinite(self.auc):
            remark = " (apparent; see validate)" if self.data.names else ""
            phrases.append(f"AUC {self.auc:.3f}{remark}")
        return [", ".join(phrases)]

    def caveat(self) -> str | None:
        return self.data.caveat or crowding_caveat(self.fit.fits) or super().caveat()

    # Tests

    def classical_analyses(self, bins: int = 10, ddof: int | None = None) -> Analyses:
        return {
            "deviance": lambda: DevianceAnalysis.of(self.fit),
            "pearson": lambda: PearsonAnalysis.of(self.fit),
            "hosmer-lemeshow": lambda: HosmerLemeshowAnalysis.of(self.fit, bins, ddof),
            "sum-of-squares": lambda: SumOfSquaresAnalysis.of(self.fit),
            "stukel": lambda: StukelAnalysis.of(self.fit),
        }

    def left_out(self, bins: int) -> dict[str, str]:
        model = self.fit.fits.model
        if not self.fit.df:
            names = [
                name
                for name in self.analyses()
                if name != "specification" or not self.by_covariate_pattern.fit.df
            ]
            return dict.fromkeys(names, SATURATED)
        if model.is_mostly_single_trials:
            return {"deviance": "Most groups have one trial, so it says little about the fit."}
        if len(model.trials) <= bins and model.space.rank:
            return {"hosmer-lemeshow": f"There are only {len(model.trials)} groups to bin."}
        return {}

    def check_aggregate(self, aggregate: bool) -> None:
        if self.data.sampling:
            super().check_aggregate(aggregate)

    def testable(self) -> Self:
        model = self.data.model
        if self.data.may_saturate or (model.df and self.fit.df):
            return self
        if self.omitted is not None and self.by_covariate_pattern is not self:
            # A model that fits all its own groups may still fail on finer ones.
            return self.by_covariate_pattern.testable()
        if not model.df:
            raise InfeasibleTestError(
                f"The model is saturated: with {counted(model.space.rank, 'parameter')} for "
                f"{counted(len(model.trials), 'group')}, it leaves no degrees of freedom. "
                "Drop a term."
            )
        raise InfeasibleTestError(
            f"The data are so separated that the fitted probabilities of {np.sum(~self.fit.kept)} "
            f"of {len(model.trials)} groups go to 0 or 1, and the model fits every group exactly. "
            "No degrees of freedom are left to test it."
        )

    @property
    def by_covariate_pattern(self) -> Self:
        return self._finer or self

    @cached_property
    def _finer(self) -> Self | None:
        """The model on groups split by the covariates outside its design; None if none splits."""
        ungrouped = self.data.given
        other_covariates = outside_the_design(self.given_covariates[0])
        if not (
            ungrouped
            and other_covariates
            and ungrouped.is_pooled
            and len(self.trials) < len(ungrouped.copies)
        ):
            return None
        data = replace(grouped(ungrouped, *other_covariates), is_own_fit=self.data.is_own_fit)
        if len(data.rows) <= len(self.data.rows):
            return None
        finer = type(self)(data, self.omitted)
        # Filling its cached properties saves reading the covariates again, or splitting further.
        vars(finer).update(given_covariates=self.given_covariates, _finer=None)
        return finer

    def probabilities_by_pattern(self, probabilities: ArrayLike) -> Array:
        finer = self.by_covariate_pattern.data.model
        values = read_probabilities(probabilities, "probabilities", self.data.rows)
        return np.asarray(values[patterns(finer.design, finer.offset)])

    # The search

    @property
    def given_rows(self) -> Rows:
        return self.data.given_data.right_side

    @property
    def rows(self) -> Rows:
        return self.data.right_side

    @property
    def counts(self) -> Array:
        return self.data.model.trials

    @property
    def events(self) -> float:
        return float(min(self.successes.sum(), (self.trials - self.successes).sum()))

    @property
    def predictor(self) -> Array:
        return np.where(self.fit.kept, self.fit.fitted, np.nan)

    @property
    def links(self) -> list[str]:
        return [name for name in LINKS if name != self.link]

    @abstractmethod
    def list_candidates(self, lister: CandidateLister) -> tuple[Candidates, list[str]]: ...

    @cached_property
    def candidates(self) -> tuple[Candidates, list[str]]:
        return self.list_candidates(CandidateLister(self.rows, self.counts, self.data.model.space))

    def score_candidates(self) -> tuple[VerdictAnalysis[Any], list[str]]:
        terms, notes = self.candidates
        outside = outside_the_design(self.covariates.values())
        return SpecificationAnalysis.scoring(self.fit, terms, outside, self.group_scores()), notes

    def tangent(self) -> Tangent:
        fits, (terms, _) = self.fit.fits, self.candidates
        trials = fits.model.trials
        kept = np.flatnonzero(self.fit.kept)
        rows, copies = self.sampled_rows(kept, fits.variance[:, 0] / trials, trials)
        added = np.vstack(
            [terms.columns(term, fits, rows) for term in range(len(terms.candidates))]
        )
        directions = fits.model.basis[rows].T[None], added[None]
        response = partial(two_probabilities, fits.model.link)
        y = fits.y[rows, 0]
        return Tangent(
            fits.eta[rows].T, *directions, response, np.array([trials[rows] - y, y]), copies
        )

    def refit(self, basis: Array, rows: Array, link: str | None = None) -> Refit:
        data = self.fit.data.working
        model = self.fit.data.working.model
        counts = data.successes[rows], model.trials[rows]
        curve = LINKS[link or self.link]
        return quick_refit(curve, *counts, model.offset[rows], basis, self.fit.fitted[rows])

    def widened(self, place: int, basis: Array, rows: Array) -> Refit:
        terms = self.candidates[0]
        candidate = terms.candidates[place]
        if columns_at := candidate.raw_columns or candidate.columns:
            columns = columns_at(rows)
        else:
            # The link's candidates depend on the fit, which has only the kept groups.
            among_kept = np.cumsum(self.fit.kept)[rows] - 1
            columns = terms.columns(place, self.fit.fits, slice(None))[:, among_kept]
        return self.refit(np.hstack([basis, new_directions(basis, columns)]), rows)

    # Pictures

    def fixed_panels(self, rng: Seed) -> list[Panel]:
        residuals = partial(self.plot_residuals, n_resamples=_ENVELOPE_REPLICATES, rng=rng)
        return [
            partial(self.plot_fit, level=0.95),
            residuals,
            self.plot_influence,
            partial(self.plot_term, None),
        ]

    def plot_fit(self, ax: "Axes | None", level: float) -> "Axes":
        return plot_fit(self.fit, ax, level)

    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes":
        model, covariates = self.along(name)
        return plot_term(model.fit, covariates, ax)

    def plot_calibration(self, ax: "Axes | None") -> "Axes":
        return plot_calibration(self.fit, ax)

    def plot_residuals(self, ax: "Axes | None", n_resamples: int, rng: Seed) -> "Axes":
        simulation = Simulation.checked(n_resamples, rng, None, None)
        return plot_residuals(*self.residual_draws(), ax, simulation)

    def residual_draws(self) -> tuple[Fitted, Measure, Sampler]:
        """Return the fit, what gives any fit's residuals, and what draws more."""
        fits = self.fit.fits
        return (
            fits,
            deviance_residuals,
            BinomialSampler(fits.model, fits.probabilities.success[:, 0]),
        )

    def plot_influence(self, ax: "Axes | None") -> "Axes":
        return plot_influence(self.fit, ax)
