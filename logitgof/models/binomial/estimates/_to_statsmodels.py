"""The fit as a statsmodels GLM, which holds these coefficients rather than fitting its own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError, InputError, check_choice
from logitgof.inputs.formulas import parse_formula
from logitgof.inputs.sources import ORIGIN, FormulaSource
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.binomial.estimates._coefficients import wald_at
from logitgof.models.binomial.estimates._residual import residual
from logitgof.models.binomial.estimates._williams import (
    binomial_rho,
    williams_weights,
)
from logitgof.models.binomial.fitting import ObservedFit

_LINKS = {
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "loglog": "LogLog",
    "cauchit": "Cauchy",
}
# How far statsmodels' fitted probabilities may be from ours: by rounding, and on their way to
# a limit of 0 or 1.
_SAME = 1e-6
_SAME_IN_THE_LIMIT = 1e-3
# The change in deviance at which statsmodels stops on its way to a limit: below its default.
_SEPARATED_TOLERANCE = 1e-10
# A variance that agrees with ours to four digits, or to rounding if it is 0, is good enough.
_VARIANCE_RTOL = 1e-4
_VARIANCE_ATOL = 1e-12


def to_glm(fit: ObservedFit, dispersion: str | None, notes: Sequence[str]) -> Any:
    """Return the fit as statsmodels' GLM results, which carry the `notes`."""
    # Imported here, as statsmodels takes longer to load than most tests take to run.
    from logitgof.models.binomial.estimates._results import FormulaResults

    if dispersion is not None:
        _check_dispersion(fit, dispersion)
    data, weights = _rows_and_weights(fit, dispersion)
    options: dict[str, object] = {}
    rho = None
    if dispersion == "pearson":
        # Not scale="X2", which statsmodels gets wrong for a response with two columns.
        options = {"scale": residual(fit).dispersion, "use_t": True}
    elif dispersion == "williams":
        rho = binomial_rho(fit.fits)
        weights["var_weights"] = williams_weights(data.model.trials, rho)
        fit = ObservedFit(data.weighted(weights["var_weights"]))

    glm = _unfitted_glm(data, weights)
    # statsmodels takes columns of very different sizes for aliased ones.
    rank = data.model.space.rank
    has_lost_rank = glm.df_model + 1 < rank
    glm.df_model = rank - 1
    glm.df_resid = glm.wnobs - rank
    result = _holding(glm, fit, options) if fit.kept.all() else _separated(glm, fit, options)
    _check_fitted(result, fit)

    inner = result._results
    inner.__class__ = FormulaResults
    inner._caveat = data.caveat
    setattr(inner, ORIGIN, (data.source, data.positions))
    inner._is_delicate = has_lost_rank or (fit.kept.all() and _loses_digits(inner, fit))
    # statsmodels shares a coefficient among aliased columns, so none of them has its own.
    errors = wald_at(fit, np.eye(len(data.names))).errors * np.sqrt(inner.scale)
    inner._hold(errors, fit.fits.model.space.null, notes)
    if rho is not None:
        inner.rho = rho
    return result


def _check_dispersion(fit: ObservedFit, dispersion: str) -> None:
    if fit.data.sampling:
        raise InputError("The robust errors allow for any dispersion: leave out dispersion=.")
    check_choice(dispersion, ["pearson", "williams"], "dispersion")
    df = fit.df if dispersion == "williams" else residual(fit).df
    if df == 0:
        raise InfeasibleTestError(
            "The model leaves no degrees of freedom to estimate a dispersion."
        )


def _rows_and_weights(
    fit: ObservedFit, dispersion: str | None
) -> tuple[GroupedBinomial, dict[str, Array]]:
    """Return the user's rows, or the groups if only they show the dispersion; and GLM's weights."""
    groups = fit.data
    assert groups.given is not None
    if groups.sampling:
        weights = groups.sampling.weights
        return groups, {} if weights is None else {"var_weights": weights}
    if dispersion == "williams" or (dispersion == "pearson" and not groups.is_from_outcomes):
        return groups, {}
    rows, copies, _ = groups.given
    return rows, {"freq_weights": copies} if (copies != 1).any() else {}


def _unfitted_glm(data: GroupedBinomial, weights: Mapping[str, Array]) -> Any:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    model = data.model
    success_name = _response_name(data)
    failure_name = "failures_" if success_name == "failures" else "failures"
    counts = {success_name: data.successes, failure_name: model.trials - data.successes}
    response = pd.DataFrame(counts, data.rows)
    glm = GLM(
        response[success_name] if model.is_single_trials else response,
        pd.DataFrame(model.design.copy(), data.rows, list(data.names)),
        families.Binomial(getattr(families.links, _LINKS[model.link.name])()),
        offset=np.array(model.offset) if model.has_offset else None,
        **weights,
    )
    data.source.lend_formula(glm)
    return glm


def _response_name(data: GroupedBinomial) -> str:
    """Return the first column that the formula's response uses."""
    source = data.source
    response = None
    if isinstance(source, FormulaSource):
        response = parse_formula(source.formula, source.response)[0]
    return next(iter(response.columns if response else source.response), "successes")


def _holding(glm: Any, fit: ObservedFit, options: Mapping[str, object]) -> Any:
    """Return a result that holds the fit's coefficients and covariance, without taking a step."""
    result = glm.fit(fit.coefficients(), maxiter=0, **options)
    inner = result._results
    inner.normalized_cov_params = covariance_of(fit, fit.inverse_information_root())
    inner.converged = True
    glm.weights = glm.iweights * glm.n_trials * glm.family.weights(glm.mu)
    return result


def _separated(glm: Any, fit: ObservedFit, options: Mapping[str, object]) -> Any:
    """Take statsmodels' own way towards the limit if it gets there, and else go far along ours."""
    result = glm.fit(tol=_SEPARATED_TOLERANCE, **options)
    if _gap(result, fit) <= _SAME_IN_THE_LIMIT or not fit.divergence.any():
        return result
    model = fit.data.model
    start = fit.coefficients()
    target_eta = model.link.quantile(np.clip(fit.fitted[~fit.kept], _SAME, 1 - _SAME))
    eta_to_go = target_eta - (model.design @ start + model.offset)[~fit.kept]
    reach = np.max(eta_to_go / (model.design[~fit.kept] @ fit.divergence))
    result = glm.fit(start + reach * fit.divergence, maxiter=0, **options)
    result._results.normalized_cov_params = covariance_of(fit, fit.inverse_information_root())
    return result


def covariance_of(fit: ObservedFit, root: Array) -> Array:
    """Turn a `root` in the basis into the columns' covariance, huge along what is separated."""
    space = fit.fits.model.space
    column_root = space.shortest(space.to_columns) @ root
    covariance = column_root @ column_root.T
    if not fit.kept.all():
        covariance += space.null @ space.null.T / _SAME**2
    return np.asarray(covariance)


def _gap(result: Any, fit: ObservedFit) -> float:
    """Return the largest difference between the result's probabilities and the fit's."""
    model = fit.data.model
    with np.errstate(all="ignore"):
        eta = model.design @ np.asarray(result.params) + model.offset
        return float(np.abs(model.link(eta).probabilities().success - fit.fitted).max())


def _check_fitted(result: Any, fit: ObservedFit) -> None:
    from logitgof.models.binomial.estimates._results import CENTRE

    gap = _gap(result, fit)
    if not gap <= (_SAME if fit.kept.all() else _SAME_IN_THE_LIMIT):
        cure = "" if fit.kept.all() else " Or merge the levels that separation fits at 0 or 1."
        raise InfeasibleTestError(
            f"statsmodels cannot hold this fit: its probabilities are off by up to {gap:.2g}. "
            f"{CENTRE}{cure}"
        )


def _loses_digits(result: Any, fit: ObservedFit) -> bool:
    """Return whether x'Vx, in the design's own units, has under four digits left."""
    design = fit.data.model.design
    # Axes: row n, column i.
    variance = np.einsum("ni,ni->n", design @ result.normalized_cov_params, design)
    return not np.allclose(
        variance, fit.fits.predictor_variance[:, 0], _VARIANCE_RTOL, _VARIANCE_ATOL
    )
