"""From ``cluster=``, ``sampling_weights=`` and ``sampling_strata=`` to a checked design."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InputError,
    Note,
    TooFewClustersError,
    Topic,
    counted,
    listed,
    quoted,
)
from logitgof.dependence import Blocks
from logitgof.inputs.frames import first_rows, numeric_column, patterns, to_labels
from logitgof.inputs.sources import Rows, Source, named_columns, origin_of
from logitgof.models._calls import Request
from logitgof.models._sampling import Sampling

# A sandwich statistic cannot exceed the number of clusters, and chi-square's 5% point is 3.84.
_FEWEST_CLUSTERS = 5
_NOUNS = {
    "cluster": "cluster",
    "groups": "group",
    "sampling_strata": "stratum",
    "folds": "centre",
    "by": "centre",
}


def read_sampling(
    rows: Rows, outcomes: Array, request: Request, old: Sampling | None
) -> tuple[Sampling, list[str]]:
    """Add a call's design to any `old` one. Each row holds so many `outcomes`."""
    sampling = old or Sampling()
    notes: list[str] = []
    if request.sampling_weights is not None:
        weights, notes = _scaled_weights(read_weights(rows, request.sampling_weights), outcomes)
        sampling = sampling._replace(weights=weights)
    cluster_labels: dict[str, pd.Series] = {}
    if isinstance(request.cluster, Blocks):
        return sampling._replace(clusters=request.cluster.labels), list(request.cluster.notes)
    if request.cluster is not None:
        if sampling.strata is not None and request.sampling_strata is None:
            raise InputError(
                "The model has sampling strata, so other clusters need sampling_strata= again."
            )
        cluster_labels, cluster_notes = _cluster_labels(rows, request, outcomes.sum())
        sampling = sampling._replace(clusters=_joined(cluster_labels))
        notes += cluster_notes
    if request.sampling_strata is not None:
        sampling = _stratified(rows, request, sampling)
    if sampling.is_survey and (request.sampling_strata is not None or sampling.strata is None):
        with suppress(InputError):  # The labels were given for the model's rows alone.
            sampling = _in_whole_sample(rows, request, sampling, list(cluster_labels))
    _check_strata(rows, request, sampling)
    return sampling, notes


def _scaled_weights(weights: Array, outcomes: Array) -> tuple[Array, list[str]]:
    """Give the positive weights a mean of 1 over the outcomes, and note any of 0."""
    if not weights.any():
        raise InputError("Every sampling weight is 0.")
    weights = weights / weights.max()  # Their sum may overflow.
    notes: list[str] = []
    if count := np.count_nonzero(weights == 0):
        notes.append(
            Note(f"Dropped {counted(int(count), 'row')} with a sampling weight of 0.", Topic.ROWS)
        )
    return weights / np.average(weights, weights=outcomes * (weights > 0)), notes


def _cluster_labels(
    rows: Rows, request: Request, outcomes: float
) -> tuple[dict[str, pd.Series], list[str]]:
    """Return the columns whose combinations are the clusters, and notes on how they were read."""
    labels = read_labels(rows, request.cluster, "cluster")
    outermost = _outermost(labels)
    notes = []
    if len(outermost) < len(labels):
        notes.append(
            f"The labels {listed(labels)} are nested, so the clusters are those of the "
            f"outermost, {listed(outermost)}."
        )
    if request.sampling_strata is None:
        notes += _crossing_notes(outermost, outcomes)
    return outermost, notes


def _outermost(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Return the column within which the others are nested; or all, if there is none.

    In a design of several stages, the first alone gives the variance (as in R's svydesign).
    """
    codes = {name: pd.factorize(values)[0] for name, values in columns.items()}
    for name, outer in codes.items():
        if all((outer[first_rows(inner)][inner] == outer).all() for inner in codes.values()):
            return {name: columns[name]}
    return columns


def check_enough_clusters(sampling: Sampling, length: int) -> None:
    if (count := sampling.codes(length).max() + 1) < _FEWEST_CLUSTERS:
        unit = "row" if sampling.clusters is None else "cluster"
        raise TooFewClustersError(
            f"The data have only {counted(count, unit)}, and a test that allows for clusters or "
            f"sampling weights needs {_FEWEST_CLUSTERS}. A few sites can be a factor of the "
            "model. If a survey numbers its units within strata, pass sampling_strata= too."
        )


def read_labels(
    rows: Rows, given: Any, argument: str, may_be_missing: bool = False
) -> dict[str, pd.Series]:
    """Return each named column of labels, on the rows."""
    if isinstance(given, bool | int | float):
        raise InputError(
            f"{argument} must be a column's name, several names, or a label for each row."
        )
    if isinstance(given, list) and given and isinstance(given[0], tuple):
        given = pd.Series(given).to_numpy()
    if isinstance(given, pd.MultiIndex):
        given = given.to_frame(index=False).to_dict("list")
    noun = _NOUNS[argument]
    columns = {}
    for name, values in named_columns(rows, given, argument):
        # Numbers skip the tidying of labels, which is slow on many of them.
        columns[name] = values if values.dtype.kind in "biufmM" else to_labels(values)
        if (is_missing := columns[name].isna().to_numpy()).any() and not may_be_missing:
            raise InputError(
                f"The {noun} label {quoted(name)} is missing in row "
                f"{quoted(rows.labels[np.argmax(is_missing)])}. Give every row a {noun}, or drop "
                "it."
            )
    if not columns:
        raise InputError(f"{argument} is empty. Give a column's name, or a label for each row.")
    return columns


def read_centres(
    source: Source, positions: Array, given: Any, argument: str
) -> tuple[str, Array, list[Any]]:
    """Return the name of some labels, the code of each row at these `positions`, and the labels."""
    index = pd.RangeIndex(source.length) if source.index is None else source.index
    rows = Rows(np.zeros((len(positions), 0)), (), index[positions], source, positions)
    (name, values), *others = read_labels(rows, given, argument).items()
    if others:
        raise InputError(f"{argument} takes one column of labels. Join several into one first.")
    labels = to_labels(values).cat.remove_unused_categories()
    return name, labels.cat.codes.to_numpy(), labels.cat.categories.tolist()


def read_weights(rows: Rows, weights: Any) -> Array:
    is_one_number = np.isscalar(weights) and not isinstance(weights, str)
    columns = [] if is_one_number else list(named_columns(rows, weights, "sampling_weights"))
    if len(columns) != 1:
        raise InputError("sampling_weights must be one column: its name, or a value for each row.")
    name, values = columns[0]
    column = numeric_column(values.set_axis(rows.labels), name)
    column.refuse(column.values < 0, "a sampling weight cannot be negative.")
    return column.values


def _joined(columns: Mapping[str, pd.Series]) -> Array:
    """Number the combinations of labels; -1 where one is missing."""
    codes = np.array([pd.factorize(values)[0] for values in columns.values()], dtype=float)
    return np.where((codes < 0).any(axis=0), -1, patterns(codes.T))


def _crossing_notes(columns: Mapping[str, pd.Series], outcomes: float) -> list[str]:
    levels = {name: values.nunique() for name, values in columns.items()}
    count = _joined(columns).max() + 1
    if len(columns) == 1:
        return []
    opening = (
        f"The columns {listed(columns)} are joined, so a cluster is one combination of their labels"
    )
    remedy = (
        "If one is numbered within another, or rows that share only one label are correlated, "
        "give one column alone, such as the coarser one, "
        f"{quoted(min(levels, key=levels.__getitem__))}."
    )
    if count == outcomes:
        raise InputError(f"{opening}, and that makes every row its own cluster. {remedy}")
    return [f"{opening}. {remedy}"]


def _stratified(rows: Rows, request: Request, sampling: Sampling) -> Sampling:
    """Add the strata. Surveys number units within strata, so a cluster is a pair of labels."""
    strata = _joined(read_labels(rows, request.sampling_strata, "sampling_strata"))
    clusters = sampling.clusters
    if clusters is not None:
        clusters = patterns(1.0 * np.column_stack([strata, clusters]))
    return sampling._replace(
        clusters=clusters, strata=strata, stratum_sizes=_clusters_by_stratum(strata, clusters)
    )


def _in_whole_sample(
    rows: Rows, request: Request, sampling: Sampling, names: Sequence[str]
) -> Sampling:
    """Count each stratum's units in the rows that the model dropped too, as R does."""
    source = rows.source
    if source.length == len(rows.positions) or (sampling.clusters is not None and not names):
        return sampling
    index = pd.RangeIndex(source.length) if source.index is None else source.index
    all_rows = rows._replace(labels=index, positions=np.arange(source.length))
    strata = np.zeros(source.length)
    if request.sampling_strata is not None:
        strata = _joined(
            read_labels(all_rows, request.sampling_strata, "sampling_strata", may_be_missing=True)
        )
    units = None
    if names:
        labels = read_labels(all_rows, request.cluster, "cluster", may_be_missing=True)
        units = _joined({name: labels[name] for name in names})
    return sampling._replace(stratum_sizes=_clusters_by_stratum(strata, units)[rows.positions])


def _check_strata(rows: Rows, request: Request, sampling: Sampling) -> None:
    if request.sampling_strata is None:
        return
    is_alone = np.asarray(sampling.stratum_sizes) == 1
    if is_alone.any():
        labels = read_labels(rows, request.sampling_strata, "sampling_strata")
        row = int(np.argmax(is_alone))
        name = " and ".join(
            f"{name} = {quoted(values.iloc[row])}" for name, values in labels.items()
        )
        raise InputError(
            f"The stratum with {name} has only one sampling unit, so it gives no variance. If the "
            "data were filtered, pass the whole survey, and choose the rows with subset=. "
            "Otherwise merge it with a similar stratum."
        )


def _clusters_by_stratum(strata: Array, clusters: Array | None) -> Array:
    """Return, for each row, the number of distinct clusters in its stratum."""
    units = np.arange(len(strata)) if clusters is None else clusters
    known = pd.Series(np.where(units < 0, np.nan, units))
    return np.asarray(known.groupby(strata).transform("nunique"), dtype=int)


def clusters_of_fit(result: Any) -> Any:
    """Return the labels of a statsmodels fit with one set of clusters in its covariance."""
    if str(getattr(result, "cov_type", None)).lower() != "cluster":
        return None
    groups = np.asarray((getattr(result, "cov_kwds", None) or {}).get("groups"))
    return groups.ravel() if groups.ndim and groups.size == len(groups) else None


def on_source_rows(values: Any, result: Any) -> Any:
    """Spread an array over the source's rows, as the test may drop some of the fit's."""
    source, positions = origin_of(result)
    if not isinstance(values, np.ndarray) or len(values) != len(positions):
        return values
    return values[np.minimum(np.searchsorted(positions, np.arange(source.length)), len(values) - 1)]
