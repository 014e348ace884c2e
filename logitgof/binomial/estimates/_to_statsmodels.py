"""The fit as a statsmodels GLM, which holds these coefficients rather than fitting its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from logitgof.binomial.estimates._residual import residual
from logitgof.binomial.estimates._williams import williams_rho, williams_weights
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.core._checks import check_choice
from logitgof.core._errors import InfeasibleTestError, InputError
from logitgof.core._types import Array
from logitgof.sources._statsmodels import ORIGIN

_LINKS = {
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "loglog": "LogLog",
    "cauchit": "Cauchy",
}
# How far statsmodels' fitted probabilities may be from ours: by rounding, and on their way to
# a limit of 0 or 1.
_SAME, _SAME_IN_THE_LIMIT = 1e-6, 1e-3


def to_glm(fit: ObservedFit, dispersion: str | None) -> Any:
    """The fit is on the user's rows, unless its dispersion is one that only the groups show."""
    # Imported here, as statsmodels takes longer to load than most tests take to run.
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    from logitgof.binomial.fitting._predicting import FormulaResults

    assert fit.data.given is not None
    data, copies, _ = fit.data.given
    options, weights, rho = dict[str, object](), dict[str, Array](), None
    if sampling := fit.data.sampling:
        if dispersion is not None:
            raise InputError("The robust errors allow for any dispersion: leave out dispersion=.")
        data, copies = fit.data, np.ones(len(fit.data.rows))
        weights |= {} if sampling.weights is None else {"var_weights": sampling.weights}
    if dispersion is not None:
        check_choice(dispersion, ["pearson", "williams"], "dispersion")
        if dispersion == "williams" or not fit.data.is_from_outcomes:
            data, copies = fit.data, np.ones(len(fit.data.rows))
        if (fit.df if dispersion == "williams" else residual(fit).df) == 0:
            raise InfeasibleTestError(
                "The model leaves no degrees of freedom to estimate a dispersion."
            )
    if dispersion == "pearson":
        # Not scale="X2", which statsmodels gets wrong for a response with two columns.
        options = {"scale": residual(fit).dispersion, "use_t": True}
    elif dispersion == "williams":
        rho = williams_rho(fit.fits)
        weights["var_weights"] = williams_weights(data.model.trials, rho)
        fit = ObservedFit(data.weighted(weights["var_weights"]))
    if (copies != 1).any():
        weights["freq_weights"] = copies
    model = data.model
    counts = {"successes": data.successes, "failures": model.trials - data.successes}
    response = pd.DataFrame(counts, data.rows)
    glm = GLM(
        response.successes if model.is_single_trials else response,
        pd.DataFrame(model.design.copy(), data.rows, list(data.names)),
        families.Binomial(getattr(families.links, _LINKS[model.link.name])()),
        offset=np.array(model.offset) if model.has_offset else None,
        **weights,
    )
    data.source.lend_formula(glm)
    # statsmodels takes columns of very different sizes for aliased ones.
    has_lost_rank = glm.df_model + 1 < model.space.rank
    glm.df_model, glm.df_resid = model.space.rank - 1, glm.wnobs - model.space.rank
    result = _holding(glm, fit, options) if fit.kept.all() else _separated(glm, fit, options)
    _check_fitted(result, fit)
    inner = result._results
    inner.__class__ = FormulaResults
    setattr(inner, ORIGIN, (data.source, data.positions))
    inner._is_delicate = has_lost_rank or (fit.kept.all() and _loses_digits(inner, fit))
    if sampling:
        _make_robust(inner, fit)
    if rho is not None:
        inner.rho = rho
    return result


def _holding(glm: Any, fit: ObservedFit, options: Mapping[str, object]) -> Any:
    result = glm.fit(fit.coefficients(), maxiter=0, **options)
    inner = result._results
    inner.normalized_cov_params, inner.converged = fit.inverse_information(), True
    glm.weights = glm.iweights * glm.n_trials * glm.family.weights(glm.mu)
    return result


def _make_robust(result: Any, fit: ObservedFit) -> None:
    """Give it the sandwich of R's svyglm. What separation leaves undetermined stays so."""
    null = fit.fits.model.space.null * (not fit.kept.all())
    result.cov_params_default = fit.covariance() + null @ null.T / _SAME**2
    description = "Standard errors are robust to clusters and sampling weights."
    result.cov_type, result.cov_kwds = (
        "cluster",
        {"groups": fit.clusters, "description": description},
    )
    result._is_sampled = fit.data.working is not fit.data
    result._cache.pop("bse", None)


def _separated(glm: Any, fit: ObservedFit, options: Mapping[str, object]) -> Any:
    """Take statsmodels' own way towards the limit if it gets there, and else go far along ours."""
    result = glm.fit(tol=1e-10, **options)
    if _gap(result, fit) <= _SAME_IN_THE_LIMIT:
        return result
    model, start = fit.data.model, fit.coefficients()
    null, signs = fit.fits.model.space.null, 2 * fit.fitted[~fit.kept] - 1
    ends = model.link.quantile(0.5 + signs * (0.5 - _SAME))
    short = ends - (model.design @ start + model.offset)[~fit.kept]
    moves = signs[:, None] * (model.design[~fit.kept] @ null)
    step = optimize.linprog(moves.sum(axis=0), -moves, -signs * short, bounds=(None, None)).x
    if step is None:
        return result
    result = glm.fit(start + null @ step, maxiter=0, **options)
    result._results.normalized_cov_params = fit.inverse_information() + null @ null.T / _SAME**2
    return result


def _gap(result: Any, fit: ObservedFit) -> float:
    model = fit.data.model
    with np.errstate(all="ignore"):
        eta = model.design @ np.asarray(result.params) + model.offset
        return float(np.abs(model.link(eta).probabilities().success - fit.fitted).max())


def _check_fitted(result: Any, fit: ObservedFit) -> None:
    from logitgof.binomial.fitting._predicting import CENTRE

    gap = _gap(result, fit)
    if not gap <= (_SAME if fit.kept.all() else _SAME_IN_THE_LIMIT):
        cure = "" if fit.kept.all() else " Or merge the levels that separation fits at 0 or 1."
        raise InfeasibleTestError(
            f"statsmodels cannot hold this fit: its probabilities are off by up to {gap:.2g}. "
            f"{CENTRE}{cure}"
        )


def _loses_digits(result: Any, fit: ObservedFit) -> bool:
    """Say whether x'Vx, in the design's own units, has under four digits left."""
    design = fit.data.model.design
    variance = np.einsum("ni,ni->n", design @ result.normalized_cov_params, design)
    return not np.allclose(variance, fit.fits.predictor_variance[:, 0], 1e-4, 1e-12)
