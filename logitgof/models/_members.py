"""The values and pictures that only some models have. Each refuses, until a model overrides it."""

from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from logitgof.core import Array, Seed, UnavailableError
from logitgof.resampling import Fitted, Measure, Sampler

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Members:
    """`noun` is what an error calls the model."""

    noun: ClassVar[str]

    @property
    def successes(self) -> Array:
        raise self.lacks("successes")

    @property
    def trials(self) -> Array:
        raise self.lacks("trials")

    @property
    def design(self) -> Array:
        raise self.lacks("design")

    @property
    def fitted(self) -> Array | pd.DataFrame:
        raise self.lacks("fitted")

    @property
    def link(self) -> str:
        raise self.lacks("link")

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        raise self.lacks("params")

    @property
    def groups(self) -> pd.DataFrame:
        raise self.lacks("groups")

    @property
    def dispersion(self) -> float:
        raise self.lacks("dispersion")

    @property
    def background(self) -> float:
        raise self.lacks("background")

    @property
    def variances(self) -> pd.DataFrame:
        raise self.lacks("variances")

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        raise self.lacks("random_effects")

    @property
    def categories(self) -> tuple[object, ...]:
        raise self.lacks("categories")

    @property
    def classes(self) -> tuple[object, ...]:
        raise self.lacks("classes")

    @property
    def brier_score(self) -> float:
        raise self._is_in_performance("brier_score")

    @property
    def log_loss(self) -> float:
        raise self._is_in_performance("log_loss")

    @property
    def calibration_error(self) -> tuple[float, float, float]:
        raise self._is_in_performance("calibration_error")

    @property
    def temperature(self) -> float:
        raise self.lacks("temperature")

    def variance_limits(self, level: float) -> pd.DataFrame:
        raise self.lacks("variance_limits")

    def plot_fit(self, ax: "Axes | None", level: float) -> "Axes":
        raise self.lacks("plot_fit", is_plot=True)

    def residual_draws(self) -> tuple[Fitted, Measure, Sampler]:
        """Return the fit, what gives any fit's residuals, and what draws more."""
        raise self.lacks("plot_residuals", is_plot=True)

    def plot_residuals(self, ax: "Axes | None", n_resamples: int, rng: Seed) -> "Axes":
        raise self.lacks("plot_residuals", is_plot=True)

    def plot_influence(self, ax: "Axes | None") -> "Axes":
        raise self.lacks("plot_influence", is_plot=True)

    def plot_slopes(self, name: str | None, ax: "Axes | None") -> "Axes":
        raise self.lacks("plot_slopes", is_plot=True)

    def plot_random_effects(self, group: str | None, ax: "Axes | None", rng: Seed) -> "Axes":
        raise self.lacks("plot_random_effects", is_plot=True)

    def plot_class_calibration(self, label: object, ax: "Axes | None") -> "Axes":
        raise self.lacks("label=", is_plot=True)

    def plot_class_term(self, label: object, name: str | None, ax: "Axes | None") -> "Axes":
        raise self.lacks("label=", is_plot=True)

    def _is_in_performance(self, name: str) -> UnavailableError:
        return UnavailableError(f"For {self.noun}, {name} is not an attribute. See performance().")

    def lacks(self, name: str, is_plot: bool = False) -> UnavailableError:
        instead = "plot_term() or plot_calibration()" if is_plot else "summary()"
        return UnavailableError(f"There is no {name} for {self.noun}. Use {instead}.")
