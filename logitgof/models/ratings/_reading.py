"""Which model categorical data and their design make."""

import math
from dataclasses import replace
from typing import TypeVar

from logitgof.core import InfeasibleTestError, InputError
from logitgof.models import (
    Request,
    check_enough_clusters,
    clusters_of_fit,
    on_source_rows,
    read_sampling,
)
from logitgof.models.categorical import (
    Categorical,
    CategoricalModel,
    MultinomialModel,
    Ordinal,
    OrdinalModel,
    read_categorical,
)
from logitgof.models.clustered import read_two_outcomes
from logitgof.models.ratings._fitting import MOST_OUTCOMES
from logitgof.models.ratings._model import ClusteredMultinomial, ClusteredOrdinal

Counts = TypeVar("Counts", bound=Categorical)


def read_categorical_model(given: object, request: Request) -> object:
    """Return the model of categorical input. Two categories are handed on as binomial data."""
    data = read_categorical(given, request.column_names)
    if data is None:
        return given
    request = with_design_of(given, request)
    if len(data.labels) == 2:
        return read_two_outcomes(data.as_binomial(), request)
    return categorical_model(data, request)


def with_design_of(given: object, request: Request) -> Request:
    """Return the request with any clusters that a statsmodels fit brings."""
    if request.cluster is None and (labels := clusters_of_fit(given)) is not None:
        return request._replace(cluster=on_source_rows(labels, given))
    return request


def categorical_model(data: Categorical, request: Request) -> CategoricalModel:
    if request.is_sampled:
        data = sampled(data, request)
    is_ordinal = isinstance(data.family, Ordinal)
    model_class: type[CategoricalModel]
    if data.sampling:
        model_class = ClusteredOrdinal if is_ordinal else ClusteredMultinomial
    else:
        model_class = OrdinalModel if is_ordinal else MultinomialModel
    return model_class(data, request.covariates)


def sampled(data: Counts, request: Request) -> Counts:
    """Return the data with the call's design, and without rows of weight 0."""
    outcomes = data.counts.sum(axis=0)
    if outcomes.sum() > MOST_OUTCOMES:
        raise InfeasibleTestError(
            f"The counts stand for {outcomes.sum():,.0f} outcomes; with a design the limit is "
            f"{MOST_OUTCOMES:,}. A survey's weights go in sampling_weights=."
        )
    sampling, notes = read_sampling(data.rows, outcomes, request, data.sampling)
    if sampling.clusters is None and data.is_from_outcomes and (outcomes > 1).any():
        raise InputError(
            "Rows that repeat by weights= need cluster= to say which outcomes were sampled "
            "together."
        )
    if request.sampling_weights is not None and not math.isnan(data.given_loss):
        notes.append("The model is fitted again with the sampling weights.")
    data = replace(data, sampling=sampling, notes=(*data.notes, *notes))
    if sampling.weights is not None:
        data = replace(data, given_loss=math.nan).take(sampling.weights > 0)
        if not data.counts.any(axis=1).all():
            raise InputError(
                "A category has a sampling weight of 0 in all its rows. Drop those rows."
            )
    check_enough_clusters(data.sampling or sampling, len(data.offset))
    return data
