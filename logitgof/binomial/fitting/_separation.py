"""Fitting with the separated groups set aside: those whose probabilities go to 0 or 1."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._newton import maximise
from logitgof.binomial.model._links import Logit
from logitgof.binomial.model._model import Model
from logitgof.core._types import Array


def fit_tables(model: Model, y: Array, start: Array) -> Iterator[tuple[Array, Array, Fits]]:
    """Fit the tables `y`. For each pattern of separation, yield its tables, groups and fits."""
    if model.link.is_log_concave:
        yield from split_by_separation(Fits(model, y, maximise(model, y, start)))
        return
    # Heavy tails approach their limit too slowly to show it. Separation is the same under
    # every link, so the logit finds it.
    probe = replace(model, link=Logit, offset=np.zeros_like(model.offset))
    eta = maximise(probe, y, np.zeros((len(y), 1)))
    for tables, kept, fits in split_by_separation(Fits(probe, y, eta)):
        part = model.restricted(kept)
        yield tables, kept, Fits(part, fits.y, maximise(part, fits.y, start[kept]))


def split_by_separation(fits: Fits) -> Iterator[tuple[Array, Array, Fits]]:
    model, (groups, count) = fits.model, fits.y.shape
    everything = np.ones(groups, dtype=bool)
    suspects, at_edge = _suspects(fits)
    parts = {everything.tobytes(): [np.delete(np.arange(count), suspects)]}
    by_edge: dict[bytes, list[int]] = {}
    for table, pattern in zip(suspects.tolist(), at_edge.T, strict=True):
        by_edge.setdefault(pattern.tobytes(), []).append(table)
    for edge, members in by_edge.items():
        # A group at the edge is still finite if the other groups determine its predictor.
        inner = ~np.frombuffer(edge, dtype=bool)
        kept = inner | model.restricted(inner).space.has_rows(model.design)
        parts.setdefault(kept.tobytes(), []).append(np.array(members))
    for key, pieces in parts.items():
        kept, tables = np.frombuffer(key, dtype=bool), np.concatenate(pieces)
        if kept.all() and len(tables) == count:
            yield np.arange(count), kept, fits
        elif len(tables):
            y, eta = (values.take(tables, axis=1)[kept] for values in (fits.y, fits.eta))
            yield tables, kept, Fits(model.restricted(kept), y, eta)


def _suspects(fits: Fits) -> tuple[Array, Array]:
    """Return the tables that may be separated, and their groups fitted at an observed 0 or 1."""
    # The fit stops once the gain is lost in rounding, which is sooner when counts are huge.
    negligible = np.maximum(1e-7, 1e-11 * fits.variance.sum(axis=0))
    (tables,) = np.nonzero(fits.variance.min(axis=0) < negligible)
    y, (successes, failures) = fits.y[:, tables], (part[:, tables] for part in fits.expected)
    at_edge = (y == 0) & (successes < negligible[tables])
    at_edge |= (y == fits.n) & (failures < negligible[tables])
    return tables, at_edge
