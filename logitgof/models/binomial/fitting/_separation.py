"""Fitting with the separated groups set aside: those whose probabilities go to 0 or 1."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from logitgof.core import Array
from logitgof.models import Logit
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting._fits import Fits
from logitgof.models.binomial.fitting._newton import fitted_coordinates, maximise

_Piece = tuple[Array, Array, Fits]
_VALUES_PER_CHUNK = 2**15
_FEWEST_GROUPS_TO_TRANSPOSE = 48


def fit_tables(model: BinomialGlm, y: Array, start: Array) -> Iterator[_Piece]:
    """Fit the tables `y`. Yield some tables with one pattern of separation, its groups and fits."""
    return fit_from_coordinates(model, y, model.coordinates(start))


def fit_from_coordinates(model: BinomialGlm, y: Array, start: Array) -> Iterator[_Piece]:
    if model.link.is_log_concave:
        yield from split_in_chunks(model, y, fitted_coordinates(model, y, start))
        return
    # Heavy tails approach their limit too slowly to show it. Separation is the same under
    # every link, so the logit finds it.
    probe = replace(model, link=Logit, offset=np.zeros_like(model.offset))
    for tables, kept, fits in fit_tables(probe, y, np.zeros((len(y), 1))):
        part, own = model.restricted(kept), start if start.shape[1] == 1 else start[:, tables]
        yield tables, kept, Fits(part, fits.y, maximise(part, fits.y, model.predictor(own)[kept]))


def split_in_chunks(model: BinomialGlm, y: Array, coordinates: Array) -> Iterator[_Piece]:
    """Yield pieces that stay in the cache, and then all that may be separated together."""
    (groups, count), doubtful = y.shape, []
    size, everything = max(1, _VALUES_PER_CHUNK // groups), np.ones(groups, dtype=bool)
    for first in range(0, count, size):
        tables = np.arange(first, min(first + size, count))
        fits = fits_at(model, y[:, first : first + size], coordinates[:, first : first + size])
        if _least_variance(fits) >= _negligible(model.trials.sum() / 4):
            yield tables, everything, fits
            continue
        is_clear = fits.variance.min(axis=0) >= _negligible(fits.variance.sum(axis=0))
        if count <= size:
            yield from split_by_separation(fits)
            return
        doubtful.append(tables[~is_clear])
        if is_clear.any():
            yield tables[is_clear], everything, fits.take(is_clear)
    if doubtful and len(rest := np.concatenate(doubtful)):
        whole = fits_at(model, y[:, rest], coordinates[:, rest])
        for tables, kept, fits in split_by_separation(whole):
            for first in range(0, len(tables), size):
                yield (
                    rest[tables[first : first + size]],
                    kept,
                    fits.take(slice(first, first + size)),
                )


def _least_variance(fits: Fits) -> float:
    """A lower bound from the two extreme predictors, which spares computing every probability."""
    p, q = fits.model.link(np.array([fits.eta.min(), fits.eta.max()])).probabilities()
    return float(fits.model.trials.min() * np.min(p * q))


def fits_at(model: BinomialGlm, y: Array, coordinates: Array) -> Fits:
    """NumPy is quickest along long rows, so long tables each lie together in memory."""
    if len(y) < _FEWEST_GROUPS_TO_TRANSPOSE:
        return Fits(model, np.ascontiguousarray(y, dtype=float), model.predictor(coordinates))
    eta = (coordinates.T @ model.basis.T).T
    if model.has_offset:
        eta += model.offset[:, None]
    return Fits(model, np.asfortranarray(y, dtype=float), eta)


def split_by_separation(fits: Fits) -> Iterator[_Piece]:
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
    negligible = _negligible(fits.variance.sum(axis=0))
    (tables,) = np.nonzero(fits.variance.min(axis=0) < negligible)
    y, (successes, failures) = fits.y[:, tables], (part[:, tables] for part in fits.expected)
    at_edge = (y == 0) & (successes < negligible[tables])
    at_edge |= (y == fits.n) & (failures < negligible[tables])
    return tables, at_edge


def _negligible(total_variance: Array) -> Array:
    # The fit stops once the gain is lost in rounding, which is sooner when counts are huge.
    return np.asarray(np.maximum(1e-7, 1e-11 * total_variance))
