"""The one choice of limits and p-values, for coefficients, predictions, means and effects.

Both are Wald's on ample data, and the profile likelihood's where few outcomes inform an estimate.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InfeasibleTestError,
    Note,
    Topic,
    UnavailableError,
    caution,
    check_choice,
    listed,
    noted,
    progress_bar,
)
from logitgof.inference import ONE_CLUSTER, Linearised, Wald, t_pvalues
from logitgof.regression.estimates._curved import CurvedProfile, NonlinearEstimand
from logitgof.regression.estimates._few import SPARSE_VARIANCE
from logitgof.regression.estimates._fit import Fit, PooledFit
from logitgof.regression.estimates._profile import linear_profiles
from logitgof.regression.estimates._recovered import Means, recovered_intervals
from logitgof.regression.reading import FIRTH

METHODS = "wald", "profile"
# The work that a table may spend on profiles that nobody asked for: about ten seconds.
_MOST_WORK = 1e10
# The points that one profile tries, for a linear function and for another.
_LINEAR_POINTS = 20
_CURVED_POINTS = 60
# The work of calling NumPy for one point of a curved function, whatever the size of the data.
_CALL_WORK = 2e5
# The work of one point of the likelihood: for a group and a pair of predictors, and for the call.
_GROUP_WORK = 60
_POINT_CALL_WORK = 3e3
# A penalty makes a point so many times the work.
_PENALTY_WORK = 3
# The rows that a note names.
_MOST_NAMED = 5

UNDETERMINED = (
    "NaN marks what the data do not determine, as for an empty cell, an aliased or constant "
    "column, or a value between separated ones."
)
_NO_WALD = "An estimate that rests on a probability of exactly 0 or 1 has no Wald's interval."
_NO_DF = (
    "The design leaves no degrees of freedom for some intervals and p-values, which are NaN: it "
    "has too few clusters for so many parameters. Drop terms, or merge levels."
)
_TOO_MANY = caution(
    "Profiles would take too long for so large a table, so the limits are Wald's, which are rough "
    "where outcomes are few. Ask for fewer rows, or pass method='profile' and wait."
)
_NOT_FOUND = caution("Some profiles did not converge, so their numbers are Wald's, or NaN.")
_NO_NULL_FIT = "A p-value is NaN where the fit without that effect did not converge."
_CUT_SHORT = (
    "A profile ends early where two fitted curves would cross. A limit there is that bound, and a "
    "p-value beyond it is NaN."
)
_RECOVERED = Note(
    "Where outcomes are few, the limits come from those of the two means (Zou and Donner 2008).",
    Topic.METHOD,
)


class Estimands(NamedTuple):
    """What a table estimates, on the scale of its intervals: `functions` for each imputed copy.

    Linear functions have `at_origin`, which gives them where all parameters are 0. Others have
    `nonlinear`, which gives one by its place. `is_at_limit` marks those that rest on a probability
    that separation puts at 0 or 1. Contrasts of two `means` have those too.
    """

    functions: Sequence[Linearised]
    at_origin: Callable[[], Linearised] | None = None
    nonlinear: Callable[[int], NonlinearEstimand] | None = None
    is_at_limit: Array | bool = False
    means: Means | None = None
    are_probabilities: bool = False
    # The variances of the log-odds, for probabilities that are on another link's scale.
    log_odds_variances: Array | None = None


class Intervals(NamedTuple):
    """The `limits` are in two rows. `roots` holds Wald's t, or the likelihood ratio's root."""

    wald: Wald
    limits: Array
    roots: Array
    is_profiled: Array
    notes: list[str]

    @property
    def pvalues(self) -> Array:
        return t_pvalues(self.wald.df, self.roots)


def intervals(
    pooled_fit: PooledFit, estimands: Estimands, level: float, method: str | None
) -> Intervals:
    """Start from Wald's intervals, and replace those of the estimates that few outcomes inform."""
    wald = pooled_fit.wald_of(estimands.functions)
    with np.errstate(all="ignore"):
        estimates = _wald_intervals(wald, estimands.is_at_limit, level)
        method = check_method(pooled_fit, method)
        if pooled_fit.first.ridge:
            estimates.roots[:] = np.nan
        if method == "wald" or pooled_fit.first.ridge:
            return estimates
        is_sparse = _are_sparse(pooled_fit, estimands, wald, method)
        if not is_sparse.any():
            return estimates
        is_recovered = _recover(pooled_fit, estimands.means, estimates, level, is_sparse)
        if not pooled_fit.why_no_profile():
            _try_profiles(pooled_fit.first, estimands, estimates, level, is_sparse, bool(method))
        if (is_recovered & ~estimates.is_profiled).any():
            estimates.notes.append(_RECOVERED)
    return estimates


def _wald_intervals(wald: Wald, is_at_limit: Array | bool, level: float) -> Intervals:
    limits = wald.limits(level)
    limits[:, np.broadcast_to(is_at_limit, wald.values.shape)] = np.nan
    roots = np.where(is_at_limit, np.nan, wald.values / wald.errors)
    return Intervals(wald, limits, roots, np.zeros(len(roots), dtype=bool), [])


def _recover(
    pooled_fit: PooledFit, means: Means | None, estimates: Intervals, level: float, is_sparse: Array
) -> Array:
    """Put limits from the two `means` into the sparse `estimates`, and mark those that got them."""
    if means is None:
        return np.zeros_like(is_sparse)
    is_recovered: Array = is_sparse & means.are_paired & np.isfinite(estimates.limits).all(axis=0)
    is_recovered &= means.have_errors(pooled_fit)
    limits, roots = recovered_intervals(pooled_fit, means, estimates.wald, level, is_recovered)
    estimates.limits[:, is_recovered] = limits
    estimates.roots[is_recovered] = roots
    return is_recovered


def _try_profiles(
    fit: Fit,
    estimands: Estimands,
    estimates: Intervals,
    level: float,
    is_sparse: Array,
    is_demanded: bool,
) -> None:
    """Profile the sparse `estimates`. Unless that `is_demanded`, a note spares a wait or error."""
    if not is_demanded and _work(fit, estimands, int(is_sparse.sum())) >= _MOST_WORK:
        estimates.notes.append(_TOO_MANY)
        return
    try:
        _profile(fit, estimands, estimates, estimates.wald.critical(level), is_sparse)
    except InfeasibleTestError:
        if is_demanded:
            raise
    if (is_sparse & ~estimates.is_profiled).any():
        estimates.notes.append(_NOT_FOUND)
    elif _lacks_pvalues(estimands, estimates):
        estimates.notes.append(_NO_NULL_FIT)


def check_method(pooled_fit: PooledFit, method: str | None) -> str | None:
    if method is None:
        return None
    is_profile = check_choice(method, METHODS, "method") == "profile"
    if is_profile and (reason := pooled_fit.why_no_profile()):
        raise UnavailableError(f"{reason} Use method='wald'.")
    return method


def _are_sparse(
    pooled_fit: PooledFit, estimands: Estimands, wald: Wald, method: str | None
) -> Array:
    """Mark the estimates for which the delta method will not do."""
    fit = pooled_fit.first
    values, gradient = estimands.functions[0]
    gradient = gradient[:, : len(fit.solution.point)]
    is_sparse = _are_separated(fit, estimands, values, gradient)
    is_estimated = np.isfinite(gradient).all(axis=1) & gradient.any(axis=1) & np.isfinite(values)
    if method or fit.penalty or fit.model.is_on_a_boundary:
        return np.asarray(is_sparse | is_estimated)
    if pooled_fit.why_no_profile() and not estimands.means:
        return is_sparse
    is_doubtful = is_estimated & ~is_sparse
    if estimands.are_probabilities:
        variances = estimands.log_odds_variances
        is_doubtful &= (wald.errors**2 if variances is None else variances) > SPARSE_VARIANCE
    if not is_doubtful.any() or fit.informing.work(int(is_doubtful.sum())) > _MOST_WORK:
        return np.asarray(is_sparse | is_doubtful)
    is_sparse[is_doubtful] = fit.informing.are_few(gradient[is_doubtful])
    if estimands.means:
        is_sparse |= is_doubtful & estimands.means.are_sparse(fit)
    return is_sparse


def _are_separated(fit: Fit, estimands: Estimands, values: Array, gradient: Array) -> Array:
    """Mark the estimates that rest on separation, but that a profile may still bound."""
    if not fit.solution.separation:
        return np.zeros(len(values), dtype=bool)
    has_value = ~np.isnan(values)
    can_be_profiled = np.isfinite(gradient).all(axis=1)
    if estimands.are_probabilities:
        can_be_profiled &= has_value
    # Separation may leave a contrast without a value, and yet bound it.
    is_endless = np.isinf(values) | (~has_value & gradient.any(axis=1))
    is_at_limit = estimands.is_at_limit & (can_be_profiled | has_value)
    return np.asarray((can_be_profiled & is_endless) | is_at_limit)


def _lacks_pvalues(estimands: Estimands, estimates: Intervals) -> bool:
    return not estimands.are_probabilities and bool(
        np.isnan(estimates.roots[estimates.is_profiled]).any()
    )


def _point_work(fit: Fit) -> float:
    """Return the work of the likelihood at one point, in about nanoseconds."""
    predictors, _, size = fit.solution.maps.shape
    groups = len(fit.solution.space.basis)
    # The information takes a product of size² for each group, and a step a solve of size³.
    work = groups * (_GROUP_WORK * predictors**2 + size**2 / 8) + _POINT_CALL_WORK + size**3 / 4
    if fit.penalty:
        work *= _PENALTY_WORK
    return float(work + fit.likelihood.work)


def _work(fit: Fit, estimands: Estimands, count: int) -> float:
    """Return the work of so many profiles, in about nanoseconds."""
    searches = 1 + 2 * len(fit.likelihood.other_starts)
    if estimands.nonlinear:
        return count * searches * _CURVED_POINTS * (2 * _point_work(fit) + _CALL_WORK)
    return count * searches * _LINEAR_POINTS * _point_work(fit)


def _profile(
    fit: Fit, estimands: Estimands, estimates: Intervals, z: Array, is_sparse: Array
) -> None:
    """Put the profile's limits and roots into `estimates`. Where it fails, those there stay."""
    places = np.flatnonzero(is_sparse)
    values = estimates.wald.values[places]
    has_null = not estimands.are_probabilities
    profiler = fit.profiler
    if estimands.nonlinear:
        functions = map(estimands.nonlinear, places.tolist())
        lows, highs, roots = _curved_profiles(fit, functions, values, z[places])
    else:
        assert estimands.at_origin is not None
        constants, gradient = estimands.at_origin().take(places)
        contrasts = gradient @ profiler.likelihood.to_solution(profiler.point).gradient
        (lows, highs, roots), is_cut_short = linear_profiles(
            profiler, fit.solution, Linearised(constants, contrasts), values, z[places], has_null
        )
        if is_cut_short:
            estimates.notes.append(_CUT_SHORT)
    is_done = ~np.isnan(lows) & ~np.isnan(highs)
    if estimands.nonlinear and has_null:
        is_done &= ~np.isnan(roots) | np.isnan(estimates.roots[places])
    done = places[is_done]
    estimates.limits[0, done] = np.fmin(lows, values)[is_done]
    estimates.limits[1, done] = np.fmax(highs, values)[is_done]
    estimates.roots[done] = roots[is_done]
    estimates.is_profiled[done] = True


def _curved_profiles(
    fit: Fit, functions: Iterable[NonlinearEstimand], estimates: Array, z: Array
) -> Array:
    """Return the lower limits, the upper ones, and the roots of the deviance at no effect."""
    rows = []
    with progress_bar(len(z), "profiles", None) as bar:
        for nonlinear, estimate, critical in zip(functions, estimates, z, strict=True):
            profile = CurvedProfile(fit.profiler, fit.solution, nonlinear)
            limits = [
                estimate if estimate == side * math.inf else profile.limit(side, critical)
                for side in (-1, 1)
            ]
            rows.append([*limits, profile.root_deviance_at_null() if estimate else 0.0])
            bar.update()
    return np.transpose(rows)


def with_notes(
    table: pd.DataFrame,
    pooled_fit: PooledFit,
    estimates: Intervals,
    names: Sequence[object],
    *of_the_table: str,
    is_explained: Array | bool = False,
) -> pd.DataFrame:
    """Add the model's notes, the table's own, and those of `notes_on_limits`."""
    notes = [*of_the_table, *notes_on_limits(pooled_fit, estimates, names, is_explained)]
    table = noted(table, pooled_fit.notes(*notes))
    table.attrs["profiled"] = tuple(np.flatnonzero(estimates.is_profiled).tolist())
    return table


def notes_on_limits(
    pooled_fit: PooledFit, estimates: Intervals, names: Sequence[object], is_explained: Array | bool
) -> list[str]:
    """Say how the limits were found, for rows with these `names`.

    The notes give the reason for each NaN, except in a row that `is_explained` by the table's own.
    """
    needs_reason = ~np.broadcast_to(is_explained, estimates.roots.shape)
    gaps = gaps_in(pooled_fit, estimates.wald.take(needs_reason), estimates.limits[:, needs_reason])
    notes = [*estimates.notes, *gaps, *pooled_fit.first.covariance.remarks(estimates.wald)]
    if estimates.is_profiled.any():
        notes.append(_profile_note(pooled_fit, estimates.is_profiled, names, estimates.wald))
    elif pooled_fit.model_copies.penalty == FIRTH and len(pooled_fit.fits) > 1:
        notes.append(
            Note("The limits are Wald's, as imputed copies have no profile.", Topic.METHOD)
        )
    return notes


def _profile_note(
    pooled_fit: PooledFit, is_profiled: Array, names: Sequence[object], wald: Wald
) -> Note:
    likelihood = "penalised likelihood" if pooled_fit.model_copies.penalty else "likelihood"
    if (is_profiled | np.isnan(wald.values)).all():
        return Note(f"All the limits are from the profile {likelihood}.", Topic.METHOD)
    profiled = dict.fromkeys(names[place] for place in np.flatnonzero(is_profiled).tolist())
    rows = listed(profiled, _MOST_NAMED)
    why = "" if pooled_fit.model_copies.penalty else ", as few outcomes inform them"
    return Note(f"The limits for {rows} are from the profile {likelihood}{why}.", Topic.METHOD)


def gaps_in(pooled_fit: PooledFit, wald: Wald, limits: Array) -> list[str]:
    """Give the reason for each NaN."""
    is_known = ~np.isnan(wald.values)
    lacks_limit = np.isnan(limits).any(axis=0)
    has_one_cluster = (
        np.isfinite(wald.values) & np.isnan(wald.errors) & bool(pooled_fit.model.sample.sampling)
    )
    lacks_df = np.isfinite(wald.errors) & (wald.errors > 0) & ~(wald.df > 0)
    reasons = {
        UNDETERMINED: ~is_known,
        ONE_CLUSTER: has_one_cluster,
        _NO_DF: lacks_df,
        _NO_WALD: is_known & lacks_limit & ~has_one_cluster & ~lacks_df,
    }
    return [reason for reason, applies in reasons.items() if applies.any()]
