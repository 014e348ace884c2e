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
# A fit is at its maximum, or a GEE fit at its solution, if one more step would gain no more.
_LARGEST_DEVIANCE_LEFT = 1e-4
_LARGEST_GEE_STEP = 1e-2
# An objective that is computed again agrees with the recorded one to within rounding.
_OBJECTIVE_RTOL = 1e-7
_OBJECTIVE_ATOL = 1e-12


def checked_model(result: Any, takes_gee: bool = False) -> Any:
    """Return the model of a result, or refuse a result that the binomial tests cannot take."""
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
    """Refuse a penalised GEE fit, which has no mark but that one more step moves it."""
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
    """Refuse coefficients that neither give the recorded objective nor lie at the maximum."""
    model = data.model
    if not np.isfinite(assumed).all():
        return
    with np.errstate(all="ignore"):
        eta = model.design @ assumed + model.offset
        if _has_recorded_objective(result, assumed, eta):
            return
        curve = model.link(eta)
        trials = model.trials * frequencies
        successes = data.successes * frequencies
        # With the hazards a = π′ / π and b = π′ / (1 - π), a row's score is y a - (n - y) b, and
        # its information n a b. One more step would gain the deviance U'I⁻¹U.
        a, b = curve.hazards()
        gradient = model.basis.T @ (successes * a - (trials - successes) * b)
        information = model.information((trials * a * b)[:, None])[:, :, 0]
        step = np.linalg.lstsq(np.nan_to_num(information), gradient, rcond=None)[0]
        deviance_left = gradient @ step
    if not deviance_left < _LARGEST_DEVIANCE_LEFT:
        raise InputError(
            "The result's coefficients do not fit the data that it holds now. The data changed "
            "after the fit, perhaps through an array that they share: fit the model again."
        )


def _has_recorded_objective(result: Any, assumed: Array, eta: Array) -> bool:
    model = result.model
    history = getattr(result, "fit_history", None) or {}
    if len(history.get("deviance", ())):
        # A family object keeps the trials of the last model that it was given to.
        with_own_trials = copy.copy(model.family)
        with_own_trials.n = model.n_trials
        recorded = history["deviance"][-1]
        arguments = model.endog, with_own_trials.fitted(eta), model.var_weights, model.freq_weights
        for family in with_own_trials, model.family:
            with suppress(ValueError):
                if np.isclose(family.deviance(*arguments), recorded, rtol=_OBJECTIVE_RTOL):
                    return True
        return False
    recorded = (getattr(result, "mle_retvals", None) or {}).get("fopt")
    if recorded is None:
        return True
    recomputed = -model.loglike(assumed) / len(eta)
    return bool(
        np.isclose(recomputed, recorded, rtol=_OBJECTIVE_RTOL, atol=_OBJECTIVE_ATOL, equal_nan=True)
    )


def coefficients(result: Any) -> Array:
    """Return a result's coefficients, past its slow wrapper unless that was given its own."""
    holder = result if "params" in vars(result) else getattr(result, "_results", result)
    return np.array(holder.params, dtype=float)


def is_gee(model: Any) -> bool:
    return qualified(model) == "statsmodels.genmod.generalized_estimating_equations.GEE"


def is_glm(model: Any) -> bool:
    """Return whether a model takes weights. Later versions give `Logit` a family, but none."""
    return type(model).__name__ not in ("Logit", "Probit")


def qualified(value: object) -> str:
    return f"{type(value).__module__}.{type(value).__name__}"


def _check_weights_were_used(model: Any) -> None:
    if is_glm(model):
        return
    for name in "freq_weights", "var_weights", "n_trials":
        weights = getattr(model, name, None)
        if weights is not None and np.any(np.asarray(weights) != 1):
            raise InputError(
                f"{type(model).__name__} ignores weights, so {name} had no effect on the fit. "
                "Use GLM with the Binomial family."
            )


def _check_response_formula(model: Any) -> None:
    """Refuse a response such as ``y + n - y``, which statsmodels reads as a list of terms."""
    formula = getattr(model, "formula", None)
    names = np.atleast_1d(model.endog_names).tolist()
    if not isinstance(formula, str) or len(names) < 2:
        return
    response = formula.split("~")[0].strip()
    try:
        signed_addends = addends(parse_expression(response, ()).unwrapped())
    except InputError:
        return
    for sign, addend in signed_addends:
        is_compound = addend.unwrapped().is_binary("-", "*", "/", ":")
        if is_compound or (sign == "-" and addend.kind != "constant"):
            raise InputError(
                f"statsmodels read the response {response!r} as successes {names[0]!r} and "
                f"failures {names[1]!r}, which is not what it says. Fit 'y + I(n - y) ~ ...', "
                "or pass the formula to from_formula."
            )
