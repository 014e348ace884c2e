"""Calls that people expect to work with predictions, and the call that does."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from logitgof.core._checks import refuse_keywords
from logitgof.core._errors import InputError, KeywordError

F = TypeVar("F", bound=Callable[..., None])


def refuse_predictions(owner: str, first: Any, has_second: bool) -> None:
    is_statsmodels = type(first).__module__.startswith("statsmodels.")
    is_estimator = hasattr(first, "predict_proba") or hasattr(first, "get_params")
    if is_estimator and not is_statsmodels and not hasattr(first, "params"):
        raise InputError(
            f"Expected a statsmodels fit, not {type(first).__name__}. To test a scikit-learn "
            f"model on held-out data, use {owner}.from_predictions(y, model.predict_proba(X))."
        )
    if has_second and hasattr(first, "__len__") and not isinstance(first, str):
        raise InputError(
            f"Expected a fitted model, not {type(first).__name__}. For outcomes and predicted "
            f"probabilities, use {owner}.from_predictions(y, p)."
        )


def guided(init: F) -> F:
    """Give a constructor's likely misuses an error that names the right call."""

    @wraps(init)
    def checked(self: Any, *arguments: Any, **options: Any) -> None:
        owner = type(self).__name__
        first = arguments[0] if arguments else options.get("model_result")
        if isinstance(first, str):
            raise InputError(f"For a formula, use {owner}.from_formula(formula, data).")
        refuse_predictions(owner, first, len(arguments) > 1)
        taken = inspect.signature(init).parameters
        if unknown := [name for name in options if name not in taken]:
            if {"cluster", "sampling_weights"} & set(unknown):
                raise KeywordError(
                    f"{owner} needs independent rows of equal weight, so it takes no cluster= or "
                    "sampling_weights=. Use goodness_of_fit, SpecificationTest or drop1."
                )
            routes = (getattr(self, f"from_{route}") for route in ("formula", "predictions"))
            others = [name for route in routes for name in inspect.signature(route).parameters]
            refuse_keywords(f"This call of {owner}", unknown, [*taken, *others])
        init(self, *arguments, **options)

    return cast(F, checked)
