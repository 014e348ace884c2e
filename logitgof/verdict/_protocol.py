"""What the verdict asks of a model. `models/_protocol.py` adds all that the rest asks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.inputs.sources import Rows
from logitgof.verdict._analysis import VerdictAnalysis
from logitgof.verdict._evidence import LEVEL, Evidence
from logitgof.verdict._groups import is_grouping
from logitgof.verdict._misfit import SampledRows, SquaredMisfit, Tangent, squared_misfit
from logitgof.verdict._repair import Refit, Repair
from logitgof.verdict.terms import Candidate, Covariate, Kind, covariates_of


class Message(NamedTuple):
    """What is wrong, in lower case, and what to try."""

    fault: str
    remedy: str


class Searchable(ABC):
    """A fitted model, or predictions, whose faults can be searched for.

    `omitted` is the user's ``covariates=``, and `subject` is what a sentence calls the model.
    """

    subject: ClassVar[str] = "the model"
    omitted: object

    @property
    @abstractmethod
    def given_rows(self) -> Rows:
        """The user's rows."""

    @property
    @abstractmethod
    def rows(self) -> Rows:
        """The groups into which the fit has pooled them."""

    @abstractmethod
    def score_candidates(self) -> tuple[VerdictAnalysis[Any], list[str]]:
        """List the candidate terms and score them; return notes on the list too."""

    @abstractmethod
    def squared_misfit(self) -> SquaredMisfit | None:
        """Measure how far the candidates would move the probabilities, if any can."""

    @cached_property
    def given_covariates(self) -> tuple[list[Covariate], list[str]]:
        """The covariates on the user's rows, and notes on them."""
        return covariates_of(self.given_rows, self.omitted)

    @cached_property
    def covariates(self) -> dict[str, Covariate]:
        """The covariates by name, with a value for each group."""
        groups = self.given_rows.places_of(self.rows)
        covariates, _ = self.given_covariates
        return {covariate.name: covariate.take(groups) for covariate in covariates}

    @property
    def scores(self) -> VerdictAnalysis[Any]:
        return self._scored[0]

    @property
    def evidence(self) -> Evidence:
        with np.errstate(all="ignore"):
            return self.scores.evidence

    @property
    def search_notes(self) -> list[str]:
        _, on_covariates = self.given_covariates
        _, on_candidates = self._scored
        return [*on_covariates, *on_candidates]

    @cached_property
    def _scored(self) -> tuple[VerdictAnalysis[Any], list[str]]:
        with np.errstate(all="ignore"):
            return self.score_candidates()


class Refittable(Searchable):
    """A model that can be refitted quickly with other columns, to choose among repairs."""

    @property
    @abstractmethod
    def counts(self) -> Array:
        """The number of outcomes in each group."""

    @property
    @abstractmethod
    def events(self) -> float:
        """The outcomes that inform a slope: about those that are not of the commonest kind."""

    @property
    @abstractmethod
    def predictor(self) -> Array:
        """A score that orders the groups; NaN for those that separation sets aside."""

    @property
    @abstractmethod
    def links(self) -> Sequence[str]:
        """The other links that the model could have."""

    @abstractmethod
    def refit(self, basis: Array, rows: Array, link: str | None = None) -> Refit:
        """Fit these groups with orthonormal columns in place of the design."""

    @abstractmethod
    def widened(self, place: int, basis: Array, rows: Array) -> Refit | None:
        """Fit these groups with one candidate added to the design's `basis`, if that is quick."""

    @abstractmethod
    def described(self, candidate: Candidate) -> Message:
        """Put a fault in words that is not a term of the formula."""

    @abstractmethod
    def tangent(self) -> Tangent:
        """Return how the model and the candidates' columns move some rows, for the misfit."""

    def sampled_rows(self, rows: Array, spreads: Array, counts: Array) -> SampledRows:
        """Choose among these `rows` for the `tangent`. The other arrays have a value for each."""
        covariates = (values[rows] for values in outside_the_design(self.covariates.values()))
        return SampledRows.of(self.predictor[rows], spreads, counts, covariates)

    def squared_misfit(self) -> SquaredMisfit | None:
        scores = self.scores.joint_scores()
        if not len(scores.score):
            return None
        evidence = self.evidence
        dispersion = evidence.dispersion
        if dispersion and dispersion.inflates and evidence.log_pvalues[-1, 0] < np.log(LEVEL):
            inflation = max(dispersion.statistic[0] / dispersion.df, 1)
            scores = scores._replace(covariance=scores.covariance * inflation)
        return squared_misfit(self.tangent(), scores)

    @property
    def tries_groups(self) -> bool:
        """Whether many labels in ``covariates=`` are tried as groups, and not as a factor."""
        return False

    @property
    def takes_random_intercept(self) -> bool:
        """Whether `refine` can add one."""
        return False

    @cached_property
    def labels_to_try(self) -> list[Covariate]:
        """The ``covariates=`` that may mark groups, on the user's rows."""
        return list(filter(is_grouping, self.given_covariates[0])) if self.tries_groups else []

    @property
    def covariates_with_terms(self) -> list[Covariate]:
        """The covariates that may enter the model's columns. Whole numbers are tried both ways."""
        only_groups = {label.name for label in self.labels_to_try if label.levels}
        return [c for c in self.covariates.values() if c.name not in only_groups]

    def remedy_for_groups(self, finding: Candidate) -> str:
        clusters = f"cluster={finding.covariates[0]!r}"
        if not self.takes_random_intercept:
            return f"Allow for it with {clusters}"
        return (
            f"Try adding `{finding.term}`, for effects within a group; or pass {clusters}, for "
            "those on the population"
        )

    def sample_of(self, rows: Array, step: int) -> Array:
        """Choose about one in `step` of these groups, on which to compare repairs."""
        return np.asarray(rows[np.argsort(self.predictor[rows])][::step])

    def model_specific_repairs(self, kind: Kind, names: tuple[str, ...]) -> list[Repair]:
        """Return the repairs of a kind of fault that only this model has."""
        return []

    def adapted(self, repair: Repair) -> Repair | None:
        """Return a repair as this model would write it, or None if it cannot take it."""
        return repair

    def detail(self, before: Refit, after: Refit, rows: Array) -> str:
        """Say where among the categories a repair acts, if there are several."""
        return ""


def outside_the_design(covariates: Iterable[Covariate]) -> list[Array]:
    """Return the values that can differ between rows with equal designs."""
    return [covariate.values for covariate in covariates if not covariate.is_in_design]
