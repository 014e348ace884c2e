"""What a new model must supply, beside the members that `verdict/_protocol.py` asks for.

`_optional.py` has what only some models have, and `_model.py` what follows from these.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self

from logitgof.core import Array, Panel, Seed
from logitgof.inference import Curves, Solution
from logitgof.inputs.sources import Rewritten
from logitgof.models._likelihood import Likelihood
from logitgof.models._sample import Sample
from logitgof.resampling import Analysis
from logitgof.verdict import Refittable, Searchable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A group's own random effects, those of a typical group, or the average over the groups.
RandomEffects = bool | Literal["average"]


class Noted(Protocol):
    """Checked data, with what was said as they were read."""

    @property
    def notes(self) -> Sequence[str]: ...


class Described(Noted, Protocol):
    """A regression's data also have a formula, or words in its place."""

    @property
    def description(self) -> str: ...


class ModelProtocol(Searchable):
    """Checked `data` with their fit, or given predictions. `noun` is what an error calls them."""

    noun: ClassVar[str]
    data: Noted

    @abstractmethod
    def with_covariates(self, omitted: object) -> Self:
        """Return the same model, with other variables for the verdict to try."""

    @property
    @abstractmethod
    def nobs(self) -> float:
        """The number of outcomes."""

    @abstractmethod
    def heading(self) -> str:
        """Return a summary's first line: the formula, the link and the size of the data."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Return a sentence on each thing that was dropped, pooled or separated."""

    @abstractmethod
    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        """Choose a report's three pictures. `effect` draws what the diagnosis blames."""

    @abstractmethod
    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes":
        """Draw the residuals along a covariate."""

    @abstractmethod
    def plot_calibration(self, ax: "Axes | None") -> "Axes":
        """Draw the observed rates against the fitted probabilities."""


class RegressionProtocol(ModelProtocol, Refittable):
    """A model with terms, which can predict and can be fitted again with others."""

    data: Described

    @property
    @abstractmethod
    def link(self) -> str:
        """The name of the link function."""

    @property
    @abstractmethod
    def parameters(self) -> int:
        """The number of parameters that are estimated."""

    @cached_property
    @abstractmethod
    def solution(self) -> Solution:
        """The parameters at the maximum of the likelihood."""

    @abstractmethod
    def curves(self, random_effects: RandomEffects = False) -> Curves:
        """Return the probabilities at any rows and parameters: for predictions and effects."""

    @property
    @abstractmethod
    def inverse_information_root(self) -> Array:
        """A matrix R such that R R' is the inverse of the information."""

    @abstractmethod
    def likelihood(self) -> Likelihood:
        """Return the likelihood to profile. With clusters or weights it is only a working one."""

    @cached_property
    @abstractmethod
    def sample(self) -> Sample:
        """The user's rows, from which the model's reader fits it again: for folds and files."""

    @property
    @abstractmethod
    def effect_scale(self) -> str:
        """What an axis calls the linear predictor."""

    @abstractmethod
    def outcomes(self) -> dict[object, Array]:
        """Return each group's weighted count of the outcome of each curve, by its label."""

    @abstractmethod
    def as_formula(self) -> Rewritten:
        """Write a model that has no formula in the names of its columns."""

    @abstractmethod
    def with_right_side(self, new: Rewritten, link: str | None, omitted: object) -> Self:
        """Return a model of the same rows and outcomes, with other terms or another link."""

    @abstractmethod
    def without(self, columns: Sequence[int]) -> Self:
        """Return the model without some columns of its design, on the same groups."""

    @abstractmethod
    def nested(self, smaller: Any) -> Self:
        """Check that a user's `smaller` model lies inside this one; return it on these groups."""

    @abstractmethod
    def likelihood_ratio(self, smaller: Self) -> Analysis[Any]:
        """Return the statistic of a model from `without` or `nested` against this one."""
