"""Clusters and sampling weights, from arguments or from a statsmodels fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from logitgof.core import Array, InputError
from logitgof.inputs.sources import origin_of, row_labels
from logitgof.models import (
    FormulaCall,
    Request,
    Sample,
    Sampling,
    check_enough_clusters,
    clusters_of_fit,
    in_full,
    read_sampling,
    read_weights,
)
from logitgof.models.binomial.data import GivenRows, GroupedBinomial, grouped
from logitgof.models.binomial.reading import (
    checked_model,
    has_robust_weights,
    is_gee,
    read_formula,
    read_result,
)


def read_two_outcomes(given: object, request: Request) -> GroupedBinomial:
    """Read any binomial input, with the clusters and weights of the call or of the fit."""
    if isinstance(given, Sample):
        given = grouped(
            GivenRows(GroupedBinomial.of(given), given.copies, given.options["is_pooled"])
        )
    if isinstance(given, FormulaCall):
        given = read_formula(given, request.column_names)
    if isinstance(given, GroupedBinomial):
        return _sampled(given, request)
    if request.allows_clusters and not request.is_sampled and (design := _strata_of(given)):
        data = read_result(given, None, takes_gee=True, is_weighted=False)
        assert data.given is not None
        return grouped(
            GivenRows(
                replace(data.given.data, sampling=design, caveat=None), data.given.copies, False
            )
        )
    if request.allows_clusters and (request.is_sampled or _is_sampled(given)):
        return _read_sampled_result(given, request)
    return read_result(given, request.aggregate)


def _sampled(data: GroupedBinomial, request: Request, notes: Sequence[str] = ()) -> GroupedBinomial:
    """Return the user's rows, unpooled, with the call's design beside any that they have."""
    if not request.is_sampled:
        return data
    assert data.given is not None
    rows, copies, _ = data.given
    sampling, more = read_sampling(
        rows.right_side, copies * rows.model.trials, request, rows.sampling
    )
    if sampling.clusters is None and sampling.strata is not None and (copies != 1).any():
        raise InputError(
            "With sampling_strata= and no cluster=, each row is a unit, so it cannot have weights=."
        )
    rows = replace(
        rows, sampling=sampling, caveat=None, slip=data.slip, notes=(*rows.notes, *more, *notes)
    )
    if (weights := sampling.weights) is not None:
        if len((sure := rows.certain).labels) and request.sampling_weights is not None:
            own = rows.right_side._replace(labels=sure.labels, positions=sure.positions)
            largest = read_weights(rows.right_side, request.sampling_weights).max()
            scale = read_weights(own, request.sampling_weights) / largest * weights.max()
            rows = replace(rows, certain=sure._replace(weights=scale))
        if not weights.all():
            rows, copies = rows.take(weights > 0), copies[weights > 0]
    found = grouped(GivenRows(rows, copies, False))
    check_enough_clusters(found.sampling or sampling, len(found.rows))
    return replace(found, is_own_fit=data.is_own_fit)


def _has_clusters(result: Any) -> bool:
    """Say whether a statsmodels fit has one set of clusters."""
    return is_gee(getattr(result, "model", None)) or clusters_of_fit(result) is not None


def _strata_of(result: object) -> Sampling | None:
    """Return the design of a fit from `to_statsmodels`, if it has strata."""
    design = getattr(result, "_sampling", None)
    return design if isinstance(design, Sampling) and design.strata is not None else None


def _is_sampled(result: Any) -> bool:
    return _has_clusters(result) or (hasattr(result, "model") and has_robust_weights(result))


def _read_sampled_result(result: Any, request: Request) -> GroupedBinomial:
    cluster, weights = request.cluster, request.sampling_weights
    model = checked_model(result, takes_gee=True)
    own, notes = _own_weights(result, weights is not None), []
    data = read_result(result, None, takes_gee=True, is_weighted=own is None)
    if own is not None and weights is None:
        weights = own
        if np.ptp(own) <= 1e-12 * own.max():
            weights = None if _has_clusters(result) or cluster is not None else own
        elif not getattr(result, "_is_sampled", False):
            notes.append("The fit's weights count as sampling weights.")
    elif own is not None:
        given = read_weights(
            data.right_side._replace(positions=origin_of(result)[1], labels=row_labels(model)),
            weights,
        )
        if not np.allclose(given * own.sum(), own * given.sum()):
            raise InputError("The fit has weights other than sampling_weights=. Give one set.")
    elif weights is not None:
        notes.append("The model is fitted again with the sampling weights.")
    if cluster is None and _has_clusters(result):
        cluster = np.asarray(model.groups) if is_gee(model) else clusters_of_fit(result)
    if is_gee(model) and own is None and model.weights is None and np.ptp(_trials(model)):
        notes.append(
            "statsmodels' GEE gives each row the same weight, whatever its trials. The test counts "
            "the trials, as a fit with weights= equal to them does, so its coefficients differ."
        )
    if is_gee(model) and type(model.cov_struct).__name__ != "Independence":
        notes.append(
            "The test refits by the independence equations, so its coefficients may differ from "
            f"those of your {type(model.cov_struct).__name__} fit. The mean model is the same."
        )
    design = (in_full(values, result) for values in (cluster, weights, request.sampling_strata))
    return _sampled(data, Request(None, None, *design), notes)


def _trials(model: Any) -> Array:
    return np.asarray(getattr(model, "n_trials", 1), dtype=float)


def _own_weights(result: Any, are_expected: bool) -> Array | None:
    """Return the fit's weight for each trial, if its weights are a sample's and not counts."""
    model = result.model
    if not (np.isin(model.endog, (0, 1)).all() or np.any(_trials(model) != 1)):
        return None  # Those of proportions are their trials.
    if is_gee(model):
        # statsmodels' GEE ignores the trials, so a row's weight is shared among them.
        shares = np.maximum(_trials(model), 1)
        return None if model.weights is None else np.asarray(model.weights, dtype=float) / shares
    weights = np.asarray(getattr(model, "var_weights", 1.0) * getattr(model, "freq_weights", 1.0))
    is_known = getattr(result, "_is_sampled", False) or has_robust_weights(result)
    return 1.0 * weights if is_known or (are_expected and np.any(weights != 1)) else None
