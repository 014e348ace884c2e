"""The test that an effect is the same in several subgroups, on the scale that is shown."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from logitgof.core import Array
from logitgof.inference import Linearised
from logitgof.regression.effects import Effects, Question


def interaction_pvalue(
    question: Question, effects: Effects, rows: Array, columns: Sequence[int] | None
) -> float:
    """Compare these `rows` of the `effects`, whose odds ratios may differ just by some `columns`.

    It is Wald's test on ample data. Where few outcomes inform an effect, it follows the limits.
    """
    estimates = effects.estimates
    # A subgroup that has only one arm says nothing.
    rows = rows[~np.isnan(estimates.wald.values[rows])]
    if len(rows) < 2:
        return math.nan
    model = question.pooled_fit.model
    is_wald = np.allclose(
        estimates.limits[:, rows], estimates.wald.take(rows).limits(question.level), equal_nan=True
    )
    if is_wald:
        return _wald_pvalue(question, effects, rows)
    has_likelihood = model.has_true_likelihood and not question.pooled_fit.first.penalty
    if columns and effects.scale == "odds_ratio" and has_likelihood:
        ratio = model.likelihood_ratio(model.without(columns))
        if ratio.is_testable and ratio.df is not None:
            return float(special.chdtrc(ratio.df[0], ratio.statistic[0]))
    z = special.ndtri((1 + question.level) / 2)
    return _recovered_pvalue(estimates.wald.values[rows], estimates.limits[:, rows], z)


def _wald_pvalue(question: Question, effects: Effects, rows: Array) -> float:
    """Test the second differences: each subgroup's effect less the first one's."""
    pooled_fit = question.pooled_fit
    if not np.isfinite(effects.estimates.limits[:, rows]).all():
        return math.nan
    differences: list[Linearised] = [
        functions.take(rows[1:]).minus(functions.take(rows[:1]))
        for functions in effects.estimands.functions
    ]
    if len(differences) == 1:
        return pooled_fit.first.covariance.f_test(differences[0]).pvalue
    return pooled_fit.f_test(differences).pvalue


def _recovered_pvalue(values: Array, limits: Array, z: float) -> float:
    """Return that of Cochran's Q, with each error taken from the limit on the common effect's side.

    Recovering the errors from the limits (Zou and Donner 2008) keeps their asymmetry.
    """
    if not np.isfinite(values).all() or np.isnan(limits).any():
        return math.nan
    below, above = np.abs(limits - values) / z

    def q(common: float) -> float:
        gaps = common - values
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.nansum((gaps / np.where(gaps < 0, below, above)) ** 2))

    least = optimize.minimize_scalar(q, bounds=(values.min(), values.max()), method="bounded").fun
    return float(special.chdtrc(len(values) - 1, least))
