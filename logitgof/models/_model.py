"""What every model gets from the members that `_protocol.py` asks of it."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import (
    Array,
    DiagnosisCaution,
    InputError,
    Topic,
    UnavailableError,
    caution,
    is_caveat,
    listed,
)
from logitgof.dependence import IndependentRows, RowResiduals
from logitgof.inference import (
    Coefficients,
    Contributions,
    Covariance,
    Curves,
    OutcomeScores,
    Points,
    Probabilities,
    SurveyCovariance,
    corrected_covariance,
)
from logitgof.inputs.sources import Rewritten, Source, new_rows
from logitgof.models._likelihood import Likelihood, TermTest
from logitgof.models._links import SMALLEST_PROBABILITY
from logitgof.models._optional import Analyses, ModelOptions, RegressionOptions
from logitgof.models._protocol import Described, ModelProtocol, RandomEffects, RegressionProtocol
from logitgof.models._sample import Predicted, Sample
from logitgof.models._sampling import Sampling
from logitgof.verdict import (
    Advice,
    Covariate,
    Diagnosis,
    GroupScore,
    ModelDiagnosis,
    Repair,
    Tail,
    named_covariates,
)


class Model(ModelOptions, ModelProtocol):
    """The base of every model, and of given predictions. A `Regression` has terms too."""

    @abstractmethod
    def predicted(self) -> Predicted:
        """Return the outcomes and their probabilities, for the measures of performance."""

    @abstractmethod
    def diagnosis(self, pvalue: float, tail: Tail) -> Diagnosis[Any]:
        """Explain the verdict. A `Regression` has this and `predicted` already."""

    def analyses(self, bins: int = 10, ddof: int | None = None) -> Analyses:
        """Return what builds each test's statistic, by its name in a report and in that order."""
        classical = self.classical_analyses(bins, ddof) if self.has_true_likelihood else {}
        return {**classical, "specification": lambda: self.by_covariate_pattern.scores}

    def row_residuals(self, sites: Array) -> RowResiduals:
        """Return the residuals of the user's rows, and the way to draw more.

        `sites` numbers those rows by time, place or group, and so puts equal ones in order.
        """
        rows = self.predicted()
        rows = rows.take(np.isin(rows.positions, self.given_rows.positions))
        no_gradient = np.zeros((*rows.p.shape, 0))
        return IndependentRows(rows.counts, rows.p, no_gradient, rows.weights, False, sites)

    def group_scores(self) -> list[GroupScore]:
        """Return what scores a random intercept for each label. Predictions can take none."""
        return []

    def caveat(self) -> str | None:
        """Return the reason that no p-value can be trusted, if there is one."""
        return next(map(str, filter(is_caveat, self.data.notes)), None)

    def notes_and_caveat(self) -> list[str]:
        """Return what must go with the model wherever it goes."""
        notes = list(self.notes())
        if (caveat := self.caveat()) and caveat not in notes:
            notes.append(caution(caveat))
        return notes

    def diagnosis_cautions(self) -> list[str]:
        """Return the notes with which the diagnosis opens."""
        return [note for note in self.notes() if isinstance(note, DiagnosisCaution)]

    def along(self, name: str | None) -> tuple[Self, list[Covariate]]:
        """Return the covariates that a user means by `name`, and a model that has them."""
        names, wanted = named_covariates(self.by_covariate_pattern, name)
        model = self.by_covariate_pattern.with_covariates(wanted) if wanted else self
        model = model.by_covariate_pattern
        return model, [model.covariates[meant].in_shown_units for meant in names]


class Regression(Model, RegressionOptions, RegressionProtocol):
    """The base of every model with terms. `advice` is the class that chooses its repairs."""

    data: Described
    advice: ClassVar[type[Advice]] = Advice

    def diagnosis(self, pvalue: float, tail: Tail) -> ModelDiagnosis:
        return ModelDiagnosis(self.advice(self, tail), pvalue, self.too_many_parameters)

    @property
    def sampling(self) -> Sampling | None:
        return self.sample.sampling

    @property
    def in_groups(self) -> str:
        """The words on any groups with random effects, to follow a count of the rows."""
        return ""

    @property
    def has_design(self) -> bool:
        return super().has_design or self.sample.groups is not None

    # Predictions

    def points(
        self, curves: Curves, new: object = None, offset: ArrayLike | None = None
    ) -> tuple[Points, pd.Index | None]:
        """Code `new` rows, or with None the user's, and return their labels too."""
        design, labels = self.given_rows.design, self.given_rows.labels
        total_offset = self.sample.offset
        if new is not None:
            # An infinite offset marks a control group, which new rows show by their dose.
            has_offset = bool(np.nan_to_num(total_offset, neginf=0).any())
            design, total_offset, labels = new_rows(self.given_rows, new, offset, has_offset)
        return Points(design, total_offset, curves.extras(new, len(total_offset))), labels

    def sample_points(self, sample: Sample) -> Points:
        """Return the rows of a `sample` of the model's, without random effects."""
        return Points.plain(sample.rows.design, sample.offset)

    def fitted_probabilities(self, random_effects: RandomEffects = True) -> Probabilities:
        curves = self.curves(random_effects)
        return curves.probabilities(self.solution, self.points(curves)[0])

    def predicted(self) -> Predicted:
        """Return the outcomes and their probabilities, averaged over any random effects."""
        return self.sample.predicted(
            self.fitted_probabilities("average").values, self.curves().is_relative
        )

    def row_residuals(self, sites: Array) -> RowResiduals:
        probabilities = self.fitted_probabilities()
        rows = self.sample.predicted(probabilities.values, False)
        with np.errstate(invalid="ignore"):
            gradient = probabilities.linear().gradient
        return IndependentRows(rows.counts, rows.p, gradient, rows.weights, rows.is_ordinal, sites)

    @property
    def tries_groups(self) -> bool:
        """A design or a dispersion leaves the variance untested."""
        return self.has_true_likelihood and self.sampling is None

    def group_scores(self) -> list[GroupScore]:
        scores = (
            GroupScore.of(label, self.covariates[label.name], self.row_residuals)
            for label in self.labels_to_try
        )
        return [score for score in scores if score.law.is_live[0]]

    # Errors and limits

    def contributions(self) -> Contributions:
        """Return each row's score and a root of its information, for the sandwich.

        A row with counts y and probabilities p has the score Σ y ∇p / p. Its information is
        n Σ ∇p ∇p' / p, which for two outcomes is n ∇p ∇p' / (p (1 - p)).
        """
        sample = self.sample
        sampling = sample.sampling or Sampling()
        if sampling.clusters is None:  # A row of frequency weight k is then k units.
            sample = sample.repeated()
        points = self.sample_points(sample)
        p, slopes, (_, gradient) = self.curves().probabilities(self.solution, points)
        p = np.maximum(p, SMALLEST_PROBABILITY)
        y = sample.weighted_counts
        roots = slopes * np.sqrt(y.sum(axis=0) / p)[:, None]
        if len(p) == 2:
            roots = roots[1:] / np.sqrt(p[0])
        # The axes are k for outcomes, j for predictors, n for rows and p for parameters.
        predictor_scores = np.einsum("kn,kjn->jn", y, slopes / p[:, None])
        return Contributions(
            np.einsum("jn,jnp->np", predictor_scores, gradient),
            np.einsum("kjn,jnp->knp", roots, gradient),
            (sample.sampling or sampling).codes(len(sample.offset)),
        )

    @cached_property
    def covariance(self) -> Covariance:
        """The inverse information; the corrected sandwich for clusters; or svyglm's for surveys."""
        if not (sampling := self.sample.sampling):
            return Covariance(self.inverse_information_root)
        if sampling.has_survey_errors:
            return self.survey_covariance
        return corrected_covariance(
            self.inverse_information_root, self.contributions(), sampling.weights
        )

    @cached_property
    def survey_covariance(self) -> SurveyCovariance:
        contributions = self.contributions()
        row_count = len(contributions.clusters)
        sample = self.sample if len(self.sample.offset) == row_count else self.sample.repeated()
        sampling = sample.sampling or Sampling()
        units = sampling.units(row_count)
        rank = self.solution.space.rank
        return SurveyCovariance.of(
            self.inverse_information_root, contributions, units, rank, sampling.weights
        )

    def outcome_scores(self) -> Iterator[OutcomeScores]:
        """Yield the scores ∇p / p of the outcomes that occurred, one kind at a time."""
        sample = self.sample
        curves = self.curves()
        for kind, counts in enumerate(sample.counts * sample.copies):
            rows = np.flatnonzero(counts)
            points = self.sample_points(sample).take(rows)
            p, gradient = curves.probabilities(self.solution, points).linear(slice(kind, kind + 1))
            yield OutcomeScores(counts[rows], np.nan_to_num(gradient[0] / p[0, :, None]))

    def why_no_profile(self) -> str | None:
        if self.sample.sampling:
            return "With clusters or sampling weights there is no likelihood."
        return None

    def named_coefficients(self, to_columns: Array) -> Coefficients:
        """Name the coefficients, given the (predictors, columns, parameters) map to them."""
        names = self.rows.names
        return Coefficients(pd.Index(names), to_columns[0], np.arange(len(names)))

    def penalised_likelihood(self) -> Likelihood:
        if self.has_true_likelihood and (likelihood := self.firth_likelihood()):
            return likelihood
        raise UnavailableError(
            "Firth's estimates are for two outcomes in independent rows, and not for "
            f"{self.noun}. {self.remedy_for_separation}"
        )

    # What the notes say

    @property
    def suitable_dispersion(self) -> str | None:
        """The ``dispersion=`` to advise, if it can take one. Williams' suits unequal groups."""
        sample = self.sample
        has_counts = len(sample.labels) == 2 and sample.counts.all(axis=0).any()
        if not has_counts or sample.sampling or sample.groups is not None:
            return None
        are_sizes_unequal = self.counts.max() > 2 * self.counts.min()
        return "williams" if are_sizes_unequal else "pearson"

    @property
    def remedy_for_dispersion(self) -> str:
        if method := self.suitable_dispersion:
            return f"Allow for it with dispersion={method!r}"
        return "Allow for it with cluster= and a label for each row"

    def separation_note(self, handling: str) -> DiagnosisCaution:
        """Name the terms whose coefficients are infinite, then the `handling`, then the remedy."""
        columns = self.solution.coefficients.columns[np.isinf(self.solution.limits().values)]
        terms = [term.name for term in self.rows.terms if np.isin(term.columns, columns).any()]
        blamed = "the model has"
        if terms:
            blamed = f"{listed(terms, 5)} {'has' if len(terms) == 1 else 'have'}"
        return DiagnosisCaution(
            f"Separation: {blamed} an infinite coefficient, as some outcomes are predicted "
            f"perfectly. {handling} {self.remedy_for_separation}",
            Topic.SEPARATION,
        )

    @property
    def weighted_counts(self) -> Array:
        return self.counts

    # Other terms

    def source_for(self, repair: Repair) -> Source:
        """Return what reads the formula after a `repair`."""
        return self.given_rows.source

    def after(self, repair: Repair, new: Rewritten, omitted: object) -> "Regression":
        """Return the model that a `repair` leads to, given its right side."""
        return self.with_right_side(new, repair.link, omitted)

    def term_test(
        self, method: str, test: str | None
    ) -> Callable[[Sequence[int]], TermTest] | None:
        """Return the test of some columns for `drop1`, if it is not the likelihood ratio."""
        return self.design_based_test(method, test) if self.sample.sampling else None

    def design_based_test(
        self, method: str, test: str | None
    ) -> Callable[[Sequence[int]], TermTest]:
        """Return Wald's test, which needs no likelihood, unless the user asked for another."""
        if method not in ("auto", "f") or test not in (None, "F"):
            raise InputError(
                "This design has no likelihood, and its test is Wald's F: leave out method= and "
                "test=."
            )
        return self.wald_test

    def wald_test(self, columns: Sequence[int]) -> TermTest:
        estimates = self.solution.limits_of(columns)
        return (
            TermTest.of(self.covariance.f_test(estimates)) if len(estimates.values) else TermTest()
        )
