"""A regression statistic and its methods, written once for any number of fitted tables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.core._methods import Method, NullDistribution, Reference
from logitgof.core._types import Array


class Laws(Protocol):
    """A null distribution for each table."""

    def sf(self, x: Array) -> Array:
        """Return each table's tail at its own entry of `x`."""

    def at(self, index: int) -> NullDistribution:
        """Return one table's law."""


class Analysis(ABC):
    """One statistic on a block of tables. The user's data are a block of one, with `observed`."""

    observed: ObservedFit

    def __init__(self, fits: Fits) -> None:
        self.fits = fits

    @cached_property
    @abstractmethod
    def statistic(self) -> Array:
        """Each table's statistic."""

    @cached_property
    def df(self) -> Array | None:
        return self.each(self.fits.model.df)

    @cached_property
    @abstractmethod
    def admits(self) -> Array:
        """Which tables can be tested."""

    @abstractmethod
    def refusal(self) -> str:
        """Say why the first table cannot be tested."""

    @cached_property
    @abstractmethod
    def choice(self) -> Array:
        """The method that ``"auto"`` means, for each table."""

    def each(self, value: Any) -> Array:
        return np.full(self.fits.y.shape[1], value)


A = TypeVar("A", bound=Analysis)
Taken = TypeVar("Taken", bound=Analysis, contravariant=True)


@dataclass(frozen=True)
class BlockMethod(Method[Taken]):
    """A method that serves simulated tables too. Make one with `block_method`."""

    laws: Callable[[Taken], Laws] = field(kw_only=True)
    fallback: Callable[[Taken], str] | None = field(kw_only=True)


def block_method(
    label: str,
    laws: Callable[[A], Laws],
    review: Callable[[A, NullDistribution], Reference],
    fallback: Callable[[A], str] | None = None,
) -> BlockMethod[A]:
    """`review` adds df and notes to the observed table's law.

    `fallback` names the method that a study counts where this one has no p-value.
    """
    return BlockMethod(label, partial(_reviewed, laws, review), laws=laws, fallback=fallback)


def _reviewed(
    laws: Callable[[A], Laws], review: Callable[[A, NullDistribution], Reference], analysis: A
) -> Reference:
    return review(analysis, laws(analysis).at(0))


def method_pvalues(
    analyse: Callable[[Fits], A], methods: Mapping[str, BlockMethod[A]], fits: Fits
) -> Array:
    """Return a row of p-values for each method; NaN for a table that admits no test."""
    analysis = analyse(fits)
    if not analysis.admits.any():
        return np.array([analysis.each(np.nan) for _ in methods])
    rows = {name: method.laws(analysis).sf(analysis.statistic) for name, method in methods.items()}
    for name, method in methods.items():
        if method.fallback:
            rows[name] = np.where(np.isnan(rows[name]), rows[method.fallback(analysis)], rows[name])
    return np.where(analysis.admits, list(rows.values()), np.nan)


def statistic_of(analyse: Callable[[Fits], Analysis], fits: Fits) -> Array:
    return analyse(fits).statistic


def block_methods(methods: Mapping[str, Method[A]]) -> dict[str, BlockMethod[A]]:
    return {name: method for name, method in methods.items() if isinstance(method, BlockMethod)}
