"""A binomial fit's coefficients, and its predictor at any rows."""

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.models import Effect, Estimates, limits_along
from logitgof.models.binomial.fitting import ObservedFit


def estimates_of(fit: ObservedFit) -> Estimates:
    """An aliased column is left out, as in R, and the others are estimated without it."""
    whole, kept = fit.data.model.space, fit.fits.model.space
    to_coefficients = whole.without_aliased(kept.to_columns)
    values = limits = to_coefficients @ fit.coordinates
    if not fit.kept.all():
        is_finite = kept.has_rows(whole.without_aliased(np.eye(len(values))))
        sizes = np.abs(fit.data.model.design).max(axis=0)
        divergent = limits_along(whole.without_aliased(fit.divergence) * sizes, np.array(1e-7))
        limits = np.where(is_finite, values, divergent)
    return Estimates(
        pd.Index(fit.data.names),
        values,
        to_coefficients @ fit.covariance_root(),
        np.where(whole.aliased, np.nan, limits),
        kept.null,
        fit.inference_df,
    )


def predictor_at(fit: ObservedFit, design: Array, offset: Array) -> tuple[Array, Array]:
    """Return the linear predictor and its standard error.

    It is infinite where separation takes it, and NaN at rows that the data say nothing about.
    """
    space = fit.fits.model.space
    rows, is_finite = space.in_basis(design), space.has_rows(design)
    limits = limits_along(design @ fit.divergence, np.array(1e-7))
    limits[~fit.data.model.space.has_rows(design)] = np.nan
    errors = np.linalg.norm(rows @ fit.covariance_root(), axis=1)
    return np.where(is_finite, rows @ fit.coordinates, limits) + offset, np.where(
        is_finite, errors, np.nan
    )


def effect_of(fit: ObservedFit, design: Array, offset: Array) -> Effect:
    eta, errors = predictor_at(fit, design, offset)
    with np.errstate(all="ignore"):
        curve = fit.data.model.link(eta)
        p = np.where(np.isinf(eta), eta > 0, curve.probabilities().success)
        return Effect(eta[None], lambda: errors[None], p[None], (p * curve.hazards().success)[None])
