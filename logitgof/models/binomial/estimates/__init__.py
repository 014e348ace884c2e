"""Coefficients, measures of fit, dispersions, and the way back to statsmodels. Private."""

from logitgof.models.binomial.estimates._coefficients import solution_of, wald_at, with_free_rows
from logitgof.models.binomial.estimates._likelihood import likelihood_of
from logitgof.models.binomial.estimates._measures import aic, auc
from logitgof.models.binomial.estimates._residual import residual
from logitgof.models.binomial.estimates._to_statsmodels import covariance_of, to_glm
from logitgof.models.binomial.estimates._williams import williams_rho, williams_weights

__all__ = [
    "aic",
    "auc",
    "covariance_of",
    "likelihood_of",
    "residual",
    "solution_of",
    "to_glm",
    "wald_at",
    "williams_rho",
    "williams_weights",
    "with_free_rows",
]
