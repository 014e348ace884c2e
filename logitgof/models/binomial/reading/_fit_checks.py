"""Whether a statsmodels result is a maximum-likelihood fit of the data that it holds."""

import copy
import re
from contextlib import suppress
from typing import Any

import numpy as np

from logitgof.core import Array, InputError
from logitgof.inputs.formulas import addends, parse_expression
from logitgof.models.binomial.data import GroupedBinomial

_MODELS = {
    "statsmodels.genmod.generalized_linear_model.GLM",
    "statsmodels.discrete.discrete_model.Logit",
    "statsmodels.discrete.discrete_model.Probit",
}
_WANTED = "a fitted statsmodels GLM with the Binomial family, Logit or Probit"
_MIXED = (
    "For a mixed logistic model by maximum likelihood, use goodness_of_fit('y ~ x + (1 | group)', "
    "data). For the effects on the whole population, leave out that term and pass cluster=."
)
BINOMIAL_ONLY = (
    "This test is for two outcomes. For more, use goodness_of_fit, SpecificationTest or "
    "HosmerLemeshowTest; and for an ordinal model, BrantTest or LipsitzTest."
)
_INSTEAD = {
    **dict.fromkeys(["BinomialBayesMixedGLM", "MixedLM"], _MIXED),
    **dict.fromkeys(["OrderedModel", "MNLogit"], BINOMIAL_ONLY),
    **dict.fromkeys(
        ["OrdinalGEE", "NominalGEE"],
        "Use goodness_of_fit(formula, data, family='ordinal', cluster=...), or "
        "family='multinomial', which tests the same marginal model.",
    ),
}
_LARGEST_DEVIANCE_LEFT, _LARGEST_GEE_STEP = 1e-4, 1e-2


def checked_model(result: Any, takes_gee: bool = False) -> Any:
    if qualified(result) in _MODELS:
        raise InputError("The model has not been fitted: pass the result of its .fit().")
    is_result = qualified(result).startswith("statsmodels.") and hasattr(result, "model")
    model = result.model if is_result else result
    if is_gee(model) and is_result and not takes_gee:
        raise InputError(
            "This test needs independent rows, but a GEE fit has clusters. Use goodness_of_fit, "
            "SpecificationTest or drop1, which allow for them."
        )
    if is_gee(model) and not is_result:
        raise InputError("The model has not been fitted: pass the result of its .fit().")
    if instead := _INSTEAD.get(type(model).__name__):
        raise InputError(f"A {type(model).__name__} fit cannot be tested here. {instead}")
    if qualified(model) not in _MODELS and not is_gee(model):
        raise InputError(
            f"Expected {_WANTED}, not {type(model).__name__}. "
            "For raw data, use from_formula, from_arrays or from_predictions."
        )
    check_maximum_likelihood(result)
    inner = getattr(result, "_results", result)
    if hasattr(model, "family") and type(model.family).__name__ != "Binomial":
        raise InputError(f"The family is {type(model.family).__name__}; expected {_WANTED}.")
    if getattr(inner, "scale", 1.0) != 1.0 and not is_gee(model):
        raise InputError(
            f"The fit has scale {inner.scale:.4g}. An estimated scale absorbs the lack of fit "
            "that is to be tested: fit again without scale=, and pass dispersion='pearson'."
        )
    _check_weights_were_used(model)
    _check_response_formula(model)
    return model


def check_maximum_likelihood(result: Any) -> None:
    model = result.model
    inner = getattr(result, "_results", result)
    if re.search("Regularized|L1", type(inner).__name__) or getattr(inner, "regularized", False):
        raise InputError("The fit is penalised, but the tests need maximum likelihood: use .fit().")
    if hasattr(inner, "constraints") or getattr(model, "constraint", None) is not None:
        raise InputError(
            "The fit has constraints. Write them into the design or an offset, and use .fit()."
        )
    if model.endog is None:
        raise InputError("The result has lost its data to remove_data(): fit the model again.")


def check_solves_equations(result: Any) -> None:
    """A penalised GEE fit has no mark of it, but one more step moves its estimates."""
    twin = copy.copy(result.model)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        twin.update_cached_means(np.asarray(result.params))
        step, score = twin._update_mean_params()
        if step is not None and step @ score > _LARGEST_GEE_STEP * result.scale:
            raise InputError(
                "The GEE fit does not solve its own equations: it is penalised, or its data have "
                "changed. The tests need the plain estimates: use .fit()."
            )


def check_reproduces(
    result: Any, assumed: Array, data: GroupedBinomial, frequencies: Array
) -> None:
    """The coefficients must give the objective that the fit recorded, or be at the maximum."""
    model = data.model
    if not np.isfinite(assumed).all():
        return
    with np.errstate(all="ignore"):
        eta = model.design @ assumed + model.offset
        if _has_recorded_objective(result, assumed, eta):
            return
        curve, trials = model.link(eta), model.trials * frequencies
        (a, b), successes = curve.hazards(), data.successes * frequencies
        gradient = model.basis.T @ (successes * a - (trials - successes) * b)
        information = model.information((trials * a * b)[:, None])[:, :, 0]
        left = gradient @ np.linalg.lstsq(np.nan_to_num(information), gradient, rcond=None)[0]
    if not left < _LARGEST_DEVIANCE_LEFT:
        raise InputError(
            "The result's coefficients do not fit the data that it holds now. The data changed "
            "after the fit, perhaps through an array that they share: fit the model again."
        )


def _has_recorded_objective(result: Any, assumed: Array, eta: Array) -> bool:
    model = result.model
    history = getattr(result, "fit_history", None) or {}
    if len(history.get("deviance", ())):
        # A family object keeps the trials of the last model that it was given to.
        own = copy.copy(model.family)
        own.n, recorded = model.n_trials, history["deviance"][-1]
        arguments = model.endog, own.fitted(eta), model.var_weights, model.freq_weights
        for family in own, model.family:
            with suppress(ValueError):
                if np.isclose(family.deviance(*arguments), recorded, rtol=1e-7):
                    return True
        return False
    recorded = (getattr(result, "mle_retvals", None) or {}).get("fopt")
    if recorded is None:
        return True
    now = -model.loglike(assumed) / len(eta)
    return bool(np.isclose(now, recorded, rtol=1e-7, atol=1e-12, equal_nan=True))


def coefficients(result: Any) -> Array:
    """Go past the wrapper, which is slow to build a Series, unless it was given its own."""
    holder = result if "params" in vars(result) else getattr(result, "_results", result)
    return np.array(holder.params, dtype=float)


def is_gee(model: Any) -> bool:
    return qualified(model) == "statsmodels.genmod.generalized_estimating_equations.GEE"


def is_glm(model: Any) -> bool:
    """Later versions give `Logit` a family too, but no weights."""
    return type(model).__name__ not in ("Logit", "Probit")


def qualified(value: object) -> str:
    return f"{type(value).__module__}.{type(value).__name__}"


def _check_weights_were_used(model: Any) -> None:
    for name in () if is_glm(model) else ("freq_weights", "var_weights", "n_trials"):
        if (weights := getattr(model, name, None)) is not None and np.any(np.asarray(weights) != 1):
            raise InputError(
                f"{type(model).__name__} ignores weights, so {name} had no effect on the fit. "
                "Use GLM with the Binomial family."
            )


def _check_response_formula(model: Any) -> None:
    formula, names = getattr(model, "formula", None), np.atleast_1d(model.endog_names).tolist()
    if not isinstance(formula, str) or len(names) < 2:
        return
    response = formula.split("~")[0].strip()
    try:
        parts = addends(parse_expression(response, ()).unwrapped())
    except InputError:
        return
    for sign, part in parts:
        is_compound = part.unwrapped().is_binary("-", "*", "/", ":")
        if is_compound or (sign == "-" and part.kind != "constant"):
            raise InputError(
                f"statsmodels read the response {response!r} as successes {names[0]!r} and "
                f"failures {names[1]!r}, which is not what it says. Fit 'y + I(n - y) ~ ...', "
                "or pass the formula to from_formula."
            )
