"""Which model a user's input means."""

from logitgof.core import InputError, UnavailableError
from logitgof.models import FormulaCall, Model, PredictionsCall, Regression, Request, Sample
from logitgof.models.bioassay import binomial_model
from logitgof.models.classes import read_class_predictions
from logitgof.models.clustered import ClusteredModel, read_two_outcomes
from logitgof.models.dispersed import dispersed
from logitgof.models.matched import read_matched_model
from logitgof.models.mixed import read_mixed_model
from logitgof.models.predictions import ClusteredPredictions, Predictions, read_predictions
from logitgof.models.ratings import read_bioassay_model, read_categorical_model


def _read_predictions(given: object, request: Request) -> object:
    return read_predictions(given) if isinstance(given, PredictionsCall) else given


# Each returns its model if the input is its own, and else hands the input on.
_READERS = (
    read_mixed_model,
    read_matched_model,
    read_bioassay_model,
    read_class_predictions,
    read_categorical_model,
    _read_predictions,
)


def model_of(given: object, request: Request) -> Model:
    """Read a statsmodels fit, the arguments of a constructor, checked data or a `Sample`."""
    stored_dispersion = given.options.get("dispersion") if isinstance(given, Sample) else None
    model = _plain_model(given, request)
    aggregate = given.aggregate if isinstance(given, FormulaCall) else None
    if aggregate is None:
        aggregate = request.aggregate
    if aggregate is not None:
        model.check_aggregate(aggregate)
    return dispersed(model, request.dispersion or stored_dispersion)


def _plain_model(given: object, request: Request) -> Model:
    for read in _READERS:
        given = read(given, request)
        if isinstance(given, Model):
            return given
    data = read_two_outcomes(given, request)
    covariates = request.covariates
    if data.names and data.sampling:
        return ClusteredModel(data, covariates)
    if data.names:
        return binomial_model(data, covariates)
    if data.sampling:
        return ClusteredPredictions(data, covariates)
    return Predictions(data, covariates)


def with_terms(model: Model, lack: str) -> Regression:
    """Refuse predictions, with a sentence on what they `lack`."""
    if not isinstance(model, Regression):
        raise UnavailableError(f"Predictions have no {lack}.")
    return model


def refuse_predictions(owner: str, first: object, has_second: bool) -> None:
    """Name the right call for a scikit-learn model, or for outcomes and probabilities."""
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
