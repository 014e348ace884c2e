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
_SAME, _SAME_IN_THE_LIMIT = 1e-6, 1e-3


def to_glm(fit: ObservedFit, dispersion: str | None, notes: Sequence[str]) -> Any:
    """The fit is on the user's rows, unless its dispersion is one that only the groups show."""
    # Imported here, as statsmodels takes longer to load than most tests take to run.
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    from logitgof.models.binomial.estimates._results import FormulaResults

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
        rho = binomial_rho(fit.fits)
        weights["var_weights"] = williams_weights(data.model.trials, rho)
        fit = ObservedFit(data.weighted(weights["var_weights"]))
    if (copies != 1).any():
        weights["freq_weights"] = copies
    model = data.model
    name = _response_name(data)
    counts = {
        name: data.successes,
        "failures" + "_" * (name == "failures"): model.trials - data.successes,
    }
    response = pd.DataFrame(counts, data.rows)
    glm = GLM(
        response[name] if model.is_single_trials else response,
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
    inner.__class__, inner._caveat = FormulaResults, data.caveat
    setattr(inner, ORIGIN, (data.source, data.positions))
    inner._is_delicate = has_lost_rank or (fit.kept.all() and _loses_digits(inner, fit))
    # statsmodels shares a coefficient among aliased columns, so none of them has its own.
    errors = wald_at(fit, np.eye(len(data.names))).errors * np.sqrt(inner.scale)
    inner._hold(errors, fit.fits.model.space.null, notes)
    if rho is not None:
        inner.rho = rho
    return result


def _response_name(data: GroupedBinomial) -> str:
    """Return the first column that the formula's response uses."""
    source = data.source
    left = (
        parse_formula(source.formula, source.response)[0]
        if isinstance(source, FormulaSource)
        else None
    )
    return next(iter(left.columns if left else source.response), "successes")


def _holding(glm: Any, fit: ObservedFit, options: Mapping[str, object]) -> Any:
    result = glm.fit(fit.coefficients(), maxiter=0, **options)
    inner = result._results
    inner.normalized_cov_params, inner.converged = covariance_of(fit, fit.information_root()), True
    glm.weights = glm.iweights * glm.n_trials * glm.family.weights(glm.mu)
    return result


def _separated(glm: Any, fit: ObservedFit, options: Mapping[str, object]) -> Any:
    """Take statsmodels' own way towards the limit if it gets there, and else go far along ours."""
    result = glm.fit(tol=1e-10, **options)
    if _gap(result, fit) <= _SAME_IN_THE_LIMIT or not fit.divergence.any():
        return result
    model, start = fit.data.model, fit.coefficients()
    ends = model.link.quantile(np.clip(fit.fitted[~fit.kept], _SAME, 1 - _SAME))
    short = ends - (model.design @ start + model.offset)[~fit.kept]
    reach = np.max(short / (model.design[~fit.kept] @ fit.divergence))
    result = glm.fit(start + reach * fit.divergence, maxiter=0, **options)
    result._results.normalized_cov_params = covariance_of(fit, fit.information_root())
    return result


def covariance_of(fit: ObservedFit, root: Array) -> Array:
    """Turn a `root` in the basis into the columns' covariance, huge along what is separated."""
    space = fit.fits.model.space
    half, null = space.shortest(space.to_columns) @ root, space.null * (not fit.kept.all())
    return np.asarray(half @ half.T + null @ null.T / _SAME**2)


def _gap(result: Any, fit: ObservedFit) -> float:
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
    """Say whether x'Vx, in the design's own units, has under four digits left."""
    design = fit.data.model.design
    variance = np.einsum("ni,ni->n", design @ result.normalized_cov_params, design)
    return not np.allclose(variance, fit.fits.predictor_variance[:, 0], 1e-4, 1e-12)
