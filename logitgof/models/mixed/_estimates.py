"""The variances of a mixed fit and their limits, and the errors of its random effects."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from logitgof.core import Array, counted
from logitgof.distributions import triangular_factor
from logitgof.models.mixed._data import Grouping
from logitgof.models.mixed.fitting import Curvature, Effects, MaximumLikelihood, RandomDesign

# On the scale of its column's spread, a smaller sd is 0; a correlation this near to 1 is 1.
_SINGULAR = 2e-3
# How near to its bound a limit's log-likelihood must come.
_SLACK = 1e-3
# A variance at 0 has no gradient, so a search starts so many standard errors to one side.
_NUDGE = 1e-3
# A lower limit within so many standard errors of 0 is 0.
_NEAR_ZERO = 1e-2
# The search's tolerance on the variance, once that is scaled to about 1.
_TOLERANCE = 1e-9
# The variance of the error that each link supposes behind the outcomes.
_LATENT_VARIANCES = {
    "logit": math.pi**2 / 3,
    "probit": 1.0,
    "cloglog": math.pi**2 / 6,
    "loglog": math.pi**2 / 6,
}


def scaling(grouping: Grouping) -> Array:
    """Return the matrix that makes each term's columns orthonormal, in their order."""
    inverses = []
    for term in grouping.terms:
        # Z / √n = QR, so the columns of Z R⁻¹ have mean squares of 1. R gets a positive diagonal.
        r = triangular_factor(term.columns / math.sqrt(len(term.columns)))
        inverses.append(np.linalg.inv(r * np.sign(np.diag(r))[:, None]))
    return np.asarray(linalg.block_diag(*inverses))


def cleaned(root: Array) -> Array:
    """Put the directions of Λ that have all but vanished at 0."""
    left, values, right = np.linalg.svd(root)
    return np.asarray(left * (values * (values > _SINGULAR)) @ right)


def variance_table(groupings: Sequence[Grouping], roots: Sequence[Array]) -> pd.DataFrame:
    """Tabulate the sds and correlations, from `roots` in the units of the groupings' columns."""
    rows = []
    for grouping, root in zip(groupings, roots, strict=True):
        covariance = root @ root.T
        names = grouping.names
        sds = np.sqrt(np.diag(covariance))
        with np.errstate(all="ignore"):
            correlations = np.clip(covariance / np.outer(sds, sds), -1, 1)
        for j, name in enumerate(names):
            earlier = {
                f"corr_{names[k]}": correlations[j, k]
                for k in range(j)
                if grouping.is_correlated[j, k]
            }
            rows.append({"group": grouping.name, "term": name, "sd": sds[j], **earlier})
    return pd.DataFrame(rows)


def variance_lines(groupings: Sequence[Grouping], table: pd.DataFrame) -> Iterator[str]:
    for grouping in groupings:
        effects = []
        for _, row in table[table.group == grouping.name].iterrows():
            effect = f"{row.term} sd {row.sd:.3g}"
            correlations = row.drop(["group", "term", "sd"]).dropna()
            if len(correlations):
                effect += f" (correlation {', '.join(f'{r:.2f}' for r in correlations)})"
            effects.append(effect)
        groups = counted(len(grouping.labels), "group")
        yield f"Random effects of {grouping.name}, {groups}: {', '.join(effects)}"


def conditional_variances(
    maximum: MaximumLikelihood, columns: Sequence[Array], codes: Sequence[Array]
) -> Array:
    """Return z'Λ (I + Λ'Z'WZΛ)⁻¹ Λ'z for some rows, by adding them to the fit's with no weight.

    Each grouping has their `columns` and `codes`. New groups share the code -1, which has no data,
    and so has the effects' own variance.
    """
    model = maximum.model
    random_part = RandomDesign(model, maximum.theta).matrix @ maximum.u
    eta = model.basis @ maximum.beta + model.offset + random_part
    weights = model.response.weights(eta[:, None], maximum.marginal.y, model.trials[:, None])
    effects = [
        Effects(
            np.append(fitted.codes, new_codes % (fitted.groups + 1)),
            fitted.groups + 1,
            np.vstack([fitted.columns, z]),
            fitted.free,
        )
        for fitted, z, new_codes in zip(model.effects, columns, codes, strict=True)
    ]
    weights = np.pad(weights, [(0, len(codes[0])), (0, 0)])
    design = RandomDesign(replace(model, effects=effects), maximum.theta)
    solved = Curvature(design, weights, has_fixed=False).rows_solved()
    return np.asarray(np.sum(solved * design.values, axis=1)[len(eta) :])


def effect_errors(maximum: MaximumLikelihood, groupings: Sequence[Grouping], place: int) -> Array:
    """Return the (groups, effects) conditional sds of the grouping at a `place`."""
    grouping = groupings[place]
    groups, width = len(grouping.labels), len(grouping.names)
    columns = [np.zeros((groups * width, len(other.names))) for other in groupings]
    codes = [np.full(groups * width, -1) for _ in groupings]
    columns[place] = np.tile(scaling(grouping), (groups, 1))
    codes[place] = np.repeat(np.arange(groups), width)
    variances = conditional_variances(maximum, columns, codes)
    return np.asarray(np.sqrt(np.maximum(variances, 0)).reshape(groups, width))


def intraclass_correlations(table: pd.DataFrame, link: str) -> pd.Series:
    """Return each intercept's share of the latent variance (Snijders and Bosker 2012, 17.3)."""
    variances = table.sd.where(table.term == "Intercept") ** 2
    return variances / (variances.sum() + _LATENT_VARIANCES[link])


def sd_limits(
    maximum: MaximumLikelihood, groupings: Sequence[Grouping], level: float
) -> dict[tuple[str, str], list[float]]:
    """Return the least and the greatest sd at which the deviance is within χ² of its minimum.

    Those are the profile limits. An effect's variance is a quadratic form in Λ's free entries.
    """
    model = maximum.model
    # Each grouping's Λ when one free entry is 1, and the others are 0.
    unit_roots = [model.roots(unit) for unit in np.eye(len(maximum.theta))]
    limits = {}
    for place, grouping in enumerate(groupings):
        roots = scaling(grouping) @ np.array([unit[place] for unit in unit_roots])
        for name, row in zip(grouping.names, roots.swapaxes(0, 1), strict=True):
            form = np.pad(row, [(len(maximum.point) - len(maximum.theta), 0), (0, 0)])
            limits[grouping.name, name] = [
                _sd_limit(maximum, form, side, level) for side in (-1, 1)
            ]
    return limits


def _sd_limit(maximum: MaximumLikelihood, form: Array, side: int, level: float) -> float:
    """Return the limit on one `side` of an sd, which is the length of ``point @ form``.

    The search takes `steps` of about one standard error. The limit is NaN if it ends off the
    boundary of the likelihood region.
    """
    allowed_loss = maximum.loss + special.chdtri(1, 1 - level) / 2
    scale = maximum.scale
    fitted_root = maximum.point @ form
    moves = scale.T @ form
    # About how much one step changes the variance.
    unit = np.linalg.norm(moves) * (np.linalg.norm(fitted_root) + np.linalg.norm(moves))

    @lru_cache(1)
    def slack(*steps: float) -> tuple[float, Array]:
        loss, gradient = maximum.marginal(maximum.point + scale @ steps)
        return allowed_loss - loss, -gradient @ scale

    def objective(steps: Array) -> tuple[float, Array]:
        root = fitted_root + steps @ moves
        return -side * root @ root / unit, -2 * side * moves @ root / unit

    start = moves @ (fitted_root + _NUDGE * np.linalg.norm(moves, axis=0))
    inside = {"type": "ineq", "fun": lambda x: slack(*x)[0], "jac": lambda x: slack(*x)[1]}
    with np.errstate(all="ignore"):
        steps = optimize.minimize(
            objective,
            side * start / np.linalg.norm(start),
            jac=True,
            method="SLSQP",
            constraints=inside,
            tol=_TOLERANCE,
        ).x
        sd = float(np.linalg.norm(fitted_root + steps @ moves))
        final_slack, _ = slack(*steps)
    if side < 0 and final_slack > -_SLACK and sd < _NEAR_ZERO * np.linalg.norm(moves):
        return 0.0
    return sd if abs(final_slack) < _SLACK else math.nan
