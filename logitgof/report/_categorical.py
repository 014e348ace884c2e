"""The report on an ordinal or multinomial model."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from logitgof.advice._steps import Stage
from logitgof.categorical._base import CategoricalModel
from logitgof.categorical._families import Ordinal
from logitgof.categorical._hypotheses import (
    CategoricalHosmerLemeshowTest,
    CategoricalSpecificationTest,
)
from logitgof.categorical._ordinal import BrantTest, LipsitzTest
from logitgof.categorical._plots import plot_shares
from logitgof.categorical._search import CategorySearch
from logitgof.core._checks import check_whole
from logitgof.report._base import ResampledReport, three_axes
from logitgof.search._protocol import Refinable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CategoricalReport(CategoricalModel, ResampledReport):
    """What `goodness_of_fit` returns for more than two categories."""

    auc = math.nan

    def __init__(
        self, model_result: Any, *, bins: int = 10, covariates: Any = None, **options: Any
    ) -> None:
        self._options = {"bins": check_whole(bins, "bins", 3)}
        self._read(model_result, covariates, options)
        search = self._search
        builders: dict[str, Callable[[], Any]] = {
            "specification": partial(CategoricalSpecificationTest, search),
            "hosmer-lemeshow": partial(CategoricalHosmerLemeshowTest, search, bins=bins),
        }
        if isinstance(self._data.family, Ordinal):
            builders |= {
                "brant": partial(BrantTest, search),
                "lipsitz": partial(LipsitzTest, search, bins=bins),
            }
        self._plan(builders, {})

    @property
    def aic(self) -> float:
        """Akaike's criterion, as statsmodels gives it for a row for each outcome."""
        return self._search.aic

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "list[Axes]":
        """Draw `plot_effect`, `plot_calibration`, and `plot_slopes` or the shares by risk score."""
        first, second, third = three_axes(axes)
        has_slopes = any(term.kind == "non-parallel" for term in self._search.evidence.terms)
        last = self.plot_slopes(None, third) if has_slopes else plot_shares(self._search, [], third)
        return [self.plot_effect(None, first), self.plot_calibration(second), last]

    def plot_effect(self, name: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw `plot_term`, by default along the covariate that the diagnosis blames."""
        if name is None and (names := self._blamed()):
            return plot_shares(self._search, [self._search.covariates[one] for one in names], ax)
        return self.plot_term(name, ax)

    def _heading(self) -> list[str]:
        totals = zip(self.categories, self._data.counts.sum(axis=1), strict=True)
        counts = ", ".join(f"{label}: {total:.0f}" for label, total in totals)
        return [self._data.heading(), f"{counts}; AIC {self.aic:.1f}"]

    def _plot_change(self, before: Refinable, names: tuple[str, ...], ax: "Axes") -> "Axes":
        return plot_shares(self._search, [self._search.covariates[one] for one in names], ax)

    def _stage(self, data: Any, covariates: Any) -> Stage:
        return Stage.judged(CategorySearch(data, covariates), CategoricalSpecificationTest)
