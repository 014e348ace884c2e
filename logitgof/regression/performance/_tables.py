"""Tables of the measures of some predictions: of all the rows, or of each centre."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from logitgof.core import listed
from logitgof.models import Predicted
from logitgof.models.measures import limits_of, measurement, measures_of, pooled_measurement

NOT_FINITE = (
    "A figure is NaN if the outcomes or the predictions are all alike, separated or undetermined; "
    "and the log loss is infinite if an outcome was given a probability of 0."
)


def table_by_centre(
    centres: Mapping[object, Sequence[Predicted]], name: str, level: float
) -> tuple[pd.DataFrame, list[str]]:
    """Return the measures of each centre's rows, which have an entry for each copy; and notes."""
    tables = [
        table_of_measures(list(map(_within_a_centre, copies)), level) for copies in centres.values()
    ]
    table = _stacked(tables, list(centres), name)
    alike = [
        label
        for label, copies in centres.items()
        if np.count_nonzero(copies[0].counts.any(axis=1)) < 2
    ]
    notes = [] if np.isfinite(table.estimate).all() else [NOT_FINITE]
    if (table.estimate.notna() & table.low.isna()).any():
        notes.append("A figure has no limits where a centre has too few of an outcome.")
    if alike:
        notes.insert(0, f"Only one outcome occurs in {listed(alike)}, so there is no AUC there.")
    return table, notes


def _stacked(tables: Sequence[pd.DataFrame], labels: Sequence[object], name: str) -> pd.DataFrame:
    table = pd.concat(tables).reset_index()
    table.insert(0, name, pd.Series(labels).repeat(list(map(len, tables))).to_numpy(), True)
    return table


def _within_a_centre(rows: Predicted) -> Predicted:
    """A centre that is one cluster is judged as it is, so its rows count as independent."""
    sampling = rows.sampling
    if sampling and sampling.clusters is not None and len(np.unique(sampling.clusters)) == 1:
        return rows._replace(sampling=sampling.without_clusters())
    if rows.groups is not None and not rows.is_relative and len(np.unique(rows.groups)) == 1:
        return rows._replace(groups=None)
    return rows


def table_of_measures(copies: Sequence[Predicted], level: float) -> pd.DataFrame:
    figures = {}
    for name in measures_of(copies[0]):
        with np.errstate(all="ignore"):
            measures = [measurement(name, rows) for rows in copies]
            wald = pooled_measurement(measures, copies, copies[0].counts.sum())
            limits = limits_of(name, wald, copies[0], level, measures[0].noise)
        figures[name] = [wald.values[0], wald.errors[0], *limits]
    return _by_measure(figures, ["estimate", "std_error", "low", "high"])


def table_of_differences(
    ours: Sequence[Predicted], theirs: Sequence[Predicted], level: float
) -> pd.DataFrame:
    figures = {}
    for name in measures_of(ours[0]):
        with np.errstate(all="ignore"):
            differences = [
                measurement(name, our_rows).minus(measurement(name, their_rows))
                for our_rows, their_rows in zip(ours, theirs, strict=True)
            ]
            wald = pooled_measurement(differences, ours, ours[0].counts.sum())
            low, high = wald.limits(level)[:, 0]
            figures[name] = [wald.values[0], wald.errors[0], low, high, wald.pvalues[0]]
    return _by_measure(figures, ["estimate", "std_error", "low", "high", "pvalue"])


def _by_measure(figures: dict[str, list[float]], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(list(figures.values()), pd.Index(list(figures), name="measure"), columns)
