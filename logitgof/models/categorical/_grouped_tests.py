"""The deviance and Pearson's statistic of a grouped table of categories."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np
from scipy import special

from logitgof.core import Array, Method
from logitgof.models.categorical._statistics import CategoricalAnalysis
from logitgof.models.categorical.fitting import CategoryFits

# Chi-square holds if no cell expects fewer than this,
_LEAST_EXPECTED = 3
# and if the deviance's bias is at most this share of its standard deviation.
_LARGEST_BIAS = 0.1


def _only_binomial(_: object) -> str:
    return "It holds for a plain binomial model alone. Use 'bootstrap'."


def _unbuilt(_: object) -> NoReturn:
    raise AssertionError("A method with an obstacle is never built.")


def group_deviances(fits: CategoryFits) -> Array:
    """Return each group's part in the deviance, as (tables, groups)."""
    return np.asarray(2 * special.xlogy(fits.y, fits.y / (fits.p * fits.model.n)).sum(axis=0))


def pearson_statistic(fits: CategoryFits) -> Array:
    expected = fits.p * fits.model.n
    return np.asarray(np.sum((fits.y - expected) ** 2 / expected, axis=(0, 2)))


def residual_df(fits: CategoryFits) -> int:
    return len(fits.model.n) * (len(fits.y) - 1) - fits.model.size


class _GroupedAnalysis(CategoricalAnalysis):
    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        **CategoricalAnalysis.METHODS,
        **{
            name: Method(name, _unbuilt, _only_binomial)
            for name in ("bartlett", "conditional", "exact", "osius-rojek")
        },
    }
    weakness = "expected counts are small"
    has_own_groups = True

    @cached_property
    def df(self) -> Array:
        return self.each(residual_df(self.fits))

    @cached_property
    def approximation_holds(self) -> Array:
        expected = self.fits.p * self.fits.model.n
        # Williams (1976): each cell adds about 1 / (6 E) to the deviance's mean.
        is_centred = np.sum(1 / (6 * expected), axis=(0, 2)) <= _LARGEST_BIAS * np.sqrt(2 * self.df)
        return np.asarray(is_centred & (expected.min(axis=(0, 2)) >= _LEAST_EXPECTED))

    def replicate_work(self) -> float:
        return self.fits.refit_work()

    def refusal(self) -> str:
        return "The model is saturated, so it leaves no degrees of freedom."


class GroupedDeviance(_GroupedAnalysis):
    @cached_property
    def statistic(self) -> Array:
        return np.asarray(np.maximum(group_deviances(self.fits).sum(axis=1), 0.0))


class GroupedPearson(_GroupedAnalysis):
    @cached_property
    def statistic(self) -> Array:
        return pearson_statistic(self.fits)
