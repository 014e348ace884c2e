"""Polynomials, splines and scalings. Each learns from the data, and returns a function of x."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import interpolate

from logitgof.core import Array, InputError, check_whole
from logitgof.inputs.formulas._operators import floats

Basis = Callable[[Array], Array]
# A higher degree or df is a slip, and would only fill the memory.
_MOST_COLUMNS = 500


def poly(x: Array, degree: Any = 1, *, raw: bool = False, simple: bool = False) -> Basis:
    if np.ndim(degree):
        raise InputError("poly() takes one variable. For two, write poly(x, 2) * poly(z, 2).")
    count = _count(degree, "The degree of poly()", 1)
    if raw:
        return partial(_powers, count)
    # Stieltjes' recurrence, with every polynomial of length 1:
    # length[j+1] p[j+1] = (x - centre[j]) p[j] - length[j] p[j-1], where centre[j] = Σ x p[j]².
    steps = []
    before, current = np.zeros(len(x)), np.full(len(x), len(x) ** -0.5)
    length = 0.0
    for _ in range(min(count, len(np.unique(x)) - 1)):
        centre = float(x @ current**2)
        following = (x - centre) * current - length * before
        length = float(np.linalg.norm(following))
        steps.append((centre, length))
        before, current = current, following / length
    return partial(_orthogonal, len(x) ** -0.5, steps, count)


def bs(
    x: Array,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Basis:
    degree = _count(degree, "The degree of bs()", 0)
    skip = 0 if intercept or include_intercept else 1
    low, high = _boundary(x, boundary_knots)
    low = low if lower_bound is None else lower_bound
    high = high if upper_bound is None else upper_bound
    inner = _inner_knots(x, low, high, df, knots, degree + 1 - skip)
    return partial(_b_splines, np.sort([*[low, high] * (degree + 1), *inner]), degree, skip)


def ns(
    x: Array, df: Any = None, knots: Any = None, intercept: bool = False, boundary_knots: Any = None
) -> Basis:
    low, high = _boundary(x, boundary_knots)
    skip = 0 if intercept else 1
    inner = _inner_knots(x, low, high, df, knots, 2 - skip)
    if ((inner < low) | (inner > high)).any():
        raise InputError(f"The knots of ns() must lie between {low:g} and {high:g}.")
    all_knots = np.sort([*[low, high] * 4, *inner[(inner > low) & (inner < high)]])
    # A natural spline has no curvature at either end, so its coefficients lie in the null space of
    # those two constraints.
    curvature = _b_splines(all_knots, 3, skip, np.array([low, high]), 2)
    straight_ends = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return partial(_natural, all_knots, skip, straight_ends)


def rcs(x: Array, parms: Any = 5) -> Basis:
    """Harrell's restricted cubic spline, with the given knots or number of knots."""
    knots = np.unique(floats(parms)) if np.ndim(parms) else spline_knots(x, parms)
    if len(knots) < 3:
        raise InputError("rcs() needs 3 distinct knots, and the variable has too few values.")
    return partial(restricted_cubic, knots)


def spline_knots(x: Array, count: Any) -> Array:
    return np.unique(np.quantile(x, knot_shares(_count(count, "The number of knots of rcs()", 3))))


def knot_shares(count: int) -> Array:
    """Return Harrell's quantiles for so many knots."""
    if count == 3:
        outer = 0.1
    elif count < 7:
        outer = 0.05
    else:
        outer = 0.025
    return np.linspace(outer, 1 - outer, count)


def restricted_cubic(knots: Array, x: Array) -> Array:
    """Return x, and the curves that are straight beyond the outer knots."""
    # With knots t[1..k] and c[j] = max(x - t[j], 0)³, curve j is
    # (c[j] - share[j] c[k-1] + (share[j] - 1) c[k]) / (t[k] - t[1])².
    cubes = x - knots[:, None]
    for cube in np.maximum(cubes, 0.0, out=cubes):
        cube *= cube * cube
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    weights = np.column_stack([np.eye(len(share)), -share, share - 1]) / (knots[-1] - knots[0]) ** 2
    columns = np.empty((len(knots) - 1, len(x)))
    columns[0] = x
    np.matmul(weights, cubes, out=columns[1:])
    return columns.T


def scale(
    x: Array, center: Any = True, scale: Any = True, *, rescale: bool = True, ddof: int = 1
) -> Basis:
    origin = x.mean(axis=0) if center is True else floats(center)
    unit = np.sqrt(np.sum((x - origin) ** 2, axis=0) / (len(x) - ddof))
    if scale is not True or not rescale:
        unit = floats(1.0 if scale is False or not rescale else scale)
    return partial(_scaled, origin, unit)


def rank(x: Array) -> Basis:
    return partial(_rank_among, np.sort(x))


def _rank_among(ordered: Array, x: Array) -> Array:
    return np.asarray((np.searchsorted(ordered, x) + np.searchsorted(ordered, x, "right") + 1) / 2)


def _count(value: Any, name: str, least: int) -> int:
    if check_whole(value, name, least) > _MOST_COLUMNS:
        raise InputError(f"{name} must be at most {_MOST_COLUMNS}.")
    return int(value)


def _boundary(x: Array, boundary_knots: Any) -> tuple[float, float]:
    low, high = (x.min(), x.max()) if boundary_knots is None else np.sort(floats(boundary_knots))
    return low, high


def _inner_knots(x: Array, low: float, high: float, df: Any, knots: Any, fixed: int) -> Array:
    if knots is not None:
        return np.sort(np.atleast_1d(floats(knots)))
    count = 0 if df is None else max(_count(df, "The df of a spline", 1) - fixed, 0)
    return np.asarray(np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1]))


def _powers(degree: int, x: Array) -> Array:
    return np.vander(x, degree + 1, increasing=True)[:, 1:]


def _orthogonal(constant: float, steps: list[tuple[float, float]], degree: int, x: Array) -> Array:
    """Degrees that the data cannot tell from lower ones give columns of zeros."""
    columns = np.zeros((len(x), degree))
    before, current = np.zeros(len(x)), np.full(len(x), constant)
    previous_length = 0.0
    for j, (centre, length) in enumerate(steps):  # The recurrence of `poly`.
        before, current = current, ((x - centre) * current - previous_length * before) / length
        columns[:, j] = current
        previous_length = length
    return columns


def _b_splines(knots: Array, degree: int, skip: int, x: Array, derivative: int = 0) -> Array:
    # An inner knot on a boundary adds a spline of no width, which is a column of zeros.
    empty_below, empty_above = (
        max(int(np.sum(knots == end)) - degree - 1, 0) for end in knots[[0, -1]]
    )
    columns = np.zeros((len(x), len(knots) - degree - 1))
    if knots[0] < knots[-1] and len(x):
        used_knots = knots[empty_below : len(knots) - empty_above]
        splines = interpolate.BSpline(used_knots, np.eye(len(used_knots) - degree - 1), degree)
        columns[:, empty_below : columns.shape[1] - empty_above] = splines(x, derivative)
    return columns[:, skip:]


def _natural(knots: Array, skip: int, straight_ends: Array, x: Array) -> Array:
    """Return natural splines, which follow their tangents beyond the outer knots."""
    inside = np.clip(x, knots[0], knots[-1])
    slopes = _b_splines(knots, 3, skip, inside, 1) * (x - inside)[:, None]
    return np.asarray((_b_splines(knots, 3, skip, inside) + slopes) @ straight_ends)


def _scaled(origin: Array, unit: Array, x: Array) -> Array:
    return np.asarray((x - origin) / unit)
