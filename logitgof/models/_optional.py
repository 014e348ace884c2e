"""What only some models have. A new model works without any of it, and overrides what applies."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from logitgof.core import Array, InputError, Panel, Seed, Table, UnavailableError
from logitgof.models._likelihood import MERGE_LEVELS_REMEDY, Likelihood
from logitgof.models._sampling import Sampling
from logitgof.resampling import Analysis

Analyses = dict[str, Callable[[], Analysis[Any]]]

_NO_VALUE = "There is no {name} for {noun}. Use summary()."
_NO_MEASURE = "For {noun}, {name} is not an attribute. See performance()."
_NO_PLOT = "There is no {name} for {noun}. Use plot_term() or plot_calibration()."
_NO_CLASS_PLOT = _NO_PLOT.replace("{name}", "label=")

# The public values and pictures that a model may define, and the refusal if it does not.
# `regression/hypotheses/_tested.py` says what each one is.
OPTIONAL_MEMBERS = {
    "successes": _NO_VALUE,
    "trials": _NO_VALUE,
    "design": _NO_VALUE,
    "fitted": _NO_VALUE,
    "link": _NO_VALUE,
    "params": _NO_VALUE,
    "groups": _NO_VALUE,
    "dispersion": _NO_VALUE,
    "background": _NO_VALUE,
    "lapse": _NO_VALUE,
    "variances": _NO_VALUE,
    "variance_limits": _NO_VALUE,
    "random_effects": _NO_VALUE,
    "group_effects": _NO_VALUE,
    "categories": _NO_VALUE,
    "classes": _NO_VALUE,
    "temperature": _NO_VALUE,
    "brier_score": _NO_MEASURE,
    "log_loss": _NO_MEASURE,
    "calibration_error": _NO_MEASURE,
    "plot_fit": _NO_PLOT,
    "plot_residuals": _NO_PLOT,
    "plot_influence": _NO_PLOT,
    "plot_slopes": _NO_PLOT,
    "plot_random_effects": _NO_PLOT,
    "plot_class_calibration": _NO_CLASS_PLOT,
    "plot_class_term": _NO_CLASS_PLOT,
}


class ModelOptions:
    """The defaults of what any model may override.

    `fault` is what a rejection is evidence of, and `criterion` what a summary calls the AIC.
    """

    noun: ClassVar[str]
    fault: ClassVar[str] = "lack of fit"
    criterion: ClassVar[str] = "AIC"

    def has_member(self, name: str) -> bool:
        """Whether the model defines one of the `OPTIONAL_MEMBERS`, which is not computed."""
        return hasattr(type(self), name) or name in vars(self)

    def member(self, name: str) -> Any:
        """Return one of the `OPTIONAL_MEMBERS`, or refuse."""
        if not self.has_member(name):
            raise UnavailableError(OPTIONAL_MEMBERS[name].format(name=name, noun=self.noun))
        return getattr(self, name)

    @property
    def sampling(self) -> Sampling | None:
        """The clusters, weights and strata of the user's rows, if they have any."""
        return None

    @property
    def has_design(self) -> bool:
        """Whether the user has said which rows belong together, or how they were sampled."""
        return self.sampling is not None

    # What a summary says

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

    @property
    def is_possible(self) -> bool:
        """Whether the model gives the observed outcomes any probability."""
        return True

    # Tests beside the verdict

    # Whether the outcomes vary as the likelihood says, as classical tests and Firth's penalty need.
    has_true_likelihood: ClassVar[bool] = True

    def classical_analyses(self, bins: int = 10, ddof: int | None = None) -> Analyses:
        """Return what builds each classical test's statistic, by its name in a report."""
        return {}

    def left_out(self, bins: int) -> dict[str, str]:
        """Return the reason for each test that a report leaves out, by the test's name."""
        return {}

    def why_no(self, test: str) -> str | None:
        """Return the reason that the model has no such test, if the test's own would mislead."""
        return None

    def testable(self) -> Self:
        """Return the model to report on, or raise if the fit leaves nothing to test."""
        return self

    def without_surprises(self) -> tuple[str, Self, bool] | None:
        """Name a few rows that may rule the verdict, and return the model without them.

        The flag says that they are sure to. Otherwise they are blamed only if the rest pass.
        """
        return None

    def remedy_for_dependence(self, argument: str, names: Sequence[str]) -> str:
        """Advise an `argument` such as ``time``, with the `names` of any columns to give it."""
        columns = repr(names[0] if len(names) == 1 else list(names)) if names else ""
        return f"Allow for it with {argument}={columns}."

    # Pooling rows into groups

    def check_aggregate(self, aggregate: bool) -> None:
        """Refuse an ``aggregate=`` that the model has not followed."""
        if aggregate:
            raise InputError(f"The rows of {self.noun} are never pooled: leave out aggregate=.")

    @property
    def by_covariate_pattern(self) -> Self:
        """The model on groups within which no covariate varies, which the verdict tests."""
        return self

    def probabilities_by_pattern(self, probabilities: ArrayLike) -> ArrayLike:
        """Spread a value for each group over the groups of `by_covariate_pattern`."""
        return probabilities

    # Pictures, and the way back to statsmodels

    def fixed_panels(self, rng: Seed) -> list[Panel] | None:
        """Return the pictures for a user's own axes, if they are not the `panels`."""
        return None

    def to_statsmodels(self, dispersion: str | None) -> Any:
        raise UnavailableError(
            f"statsmodels has no fit of {self.noun}. Use coefficients() and predict()."
        )


class RegressionOptions:
    """The defaults of what a model with terms may override."""

    # The ``dispersion=`` that the model was fitted with.
    allowed_dispersion: str | None = None

    @property
    def too_many_parameters(self) -> str | None:
        """A message that the parameters are too many for the model to be judged, if they are."""
        return None

    @property
    def variables_beside_the_design(self) -> tuple[str, ...]:
        """The columns of the data that act beside the design, as by a random slope."""
        return ()

    @property
    def is_on_a_boundary(self) -> bool:
        """Whether a parameter is at the end of its range, so that no Wald's interval holds."""
        return False

    @property
    def is_overdispersed(self) -> bool:
        """Whether the outcomes vary more than the likelihood allows."""
        return False

    def firth_likelihood(self) -> Likelihood | None:
        """Return the likelihood with Firth's penalty, if the model has one."""
        return None

    @property
    def remedy_for_separation(self) -> str:
        return MERGE_LEVELS_REMEDY

    def reweighted(self, counts: Array) -> tuple[Array, Array] | None:
        """Refit (outcomes, fits, rows) other counts at once, if that is much faster than singly.

        Return the probabilities in that shape, and which of the fits were plain enough to trust.
        """
        return None

    @property
    def dose_column(self) -> int | None:
        """The column of the design along which `plot_fit` draws, if there is one."""
        return None

    @property
    def has_profiled_doses(self) -> bool:
        """Whether the model's doses need profile limits, as Fieller's would be too narrow."""
        return False
