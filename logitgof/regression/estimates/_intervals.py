"""The one choice of limits and p-values, for coefficients, predictions, means and effects.

They are Wald's on ample data, and the profile likelihood's where few outcomes inform an estimate.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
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

METHODS = "wald", "profile"
# The work that a table may spend on profiles that nobody asked for: about ten seconds.
_MOST_WORK = 1e10
# The points that one profile tries, for a linear function and for another.
_LINEAR_POINTS, _CURVED_POINTS = 20, 60
# The work of calling NumPy for one point of a curved function, whatever the size of the data.
_CALL_WORK = 2e5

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
_RECOVERED = Note(
    "Where outcomes are few, the limits come from those of the two means (Zou and Donner 2008).",
    Topic.METHOD,
)


class Estimands(NamedTuple):
    """What a table estimates, on the scale of its intervals: the `functions` of each copy's fit.

    Linear functions have `at_origin`, which gives them where all parameters are 0. Others have
    `curved`, which gives one by its place. `is_at_limit` marks those that rest on a probability
    that separation puts at 0 or 1. Contrasts of two `means` have those too.
    """

    functions: Sequence[Linearised]
    at_origin: Callable[[], Linearised] | None = None
    curved: Callable[[int], NonlinearEstimand] | None = None
    is_at_limit: Array | bool = False
    means: Means | None = None
    are_probabilities: bool = False
    # Of probabilities that are on another link's scale.
    log_odds_variances: Array | None = None


class Intervals(NamedTuple):
    """The `limits` are in two rows. `roots` holds what each p-value is the two-sided t tail of."""

    wald: Wald
    limits: Array
    roots: Array
    is_profiled: Array
    notes: list[str]

    @property
    def pvalues(self) -> Array:
        return t_pvalues(self.wald.df, self.roots)


def intervals(
    pooled_fit: PooledFit, wanted: Estimands, level: float, method: str | None
) -> Intervals:
    wald = pooled_fit.wald_of(wanted.functions)
    with np.errstate(all="ignore"):
        limits, roots = wald.limits(level), wald.values / wald.errors
        limits[:, np.broadcast_to(wanted.is_at_limit, roots.shape)] = np.nan
        roots = np.where(wanted.is_at_limit, np.nan, roots)
        found = Intervals(wald, limits, roots, np.zeros(len(roots), dtype=bool), [])
        if check_method(pooled_fit, method) == "wald":
            return found
        is_sparse = _are_sparse(pooled_fit, wanted, wald, method)
        is_recovered = np.zeros_like(is_sparse)
        if is_sparse.any() and wanted.means:
            is_recovered = is_sparse & wanted.means.are_paired & np.isfinite(limits).all(axis=0)
            is_recovered &= wanted.means.have_errors(pooled_fit)
            own = recovered_intervals(pooled_fit, wanted.means, wald, level, is_recovered)
            limits[:, is_recovered], roots[is_recovered] = own
        if is_sparse.any() and not pooled_fit.why_no_profile():
            if method or _work(pooled_fit.first, wanted, int(is_sparse.sum())) < _MOST_WORK:
                with suppress(*([] if method else [InfeasibleTestError])):
                    _profile(pooled_fit.first, wanted, found, wald.critical(level), is_sparse)
                if (is_sparse & ~found.is_profiled).any():
                    found.notes.append(_NOT_FOUND)
                elif _lacks_pvalues(wanted, found):
                    found.notes.append(_NO_NULL_FIT)
            else:
                found.notes.append(_TOO_MANY)
        if (is_recovered & ~found.is_profiled).any():
            found.notes.append(_RECOVERED)
    return found


def check_method(pooled_fit: PooledFit, method: str | None) -> str | None:
    if method is None:
        return None
    if check_choice(method, METHODS, "method") == "profile" and (
        reason := pooled_fit.why_no_profile()
    ):
        raise UnavailableError(f"{reason} Use method='wald'.")
    return method


def _are_sparse(pooled_fit: PooledFit, wanted: Estimands, wald: Wald, method: str | None) -> Array:
    """Say for which estimates the delta method will not do."""
    fit, (values, gradient) = pooled_fit.first, wanted.functions[0]
    gradient = gradient[:, : len(fit.solution.point)]
    is_estimated = np.isfinite(gradient).all(axis=1)
    if wanted.are_probabilities:
        is_estimated &= ~np.isnan(values)
    # Separation may leave a contrast without a value, and yet bound it.
    is_endless = np.isinf(values) | (np.isnan(values) & gradient.any(axis=1))
    is_open = is_estimated & (is_endless | wanted.is_at_limit)
    is_open |= wanted.is_at_limit & ~np.isnan(values)
    is_open &= bool(fit.solution.separation)
    is_estimated &= gradient.any(axis=1) & np.isfinite(values)
    if method or fit.penalty or fit.model.is_on_a_boundary:
        return np.asarray(is_open | is_estimated)
    if pooled_fit.why_no_profile() and not wanted.means:
        return np.asarray(is_open)
    asked = is_estimated & ~is_open
    if wanted.are_probabilities:
        variances = wanted.log_odds_variances
        asked &= (wald.errors**2 if variances is None else variances) > SPARSE_VARIANCE
    if not asked.any() or fit.informing.work(int(asked.sum())) > _MOST_WORK:
        return np.asarray(is_open | asked)
    is_open[asked] = fit.informing.are_few(gradient[asked])
    if wanted.means:
        is_open |= asked & wanted.means.are_sparse(fit)
    return np.asarray(is_open)


def _lacks_pvalues(wanted: Estimands, found: Intervals) -> bool:
    return not wanted.are_probabilities and bool(np.isnan(found.roots[found.is_profiled]).any())


def _point_work(fit: Fit) -> float:
    """Count that of the likelihood at one point, in about nanoseconds."""
    predictors, _, size = fit.solution.maps.shape
    groups = len(fit.solution.space.basis)
    own = groups * (60 * predictors**2 + size**2 / 8) + 3e3 + size**3 / 4
    return float(own * (3 if fit.penalty else 1) + fit.likelihood.work)


def _work(fit: Fit, wanted: Estimands, count: int) -> float:
    searches = 1 + 2 * len(fit.likelihood.other_starts)
    if wanted.curved:
        return count * searches * _CURVED_POINTS * (2 * _point_work(fit) + _CALL_WORK)
    return count * searches * _LINEAR_POINTS * _point_work(fit)


def _profile(fit: Fit, wanted: Estimands, found: Intervals, z: Array, is_sparse: Array) -> None:
    """Put the profile's limits and roots into `found`. Where it fails, those there stay."""
    places, estimates = np.flatnonzero(is_sparse), found.wald.values[is_sparse]
    profiler = fit.profiler
    if wanted.curved:
        own = _curved_profiles(fit, map(wanted.curved, places.tolist()), estimates, z[places])
    else:
        assert wanted.at_origin is not None
        constants, gradient = wanted.at_origin().take(places)
        contrasts = gradient @ profiler.likelihood.to_solution(profiler.point).gradient
        has_null = not wanted.are_probabilities
        own, is_cut_short = linear_profiles(
            profiler, fit.solution, Linearised(constants, contrasts), estimates, z[places], has_null
        )
        if is_cut_short:
            found.notes.append(
                "A profile ends early where two fitted curves would cross. A limit there is that "
                "bound, and a p-value beyond it is NaN."
            )
    is_done = ~np.isnan(own[:2]).any(axis=0)
    if wanted.curved and not wanted.are_probabilities:
        is_done &= ~np.isnan(own[2]) | np.isnan(found.roots[places])
    done, low, high = places[is_done], np.fmin(own[0], estimates), np.fmax(own[1], estimates)
    found.limits[:, done], found.roots[done] = np.array([low, high])[:, is_done], own[2, is_done]
    found.is_profiled[done] = True


def _curved_profiles(
    fit: Fit, functions: Iterable[NonlinearEstimand], estimates: Array, z: Array
) -> Array:
    """Return the lower limits, the upper ones, and the roots of the deviance at no effect."""
    rows = []
    with progress_bar(len(z), "profiles", None) as bar:
        for curved, estimate, critical in zip(functions, estimates, z, strict=True):
            profile = CurvedProfile(fit.profiler, fit.solution, curved)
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
    found: Intervals,
    names: Sequence[object],
    *own: str,
    is_explained: Array | bool = False,
) -> pd.DataFrame:
    """Add the notes to a table whose rows have these `names`.

    They give the reason for each NaN, unless its `own` notes have, where it `is_explained`.
    """
    rest = ~np.broadcast_to(is_explained, found.roots.shape)
    notes = [*own, *found.notes, *gaps_in(pooled_fit, found.wald.take(rest), found.limits[:, rest])]
    notes += pooled_fit.first.covariance.remarks(found.wald)
    if found.is_profiled.any():
        notes.append(_profile_note(pooled_fit, found.is_profiled, names, found.wald))
    elif pooled_fit.model_copies.penalty and len(pooled_fit.fits) > 1:
        notes.append(
            Note("The limits are Wald's, as imputed copies have no profile.", Topic.METHOD)
        )
    table = noted(table, pooled_fit.notes(*notes))
    table.attrs["profiled"] = tuple(np.flatnonzero(found.is_profiled).tolist())
    return table


def _profile_note(
    pooled_fit: PooledFit, is_profiled: Array, names: Sequence[object], wald: Wald
) -> Note:
    likelihood = "penalised likelihood" if pooled_fit.model_copies.penalty else "likelihood"
    if (is_profiled | np.isnan(wald.values)).all():
        return Note(f"All the limits are from the profile {likelihood}.", Topic.METHOD)
    rows = listed(dict.fromkeys(names[place] for place in np.flatnonzero(is_profiled).tolist()), 5)
    why = "" if pooled_fit.model_copies.penalty else ", as few outcomes inform them"
    return Note(f"The limits for {rows} are from the profile {likelihood}{why}.", Topic.METHOD)


def gaps_in(pooled_fit: PooledFit, wald: Wald, limits: Array) -> list[str]:
    """Give the reason for each NaN."""
    is_known, has_none = ~np.isnan(wald.values), np.isnan(limits).any(axis=0)
    is_alone = (
        np.isfinite(wald.values) & np.isnan(wald.errors) & bool(pooled_fit.model.sample.sampling)
    )
    lacks_df = np.isfinite(wald.errors) & (wald.errors > 0) & ~(wald.df > 0)
    reasons = {
        UNDETERMINED: ~is_known,
        ONE_CLUSTER: is_alone,
        _NO_DF: lacks_df,
        _NO_WALD: is_known & has_none & ~is_alone & ~lacks_df,
    }
    return [reason for reason, applies in reasons.items() if applies.any()]
