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
    on_source_rows,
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

# Weights whose range is this share of the largest are equal, but for rounding.
_ROUNDING = 1e-12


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
    if request.allows_clusters:
        if not request.is_sampled and (design := _stratified_design(given)):
            return _read_stratified_result(given, design)
        if request.is_sampled or _is_sampled(given):
            return _read_sampled_result(given, request)
    return read_result(given, request.aggregate)


def _read_stratified_result(result: Any, design: Sampling) -> GroupedBinomial:
    data = read_result(result, None, takes_gee=True, is_weighted=False)
    assert data.given is not None
    rows = replace(data.given.data, sampling=design, caveat=None)
    return grouped(GivenRows(rows, data.given.copies, False))


def _sampled(data: GroupedBinomial, request: Request, notes: Sequence[str] = ()) -> GroupedBinomial:
    """Return the user's rows, unpooled, with the call's design beside any that they have."""
    if not request.is_sampled:
        return data
    assert data.given is not None
    rows, copies, _ = data.given
    sampling, design_notes = read_sampling(
        rows.right_side, copies * rows.model.trials, request, rows.sampling
    )
    if sampling.clusters is None and sampling.strata is not None and (copies != 1).any():
        raise InputError(
            "With sampling_strata= and no cluster=, each row is a unit, so it cannot have weights=."
        )
    rows = replace(
        rows,
        sampling=sampling,
        caveat=None,
        slip=data.slip,
        notes=(*rows.notes, *design_notes, *notes),
    )
    weights = sampling.weights
    if weights is not None:
        if len(rows.certain.labels) and request.sampling_weights is not None:
            rows = _with_certain_rows_weighted(rows, request.sampling_weights, weights.max())
        if not weights.all():
            rows, copies = rows.take(weights > 0), copies[weights > 0]
    sampled = grouped(GivenRows(rows, copies, False))
    check_enough_clusters(sampled.sampling or sampling, len(sampled.rows))
    return replace(sampled, is_own_fit=data.is_own_fit)


def _with_certain_rows_weighted(
    rows: GroupedBinomial, sampling_weights: object, largest_scaled: float
) -> GroupedBinomial:
    """Give the `certain` rows their sampling weights, scaled as those of the other rows were."""
    certain = rows.certain
    certain_rows = rows.right_side._replace(labels=certain.labels, positions=certain.positions)
    largest = read_weights(rows.right_side, sampling_weights).max()
    weights = read_weights(certain_rows, sampling_weights) / largest * largest_scaled
    return replace(rows, certain=certain._replace(weights=weights))


def _has_clusters(result: Any) -> bool:
    """Say whether a statsmodels fit has one set of clusters."""
    return is_gee(getattr(result, "model", None)) or clusters_of_fit(result) is not None


def _stratified_design(result: object) -> Sampling | None:
    """Return the design of a fit from `to_statsmodels`, if it has strata."""
    design = getattr(result, "_sampling", None)
    return design if isinstance(design, Sampling) and design.strata is not None else None


def _is_sampled(result: Any) -> bool:
    return _has_clusters(result) or (hasattr(result, "model") and has_robust_weights(result))


def _read_sampled_result(result: Any, request: Request) -> GroupedBinomial:
    model = checked_model(result, takes_gee=True)
    fit_weights = _weights_of_fit(result, request.sampling_weights is not None)
    data = read_result(result, None, takes_gee=True, is_weighted=fit_weights is None)
    weights, notes = _chosen_weights(result, data, fit_weights, request)
    cluster = request.cluster
    if cluster is None and _has_clusters(result):
        cluster = np.asarray(model.groups) if is_gee(model) else clusters_of_fit(result)
    if is_gee(model):
        notes += _gee_notes(model, fit_weights)
    design = (
        on_source_rows(values, result) for values in (cluster, weights, request.sampling_strata)
    )
    return _sampled(data, Request(None, None, *design), notes)


def _chosen_weights(
    result: Any, data: GroupedBinomial, fit_weights: Array | None, request: Request
) -> tuple[object, list[str]]:
    """Return the sampling weights, from the call or from the fit, with any note on the choice."""
    weights = request.sampling_weights
    if fit_weights is None:
        if weights is None:
            return None, []
        return weights, ["The model is fitted again with the sampling weights."]
    if weights is not None:
        positions = origin_of(result)[1]
        rows = data.right_side._replace(positions=positions, labels=row_labels(result.model))
        call_weights = read_weights(rows, weights)
        if not np.allclose(call_weights * fit_weights.sum(), fit_weights * call_weights.sum()):
            raise InputError("The fit has weights other than sampling_weights=. Give one set.")
        return weights, []
    if np.ptp(fit_weights) <= _ROUNDING * fit_weights.max():
        # Equal weights add nothing to clusters. Without clusters they still ask for the sandwich.
        if _has_clusters(result) or request.cluster is not None:
            return None, []
        return fit_weights, []
    if getattr(result, "_is_sampled", False):
        return fit_weights, []
    return fit_weights, ["The fit's weights count as sampling weights."]


def _gee_notes(model: Any, fit_weights: Array | None) -> list[str]:
    """Say why the coefficients here may differ from those of a GEE fit."""
    notes = []
    if fit_weights is None and model.weights is None and np.ptp(_trials(model)):
        notes.append(
            "statsmodels' GEE gives each row the same weight, whatever its trials. The test counts "
            "the trials, as a fit with weights= equal to them does, so its coefficients differ."
        )
    structure = type(model.cov_struct).__name__
    if structure != "Independence":
        notes.append(
            "The model is refitted by the independence equations, so its coefficients may differ "
            f"from those of your {structure} fit. The mean model is the same."
        )
    return notes


def _trials(model: Any) -> Array:
    return np.asarray(getattr(model, "n_trials", 1), dtype=float)


def _weights_of_fit(result: Any, are_expected: bool) -> Array | None:
    """Return the fit's weight for each trial, if its weights are a sample's and not counts."""
    model = result.model
    if not (np.isin(model.endog, (0, 1)).all() or np.any(_trials(model) != 1)):
        return None  # The weights of proportions are their trials.
    if is_gee(model):
        # statsmodels' GEE ignores the trials, so a row's weight is shared among them.
        shares = np.maximum(_trials(model), 1)
        return None if model.weights is None else np.asarray(model.weights, dtype=float) / shares
    weights = np.asarray(getattr(model, "var_weights", 1.0) * getattr(model, "freq_weights", 1.0))
    is_known = getattr(result, "_is_sampled", False) or has_robust_weights(result)
    return 1.0 * weights if is_known or (are_expected and np.any(weights != 1)) else None
