"""The distribution of the linear discriminant function for a known distance."""

from __future__ import annotations

import bisect
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    check_choice,
    check_level,
    check_points,
    check_real,
    check_whole,
    quoted,
    warn_approximation,
)
from logitgof.discriminant._exact import ExactLaw
from logitgof.discriminant._series import OkamotoCoefficients, coefficients, series_tail

_SERIES = ("first-order", "second-order")
METHODS = ("normal", *_SERIES, "exact")
# A series is unreliable if it is further than these from the exact value.
_LARGEST_ERROR = 0.01
_LARGEST_RELATIVE_ERROR = 0.25
# Each exact value is an integral, so `cdf` checks the series at only so many of its points.
_POINTS_CHECKED = 5
_LARGEST_SIZE = 10**9
# The series divides by powers of the distance, so a smaller one counts as 0.
_SMALLEST_DISTANCE = 1e-20
LARGEST_DISTANCE = 1e6


class DiscriminantDistribution:
    """The distribution of Anderson's statistic W, over training samples and new observations.

    Both groups are normal with one covariance matrix. The rule assigns an observation to the
    first group, numbered 0, when W is above the cutoff.

    Wherever a member takes `method`, it is ``"normal"`` (the limit of endless training data),
    ``"first-order"``, ``"second-order"`` (Okamoto's series) or ``"exact"``. A series is checked
    against the exact value, and raises an `ApproximationWarning` where it is off by more than
    0.01 or leaves [0, 1]; outside [0, 1] it gives NaN.

    Parameters
    ----------
    distance : float
        The Mahalanobis distance D between the groups, not its square.
    n_features : int
    sizes : pair of int
        The two training sizes.
    df : int, optional
        Degrees of freedom of the covariance estimate; by default ``sum(sizes) - 2``.

    Examples
    --------
    >>> from logitgof import DiscriminantDistribution
    >>> law = DiscriminantDistribution(distance=2, n_features=5, sizes=(15, 40))
    >>> law.error_rates().round(4).tolist()
    [0.1926, 0.1718]
    >>> law.training_size(margin=0.01)
    56
    """

    def __init__(
        self, distance: float, n_features: int, sizes: tuple[int, int], df: int | None = None
    ) -> None:
        self._distance = check_real(distance, "distance")
        if not 0 <= self._distance <= LARGEST_DISTANCE:
            raise InputError(f"distance must lie between 0 and 1e6, not {quoted(distance)}.")
        self._n_features = check_whole(n_features, "n_features", 1)
        if np.shape(sizes) != (2,):
            raise InputError(f"sizes must be two numbers, one for each group, not {sizes!r}.")
        first, second = (check_whole(size, "Each of sizes", 1) for size in sizes)
        self._sizes = first, second
        self._df = first + second - 2 if df is None else check_whole(df, "df", 1)
        if self._df < self._n_features:
            raise InputError(
                f"{self._n_features} features need as many degrees of freedom for their "
                f"covariance, but there are {self._df}. Use larger sizes or fewer features."
            )
        self._laws: dict[tuple[int, int, int], ExactLaw] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_laws": {}}

    def __repr__(self) -> str:
        return (
            f"DiscriminantDistribution(distance={self.distance:.6g}, "
            f"n_features={self.n_features}, sizes={self.sizes}, df={self.df})"
        )

    @property
    def distance(self) -> float:
        """The Mahalanobis distance D."""
        return self._distance

    @property
    def n_features(self) -> int:
        """The number of features p."""
        return self._n_features

    @property
    def sizes(self) -> tuple[int, int]:
        """The training sizes N1 and N2."""
        return self._sizes

    @property
    def df(self) -> int:
        """The degrees of freedom n of the covariance estimate."""
        return self._df

    @property
    def coefficients(self) -> OkamotoCoefficients:
        """The coefficients a1 to b33 of the series for the error rate."""
        if self.distance < _SMALLEST_DISTANCE:
            raise InfeasibleTestError("The series needs a distance above 0. Use method='exact'.")
        return coefficients(self.distance, self.n_features)

    def cdf(self, w: ArrayLike, group: int = 0, method: str = "second-order") -> Any:
        """Return P(W < w) for an observation from `group`, 0 or 1.

        Parameters
        ----------
        w : float or array
        group : {0, 1}
        method : {"exact", "normal", "first-order", "second-order"}

        Returns
        -------
        float or ndarray
        """
        points = check_points(w, "w")
        group = _check_group(group)
        values = self._tail(points, group, False, method)
        if method in _SERIES and self._is_series_off(points, values, group, method):
            warn_approximation(series_caveat(method))
        return values if values.ndim else float(values)

    def error_rates(self, method: str = "exact", cutoff: float = 0) -> pd.Series:
        """Return each group's probability of being misclassified.

        A series also warns here if it is off by more than a quarter of the exact rate.

        Parameters
        ----------
        method : {"exact", "normal", "first-order", "second-order"}
        cutoff : float
            An observation goes to the first group if W exceeds this.

        Returns
        -------
        Series
        """
        rates, is_reliable = self._judged_rates(method, check_real(cutoff, "cutoff"))
        if not is_reliable:
            warn_approximation(series_caveat(method))
        return pd.Series(rates, pd.Index([0, 1], name="group"), name=method)

    def cutoff(self, error: float, group: int = 0, method: str = "exact") -> float:
        """Return the cutoff for W at which `group` is misclassified with probability `error`.

        Parameters
        ----------
        error : float
        group : {0, 1}
        method : {"exact", "normal", "first-order", "second-order"}

        Returns
        -------
        float
        """
        rate = check_level(error, "error")
        group = _check_group(group)
        sign = 1 - 2 * group
        D = self.distance

        def excess(w: float) -> float:
            return float(self._tail(np.asarray(sign * w), group, group == 1, method)) - rate

        # From the cutoff of the normal limit, take doubling steps until they pass the rate.
        start = D * D / 2 + D * special.ndtri(rate)
        step = 0.1 * D + 0.01
        direction = -1 if excess(start) > 0 else 1
        while (overshoot := direction * excess(start + direction * step)) < 0 and step < 1e100:
            start += direction * step
            step *= 2
        if not overshoot >= 0 or math.isnan(excess(start)):
            raise InfeasibleTestError(
                f"Method {method!r} reaches no error rate of {rate:g} here. "
                "Use method='exact', and a rate that is not extreme."
            )
        cutoff = sign * optimize.brentq(excess, start, start + direction * step, xtol=1e-10)
        if not self._judged_rates(method, cutoff)[1]:
            warn_approximation(series_caveat(method))
        return float(cutoff)

    def training_size(self, margin: float) -> int:
        """Return the least size of each group that brings the error within `margin` of Φ(-D/2).

        Φ(-D/2) is the best possible error. The groups are equal and the covariance is pooled,
        so this distribution's own `sizes` and `df` play no part.

        Parameters
        ----------
        margin : float

        Returns
        -------
        int
        """
        target = special.ndtr(-self.distance / 2) + check_level(margin, "margin")

        def is_enough(size: int) -> bool:
            law = ExactLaw(self.distance, self.n_features, (size, size, 2 * size - 2))
            return bool(law.tail(np.zeros(()), False) <= target)

        low = high = (self.n_features + 3) // 2
        while not is_enough(high):
            if high > _LARGEST_SIZE:
                raise InfeasibleTestError(f"A margin of {margin:g} needs over 10**9 a group.")
            low, high = high, 4 * high
        return bisect.bisect_left(range(high), True, low, key=is_enough)

    def _is_series_off(self, points: Array, values: Array, group: int, method: str) -> bool:
        """Say whether a series' `values` leave [0, 1], or miss the exact ones at a few points."""
        is_known = ~np.isnan(points)
        if not is_known.any():
            return False
        quantiles = np.linspace(0, 1, _POINTS_CHECKED)
        checked = np.unique(np.quantile(np.unique(points[is_known]), quantiles, method="lower"))
        series = self._tail(checked, group, False, method)
        exact = self._tail(checked, group, False, "exact")
        is_near = (np.abs(series - exact) <= _LARGEST_ERROR).all()
        return bool(not is_near or np.isnan(values[is_known]).any())

    def _judged_rates(self, method: str, cutoff: float) -> tuple[Array, bool]:
        """Return the two error rates, and whether the method is reliable for them."""

        def rates(name: str) -> Array:
            return np.array(
                [self._tail(np.asarray(cutoff), group, group == 1, name) for group in (0, 1)]
            )

        values = rates(method)
        if method not in _SERIES:
            return values, True
        exact = rates("exact")
        allowed = np.minimum(_LARGEST_ERROR, _LARGEST_RELATIVE_ERROR * exact)
        return values, bool((np.abs(values - exact) <= allowed).all())

    def _tail(self, w: Array, group: int, upper: bool, method: str) -> Array:
        """Return P(W < w), or with `upper` its complement; NaN outside [0, 1]."""
        check_choice(method, METHODS, "method")
        sizes = self.sizes[group], self.sizes[1 - group], self.df
        if group == 1:  # Exchanging the groups changes the sign of W.
            w, upper = -w, not upper
        if method == "exact":
            if sizes not in self._laws:
                self._laws[sizes] = ExactLaw(self.distance, self.n_features, sizes)
            return self._laws[sizes].tail(w, upper)
        if self.distance < _SMALLEST_DISTANCE and method != "normal":
            return np.full(w.shape, np.nan)
        D = max(self.distance, _SMALLEST_DISTANCE)
        with np.errstate(all="ignore"):
            values = series_tail(w, upper, METHODS.index(method), D, self.n_features, sizes)
        return np.where((values >= 0) & (values <= 1), values, np.nan)


def series_caveat(method: str) -> str:
    return (
        f"The {method} series is unreliable here: it needs a distance and training sizes that "
        "are large for the number of features. Use method='exact'."
    )


def _check_group(group: int) -> int:
    if isinstance(group, str) or group not in (0, 1):
        raise InputError(f"group must be 0 for the first or 1 for the second, not {quoted(group)}.")
    return int(group)
