"""What a model does. The tests, the report, `refine`, `drop1` and the effect plots ask only this.

With its bases in `verdict/_protocol.py`, a model

- fits a block of outcomes and draws more: the `fits` of each of its `analyses`, which are `Tables`;
- scores candidate terms: `score_candidates`, and `refit` to choose among repairs;
- predicts, and gives its covariance: `predicted`, `effect` and `estimates`.

Members that only some models have, such as `groups` or `classes`, are not declared here. The
public classes look them up by name, and say so where a model has none.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import Array, Doubt, InputError, Panel, Seed, Table, UnavailableError, listed
from logitgof.inputs.sources import NewRows, Rewritten, Source, new_rows
from logitgof.models._estimates import Estimates, Likelihood, TermTest
from logitgof.models._sampling import wald_f_test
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


Analyses = dict[str, Callable[[], Analysis[Any]]]


class Model(Searchable):
    """Checked `data` with their fit, which is made when first needed.

    `noun` is what an error calls the model, and `fault` what a rejection is evidence of.
    """

    noun: ClassVar[str]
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

    def measure_tables(self) -> list[Table]:
        return []

    def caveat(self) -> str | None:
        """Say why no p-value can be trusted."""
        return None

    def notes_and_caveat(self) -> list[str]:
        """Return what must go with the model wherever it goes."""
        return [*self.notes(), *filter(None, [self.caveat()])]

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

    def without_surprises(self) -> tuple[str, Self] | None:
        """Name a few rows that alone would rule the verdict, and return the model without them."""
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
        return model, [model.covariates[one] for one in names]


class Effect(NamedTuple):
    """A model's curves at some rows, as (curves, rows), on the scale that shows their shape.

    `errors` computes their standard errors. `slopes` turns a change in a curve into one in its
    `probabilities`.
    """

    values: Array
    errors: Callable[[], Array]
    probabilities: Array
    slopes: Array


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
    effect_range: ClassVar[tuple[float, float]] = -math.inf, math.inf

    @property
    @abstractmethod
    def link(self) -> str: ...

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

    # Estimates and predictions

    @abstractmethod
    def estimates(self) -> Estimates: ...

    def likelihood(self, is_penalised: bool) -> Likelihood:
        """Return what profile intervals need; with Firth's penalty, if the model can have it."""
        raise UnavailableError(
            f"There is no profile likelihood for {self.noun}. Use method='wald'."
        )

    @property
    def dose_column(self) -> int | None:
        """The column of the design along which `plot_fit` draws, if there is one."""
        return None

    @property
    def inference_df(self) -> float:
        """The degrees of freedom of an interval's t."""
        return math.inf

    def separation_note(self, handling: str) -> Doubt:
        """Name the terms whose coefficients are infinite, then the `handling`, then the remedy."""
        estimates, names = self.estimates(), self.rows.names
        found = estimates.names.get_level_values(-1)[np.isinf(estimates.limits)]
        # A slope for each threshold is named as in "x at low/mid".
        infinite = {*found, *(name.rsplit(" at ", 1)[0] for name in found)}
        terms = [t.name for t in self.rows.terms if infinite & {names[j] for j in t.columns}]
        blamed = (
            f"{listed(terms, 5)} {'has' if len(terms) == 1 else 'have'}"
            if terms
            else "the model has"
        )
        return Doubt(
            f"Separation: {blamed} an infinite coefficient, as some outcomes are predicted "
            f"perfectly. {handling} {self.remedy_for_separation}"
        )

    @property
    def remedy_for_separation(self) -> str:
        return "For finite estimates, merge rare levels or drop a term."

    @property
    @abstractmethod
    def given_offset(self) -> Array:
        """The offset of each of the `given_rows`."""

    @abstractmethod
    def effect(self, design: Array, offset: Array) -> Effect: ...

    def fitted_effect(self) -> Effect:
        """Return the `effect` at the model's own groups."""
        return self.effect(
            self.rows.design, self.given_offset[self.given_rows.places_of(self.rows)]
        )

    @property
    @abstractmethod
    def effect_scale(self) -> str:
        """What the `effect` is, for an axis."""

    @abstractmethod
    def outcomes(self) -> dict[object, Array]:
        """Return each group's weighted count of the outcome of each curve, by its label."""

    @property
    def weighted_counts(self) -> Array:
        return self.counts

    def predicted(
        self, design: Array, offset: Array, index: pd.Index | None
    ) -> pd.Series | pd.DataFrame:
        """Return the probabilities of one outcome, or a column for each of several."""
        probabilities = self.effect(design, offset).probabilities
        if len(probabilities) == 1:
            return pd.Series(probabilities[0], index)
        return pd.DataFrame(probabilities.T, index, list(self.outcomes()))

    def predict(self, new: object, offset: ArrayLike | None) -> pd.Series | pd.DataFrame:
        """`new` is None for the rows that were fitted."""
        if new is not None:
            return self.predicted(*self.new_rows(new, offset))
        return self.predicted(self.given_rows.design, self.given_offset, self.given_rows.labels)

    def predict_fixed(self, new: object, offset: ArrayLike | None) -> pd.Series | pd.DataFrame:
        """Predict with any random effects at 0."""
        return self.predict(new, offset)

    def new_rows(self, new: object, offset: ArrayLike | None = None) -> NewRows:
        # An infinite offset marks a control group, which new rows show by their dose.
        has_offset = bool(np.nan_to_num(self.given_offset, neginf=0).any())
        return new_rows(self.given_rows, new, offset, has_offset)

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
    def without(self, columns: range) -> Self:
        """Return the model without some columns of its design, on the same groups."""

    @abstractmethod
    def nested(self, smaller: Model) -> Self:
        """Check that a user's model lies inside this one, and return it on the same groups."""

    @abstractmethod
    def likelihood_ratio(self, smaller: Self) -> Analysis[Any]:
        """Return the statistic of a model from `without` or `nested` against this one."""

    def term_test(self, method: str, test: str | None) -> Callable[[range], TermTest] | None:
        """Return the test of some columns for `drop1`, if it is not the likelihood ratio."""
        return None

    def design_test(self, method: str, test: str | None) -> Callable[[range], TermTest]:
        """Return Wald's F test, for a model whose `estimates` allow for its sample's design."""
        if method not in ("auto", "f") or test not in (None, "F"):
            raise InputError(
                "This design has no likelihood, and its test is Wald's F: leave out method= and "
                "test=."
            )
        estimates, names = self.estimates(), self.rows.names
        return lambda columns: wald_f_test(estimates, [names[j] for j in columns])

    @property
    def is_overdispersed(self) -> bool:
        """Whether the outcomes vary more than the likelihood allows."""
        return False
