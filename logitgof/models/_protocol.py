"""What a model does. The tests, the report, `refine` and the fitted model ask only this.

For the verdict, with its bases in `verdict/_protocol.py`, a model fits and draws tables (the `fits`
of its `analyses`), scores candidates and refits repairs. For everything that is read from the fit,
a regression supplies three things:

1. its `solution` and its `curves`, from which come predictions, means, effects and doses;
2. its `information_root` and `likelihood`, and each row's `contributions`, from which come the
   covariances and profiles;
3. its `sample`, from which its reader fits it again, to other rows or after it was stored.

What only some models have is in `_members.py`.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import (
    Array,
    Doubt,
    InputError,
    Panel,
    Seed,
    Table,
    Topic,
    UnavailableError,
    caution,
    listed,
)
from logitgof.inference import (
    Contributions,
    Covariance,
    Curves,
    OutcomeScores,
    Points,
    Probabilities,
    Solution,
    SurveyCovariance,
    corrected_covariance,
)
from logitgof.inputs.sources import Rewritten, Source, new_rows
from logitgof.models._likelihood import MERGE, Likelihood, TermTest
from logitgof.models._links import SMALLEST_PROBABILITY
from logitgof.models._members import Members
from logitgof.models._sample import Predicted, Sample
from logitgof.models._sampling import Sampling
from logitgof.resampling import Analysis
from logitgof.verdict import (
    Advice,
    Covariate,
    Diagnosis,
    ModelDiagnosis,
    Refittable,
    Repair,
    Searchable,
    Tail,
    named_covariates,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A group's own random effects, those of a typical group, or the average over the groups.
RandomEffects = bool | Literal["average"]
Analyses = dict[str, Callable[[], Analysis[Any]]]


class Model(Members, Searchable):
    """Checked `data` with their fit, which is made when first needed.

    `fault` is what a rejection is evidence of, and `criterion` what a summary calls its AIC.
    """

    fault: ClassVar[str] = "lack of fit"
    criterion: ClassVar[str] = "AIC"
    data: object

    @abstractmethod
    def with_covariates(self, omitted: object) -> Self:
        """Return the same model, with other variables for the verdict to try."""

    # What a summary says

    @abstractmethod
    def heading(self) -> str: ...

    @abstractmethod
    def notes(self) -> list[str]:
        """Say what was dropped, pooled or separated."""

    @property
    @abstractmethod
    def nobs(self) -> float: ...

    @property
    def aic(self) -> float:
        return math.nan

    @property
    def auc(self) -> float:
        return math.nan

    def measures(self) -> list[str]:
        """Return the lines that a report adds to the heading."""
        return []

    @abstractmethod
    def predicted(self) -> Predicted:
        """Return the outcomes and their probabilities, for the measures of performance."""

    def measure_tables(self) -> list[Table]:
        return []

    def caveat(self) -> str | None:
        """Say why no p-value can be trusted."""
        return None

    def notes_and_caveat(self) -> list[str]:
        """Return what must go with the model wherever it goes."""
        return [*self.notes(), *map(caution, filter(None, [self.caveat()]))]

    def doubts(self) -> list[str]:
        """Return the notes with which the diagnosis opens."""
        return [note for note in self.notes() if isinstance(note, Doubt)]

    @property
    def is_possible(self) -> bool:
        """Whether the model gives the observed outcomes any probability."""
        return True

    # Tests

    def analyses(self, bins: int = 10, ddof: int | None = None) -> Analyses:
        """Return what builds each test's statistic, by its name in a report and in that order."""
        return {"specification": lambda: self.finest.scores}

    def left_out(self, bins: int) -> dict[str, str]:
        """Say why a report leaves out some tests."""
        return {}

    def why_no(self, test: str) -> str | None:
        """Say why a test is not among the `analyses`, where the test's own words would mislead."""
        return None

    def check_aggregate(self, aggregate: bool) -> None:
        """Refuse an ``aggregate=`` that the model has not followed."""
        if aggregate:
            raise InputError(f"The rows of {self.noun} are never pooled: leave out aggregate=.")

    def testable(self) -> Self:
        """Return the model to report on, or raise if the fit leaves nothing to test."""
        return self

    @property
    def finest(self) -> Self:
        """The model on groups within which no covariate varies, which the verdict tests."""
        return self

    def finest_probabilities(self, probabilities: ArrayLike) -> ArrayLike:
        """Spread a value for each group over the groups of `finest`."""
        return probabilities

    @abstractmethod
    def diagnosis(self, pvalue: float, tail: Tail) -> Diagnosis[Any]: ...

    def without_surprises(self) -> tuple[str, Self, bool] | None:
        """Name a few rows that may rule the verdict, and return the model without them.

        Unless they are sure to, they are blamed only if the rest pass.
        """
        return None

    # Pictures, and the way back

    @abstractmethod
    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        """Choose a report's three pictures. `effect` draws what the diagnosis blames."""

    def fixed_panels(self, rng: Seed) -> list[Panel] | None:
        """Return the pictures for a user's own axes, if they are not the `panels`."""
        return None

    @abstractmethod
    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes": ...

    @abstractmethod
    def plot_calibration(self, ax: "Axes | None") -> "Axes": ...

    @abstractmethod
    def to_statsmodels(self, dispersion: str | None) -> Any: ...

    def along(self, name: str | None) -> tuple[Self, list[Covariate]]:
        """Return the covariates that a user means by `name`, and a model that has them."""
        names, wanted = named_covariates(self.finest, name)
        model = (self.finest.with_covariates(wanted) if wanted else self).finest
        return model, [model.covariates[one].on_its_axis for one in names]


class Described(Protocol):
    """What a regression's checked data say of themselves."""

    @property
    def description(self) -> str: ...

    @property
    def notes(self) -> Sequence[str]: ...


class Regression(Model, Refittable):
    """A model with terms, which can predict and can be fitted again with others."""

    data: Described
    advice: ClassVar[type[Advice]] = Advice
    # The ``dispersion=`` that it was fitted with.
    allowed_dispersion: str | None = None

    @property
    @abstractmethod
    def parameters(self) -> int:
        """How many are estimated."""

    @property
    def crowding(self) -> str | None:
        """Say so, and what to do, if they are too many for the model to be judged."""
        return None

    def diagnosis(self, pvalue: float, tail: Tail) -> ModelDiagnosis:
        return ModelDiagnosis(self.advice(self, tail), pvalue, self.crowding)

    # 1. Its curves

    @cached_property
    @abstractmethod
    def solution(self) -> Solution: ...

    @abstractmethod
    def curves(self, random_effects: RandomEffects = False) -> Curves: ...

    @property
    def random_variables(self) -> tuple[str, ...]:
        """The columns of the data that have random slopes."""
        return ()

    def points(
        self, curves: Curves, new: object = None, offset: ArrayLike | None = None
    ) -> tuple[Points, pd.Index | None]:
        """Code `new` rows, or with None the user's, and return their labels too."""
        design, whole, labels = self.given_rows.design, self.sample.offset, self.given_rows.labels
        if new is not None:
            # An infinite offset marks a control group, which new rows show by their dose.
            has_offset = bool(np.nan_to_num(whole, neginf=0).any())
            design, whole, labels = new_rows(self.given_rows, new, offset, has_offset)
        return Points(design, whole, curves.extras(new, len(whole))), labels

    def fitted_probabilities(self, random_effects: RandomEffects = True) -> Probabilities:
        curves = self.curves(random_effects)
        return curves.probabilities(self.solution, self.points(curves)[0])

    def predicted(self) -> Predicted:
        """A group with random effects is predicted as a new one would be."""
        return self.sample.predicted(
            self.fitted_probabilities("average").values, self.curves().is_relative
        )

    # 2. Its likelihood

    @property
    @abstractmethod
    def information_root(self) -> Array:
        """A root of the covariance that the likelihood gives the parameters."""

    def contributions(self) -> Contributions:
        """A row with counts y and probabilities p has the score Σ y ∇p / p.

        Its information is n Σ ∇p ∇p' / p, which for two outcomes is n ∇p ∇p' / (p (1 - p)).
        """
        sample, curves = self.sample, self.curves()
        sampling = sample.sampling or Sampling()
        if sampling.clusters is None:  # Each copy is then a unit.
            sample = sample.repeated()
        points = Points.plain(sample.rows.design, sample.offset)
        p, slopes, (_, gradient) = curves.probabilities(self.solution, points)
        p, y = np.maximum(p, SMALLEST_PROBABILITY), sample.weighted_counts
        roots = slopes * np.sqrt(y.sum(axis=0) / p)[:, None]
        roots = roots[1:] / np.sqrt(p[0]) if len(p) == 2 else roots
        return Contributions(
            np.einsum("jn,jnp->np", np.einsum("kn,kjn->jn", y, slopes / p[:, None]), gradient),
            np.einsum("kjn,jnp->knp", roots, gradient),
            (sample.sampling or sampling).codes(len(sample.offset)),
        )

    @cached_property
    def covariance(self) -> Covariance:
        """That of the likelihood; or for clusters the corrected sandwich, and for surveys R's."""
        if not (sampling := self.sample.sampling):
            return Covariance(self.information_root)
        if sampling.has_survey_errors:
            return self.survey_covariance
        return corrected_covariance(self.information_root, self.contributions(), sampling.weights)

    @cached_property
    def survey_covariance(self) -> SurveyCovariance:
        sample, rows = self.sample, self.contributions()
        sample = sample if len(sample.offset) == len(rows.clusters) else sample.repeated()
        sampling = sample.sampling or Sampling()
        units, rank = sampling.units(len(rows.clusters)), self.solution.space.rank
        return SurveyCovariance.of(self.information_root, rows, units, rank, sampling.weights)

    def outcome_scores(self) -> Iterator[OutcomeScores]:
        """Yield the scores ∇p / p of the outcomes that occurred, one kind at a time."""
        sample, curves = self.sample, self.curves()
        for kind, counts in enumerate(sample.counts * sample.copies):
            rows = np.flatnonzero(counts)
            points = Points.plain(sample.rows.design[rows], sample.offset[rows])
            p, gradient = curves.probabilities(self.solution, points).linear(slice(kind, kind + 1))
            yield OutcomeScores(counts[rows], np.nan_to_num(gradient[0] / p[0, :, None]))

    @property
    def is_on_a_boundary(self) -> bool:
        """Whether a parameter is at the end of its range, so that no Wald's interval holds."""
        return False

    @abstractmethod
    def likelihood(self) -> Likelihood:
        """Return what profile intervals need. With clusters or weights it is only a working one."""

    def why_no_profile(self) -> str | None:
        if self.sample.sampling:
            return "With clusters or sampling weights there is no likelihood."
        return None

    def penalised_likelihood(self) -> Likelihood:
        raise UnavailableError(
            "Firth's estimates are for two outcomes in independent rows, and not for "
            f"{self.noun}. {self.remedy_for_separation}"
        )

    @property
    def is_overdispersed(self) -> bool:
        """Whether the outcomes vary more than the likelihood allows."""
        return False

    @property
    def suitable_dispersion(self) -> str | None:
        """The ``dispersion=`` to advise, if it can take one. Williams' suits unequal groups."""
        sample = self.sample
        has_counts = len(sample.labels) == 2 and sample.counts.all(axis=0).any()
        if not has_counts or sample.sampling or sample.groups is not None:
            return None
        return "williams" if self.counts.max() > 2 * self.counts.min() else "pearson"

    @property
    def remedy_for_dispersion(self) -> str:
        if method := self.suitable_dispersion:
            return f"Allow for it with dispersion={method!r}"
        return "Allow for it with cluster= and a label for each row"

    # 3. Its rows

    @cached_property
    @abstractmethod
    def sample(self) -> Sample: ...

    def reweighted(self, counts: Array) -> tuple[Array, Array] | None:
        """Refit (outcomes, fits, rows) other counts at once, if that is much faster than singly.

        Return the probabilities in that shape, and which of the fits were plain enough to trust.
        """
        return None

    # What it says of separation

    def separation_note(self, handling: str) -> Doubt:
        """Name the terms whose coefficients are infinite, then the `handling`, then the remedy."""
        columns = self.solution.coefficients.columns[np.isinf(self.solution.limits().values)]
        terms = [term.name for term in self.rows.terms if np.isin(term.columns, columns).any()]
        blamed = (
            f"{listed(terms, 5)} {'has' if len(terms) == 1 else 'have'}"
            if terms
            else "the model has"
        )
        return Doubt(
            f"Separation: {blamed} an infinite coefficient, as some outcomes are predicted "
            f"perfectly. {handling} {self.remedy_for_separation}",
            Topic.SEPARATION,
        )

    @property
    def remedy_for_separation(self) -> str:
        return MERGE

    # For the pictures of effects

    @property
    def dose_column(self) -> int | None:
        """The column of the design along which `plot_fit` draws, if there is one."""
        return None

    @property
    def has_profiled_doses(self) -> bool:
        """Whether its doses need profile limits, as Fieller's would be too narrow."""
        return False

    @property
    @abstractmethod
    def effect_scale(self) -> str:
        """What to call the curves on an axis."""

    @abstractmethod
    def outcomes(self) -> dict[object, Array]:
        """Return each group's weighted count of the outcome of each curve, by its label."""

    @property
    def weighted_counts(self) -> Array:
        return self.counts

    # Other terms

    @abstractmethod
    def as_formula(self) -> Rewritten:
        """Write a model that has no formula in the names of its columns."""

    @abstractmethod
    def with_right_side(self, new: Rewritten, link: str | None, omitted: object) -> Self:
        """Return another model of the same rows and outcomes."""

    def source_for(self, repair: Repair) -> Source:
        """Return what reads the formula after a `repair`."""
        return self.given_rows.source

    def after(self, repair: Repair, new: Rewritten, omitted: object) -> "Regression":
        """Return the model that a `repair` leads to, given its right side."""
        return self.with_right_side(new, repair.link, omitted)

    @abstractmethod
    def without(self, columns: Sequence[int]) -> Self:
        """Return the model without some columns of its design, on the same groups."""

    @abstractmethod
    def nested(self, smaller: Model) -> Self:
        """Check that a user's model lies inside this one, and return it on the same groups."""

    @abstractmethod
    def likelihood_ratio(self, smaller: Self) -> Analysis[Any]:
        """Return the statistic of a model from `without` or `nested` against this one."""

    def term_test(
        self, method: str, test: str | None
    ) -> Callable[[Sequence[int]], TermTest] | None:
        """Return the test of some columns for `drop1`, if it is not the likelihood ratio."""
        if not self.sample.sampling:
            return None
        if method not in ("auto", "f") or test not in (None, "F"):
            raise InputError(
                "This design has no likelihood, and its test is Wald's F: leave out method= and "
                "test=."
            )
        return self.wald_test

    def wald_test(self, columns: Sequence[int]) -> TermTest:
        own = self.solution.limits_of(columns)
        return TermTest.of(self.covariance.f_test(own)) if len(own.values) else TermTest()
