"""Clusters and sampling weights, from arguments or from a statsmodels fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, TooFewClustersError, counted, listed, quoted
from logitgof.inputs.frames import numeric_column, patterns, to_labels
from logitgof.inputs.sources import Rows, named_columns, origin_of, row_labels
from logitgof.models import FormulaCall, Request
from logitgof.models.binomial.data import GivenRows, GroupedBinomial, Sampling, grouped
from logitgof.models.binomial.reading import (
    checked_model,
    has_robust_weights,
    is_gee,
    read_formula,
    read_result,
)

# A sandwich statistic cannot exceed the number of clusters, and chi-square's 5% point is 3.84.
_FEWEST_CLUSTERS = 5


def read_two_outcomes(given: object, request: Request) -> GroupedBinomial:
    """Read any binomial input, with the clusters and weights of the call or of the fit."""
    if isinstance(given, FormulaCall):
        given = read_formula(given, request.column_names)
    if isinstance(given, GroupedBinomial):
        return _sampled(given, request.cluster, request.sampling_weights)
    if request.allows_clusters and (request.is_sampled or _is_sampled(given)):
        return _read_sampled_result(given, request.cluster, request.sampling_weights)
    return read_result(given, request.aggregate)


def _sampled(
    data: GroupedBinomial, cluster: object, weights: object, notes: Sequence[str] = ()
) -> GroupedBinomial:
    """Return the user's rows, unpooled, with these labels and weights beside any they have."""
    if cluster is None and weights is None:
        return data
    assert data.given is not None
    rows, copies, _ = data.given
    old = rows.sampling or Sampling(None, None)
    clusters, more = (old.clusters, []) if cluster is None else _clusters(rows, cluster, copies)
    rows = replace(rows, sampling=old._replace(clusters=clusters), caveat=None, slip=data.slip)
    if weights is not None:
        values = _weights(rows.right_side, weights)
        if not values.any():
            raise InputError("Every sampling weight is 0.")
        values = values / (largest := values.max())  # Their sum may overflow.
        mean = np.average(values, weights=copies * rows.model.trials * (values > 0))
        rows = replace(rows, sampling=Sampling(clusters, values / mean))
        if len((sure := rows.certain).labels):
            own = rows.right_side._replace(labels=sure.labels, positions=sure.positions)
            scale = _weights(own, weights) / largest / mean
            rows = replace(rows, certain=sure._replace(weights=scale))
        if not (present := values > 0).all():
            note = f"Dropped {counted(np.sum(~present), 'row')} with a sampling weight of 0."
            rows, copies = rows.take(present).noting(note), copies[present]
    found = grouped(GivenRows(replace(rows, notes=(*rows.notes, *notes, *more)), copies, False))
    assert found.sampling is not None
    if (count := found.sampling.codes(len(found.rows)).max() + 1) < _FEWEST_CLUSTERS:
        unit = "row" if clusters is None else "cluster"
        raise TooFewClustersError(
            f"The data have only {counted(count, unit)}, and a test that allows for clusters or "
            f"sampling weights needs {_FEWEST_CLUSTERS}. A few sites can be a factor of the model."
        )
    return replace(found, is_own_fit=data.is_own_fit)


def _clusters(rows: GroupedBinomial, cluster: Any, copies: Array) -> tuple[Array, list[str]]:
    if isinstance(cluster, bool | int | float):
        raise InputError("cluster must be a column's name, several names, or a label for each row.")
    if isinstance(cluster, list) and cluster and isinstance(cluster[0], tuple):
        cluster = pd.Series(cluster).to_numpy()
    parts = {}
    for name, values in named_columns(rows.right_side, cluster, "cluster"):
        # Numbers skip the tidying of labels, which is slow on many of them.
        codes = pd.factorize(values if values.dtype.kind in "biufmM" else to_labels(values))[0]
        if (codes < 0).any():
            raise InputError(
                f"The cluster label {quoted(name)} is missing in row "
                f"{quoted(rows.rows[np.argmax(codes < 0)])}. Give every row a cluster, or drop it."
            )
        parts[name] = codes
    if not parts:
        raise InputError("cluster is empty. Give a column's name, or a label for each row.")
    joined = patterns(np.array(list(parts.values()), dtype=float).T)
    count, coarsest = joined.max() + 1, min(parts, key=lambda name: parts[name].max())
    if count == max(codes.max() for codes in parts.values()) + 1:  # They are nested.
        return joined, []
    said = (
        f"The columns {listed(parts)} are joined, so a cluster is one combination of their labels"
    )
    remedy = (
        "If rows that share only one label are correlated, give that column alone, such as the "
        f"coarser one, {quoted(coarsest)}."
    )
    if count == rows.model.trials @ copies:
        raise InputError(f"{said}, and that makes every row its own cluster. {remedy}")
    return joined, [f"{said}. {remedy}"]


def _weights(rows: Rows, weights: Any) -> Array:
    found = (
        []
        if np.isscalar(weights) and not isinstance(weights, str)
        else list(named_columns(rows, weights, "sampling_weights"))
    )
    if len(found) != 1:
        raise InputError("sampling_weights must be one column: its name, or a value for each row.")
    name, values = found[0]
    column = numeric_column(values.set_axis(rows.labels), name)
    column.refuse(column.values < 0, "a sampling weight cannot be negative.")
    return column.values


def _has_clusters(result: Any) -> bool:
    """Say whether a statsmodels fit has one set of clusters."""
    return is_gee(getattr(result, "model", None)) or _groups(result) is not None


def _is_sampled(result: Any) -> bool:
    return _has_clusters(result) or (hasattr(result, "model") and has_robust_weights(result))


def _groups(result: Any) -> Any:
    if getattr(result, "cov_type", None) != "cluster":
        return None
    groups = np.asarray((getattr(result, "cov_kwds", None) or {}).get("groups"))
    return groups.ravel() if groups.ndim and groups.size == len(groups) else None


def _read_sampled_result(result: Any, cluster: Any, weights: Any) -> GroupedBinomial:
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
        given = _weights(
            data.right_side._replace(positions=origin_of(result)[1], labels=row_labels(model)),
            weights,
        )
        if not np.allclose(given * own.sum(), own * given.sum()):
            raise InputError("The fit has weights other than sampling_weights=. Give one set.")
    elif weights is not None:
        notes.append("The model is fitted again with the sampling weights.")
    if cluster is None and _has_clusters(result):
        cluster = np.asarray(model.groups) if is_gee(model) else _groups(result)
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
    return _sampled(data, _in_full(cluster, result), _in_full(weights, result), notes)


def _in_full(values: Any, result: Any) -> Any:
    """Spread an array over the source's rows, as the test may drop some of the fit's."""
    source, positions = origin_of(result)
    if not isinstance(values, np.ndarray) or len(values) != len(positions):
        return values
    return values[np.minimum(np.searchsorted(positions, np.arange(source.length)), len(values) - 1)]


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
