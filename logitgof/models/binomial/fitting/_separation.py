"""Fitting with the separated groups set aside: those whose probabilities go to 0 or 1."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from logitgof.core import Array
from logitgof.models import Logit
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting._fits import Fits
from logitgof.models.binomial.fitting._newton import fitted_coordinates, maximise

# The indices of some tables, a mask of the groups that are not separated in them, and their fits.
_Piece = tuple[Array, Array, Fits]
# A piece of this many values stays in the cache.
_VALUES_PER_CHUNK = 2**15
# NumPy is quickest along long rows, so a table of this many groups lies together in memory.
_FEWEST_GROUPS_TO_TRANSPOSE = 48
# A group with less variance than this may be separated. The fit stops once the gain is lost in
# rounding, which is sooner when counts are huge: hence also a share of the table's variance.
_NEGLIGIBLE_VARIANCE = 1e-7
_NEGLIGIBLE_SHARE = 1e-11


def fit_tables(model: BinomialGlm, y: Array, start: Array) -> Iterator[_Piece]:
    """Fit the tables `y`.

    Yield some tables with one pattern of separation, its kept groups and fits.
    """
    return fit_from_coordinates(model, y, model.coordinates(start))


def fit_from_coordinates(model: BinomialGlm, y: Array, start: Array) -> Iterator[_Piece]:
    if model.link.is_log_concave:
        yield from split_in_chunks(model, y, fitted_coordinates(model, y, start))
        return
    # Heavy tails approach their limit too slowly to show it. Separation is the same under
    # every link, so the logit finds it.
    logit_model = replace(model, link=Logit, offset=np.zeros_like(model.offset))
    for tables, kept, fits in fit_tables(logit_model, y, np.zeros((len(y), 1))):
        kept_model = model.restricted(kept)
        table_starts = start if start.shape[1] == 1 else start[:, tables]
        eta = maximise(kept_model, fits.y, model.predictor(table_starts)[kept])
        yield tables, kept, Fits(kept_model, fits.y, eta)


def split_in_chunks(model: BinomialGlm, y: Array, coordinates: Array) -> Iterator[_Piece]:
    """Yield pieces that stay in the cache, and then all that may be separated together."""
    groups, count = y.shape
    chunk_size = max(1, _VALUES_PER_CHUNK // groups)
    all_groups = np.ones(groups, dtype=bool)
    doubts_by_chunk = []
    for first in range(0, count, chunk_size):
        chunk = slice(first, first + chunk_size)
        tables = np.arange(first, min(first + chunk_size, count))
        fits = fits_at(model, y[:, chunk], coordinates[:, chunk])
        # No table has a total variance above n / 4.
        if _least_variance(fits) >= _negligible(model.trials.sum() / 4):
            yield tables, all_groups, fits
            continue
        is_clear = fits.variance.min(axis=0) >= _negligible(fits.variance.sum(axis=0))
        if count <= chunk_size:
            yield from split_by_separation(fits)
            return
        doubts_by_chunk.append(tables[~is_clear])
        if is_clear.any():
            yield tables[is_clear], all_groups, fits.take(is_clear)
    if doubts_by_chunk:
        yield from _split_doubts(model, y, coordinates, np.concatenate(doubts_by_chunk), chunk_size)


def _split_doubts(
    model: BinomialGlm, y: Array, coordinates: Array, maybe_separated: Array, chunk_size: int
) -> Iterator[_Piece]:
    """Yield the `maybe_separated` tables by their pattern, at most `chunk_size` at a time."""
    if not len(maybe_separated):
        return
    doubtful_fits = fits_at(model, y[:, maybe_separated], coordinates[:, maybe_separated])
    for tables, kept, fits in split_by_separation(doubtful_fits):
        for first in range(0, len(tables), chunk_size):
            chunk = slice(first, first + chunk_size)
            yield maybe_separated[tables[chunk]], kept, fits.take(chunk)


def _least_variance(fits: Fits) -> float:
    """Return a lower bound from the two extreme predictors, which needs no probability."""
    p, q = fits.model.link(np.array([fits.eta.min(), fits.eta.max()])).probabilities()
    return float(fits.model.trials.min() * np.min(p * q))


def fits_at(model: BinomialGlm, y: Array, coordinates: Array) -> Fits:
    """Return the fits at these coordinates, in the memory layout that is quickest for them."""
    if len(y) < _FEWEST_GROUPS_TO_TRANSPOSE:
        return Fits(model, np.ascontiguousarray(y, dtype=float), model.predictor(coordinates))
    eta = (coordinates.T @ model.basis.T).T
    if model.has_offset:
        eta += model.offset[:, None]
    return Fits(model, np.asfortranarray(y, dtype=float), eta)


def split_by_separation(fits: Fits) -> Iterator[_Piece]:
    """Yield together the tables that have the same separated groups, without those groups."""
    for mask_bytes, table_sets in _tables_by_kept_groups(fits).items():
        kept = np.frombuffer(mask_bytes, dtype=bool)
        tables = np.concatenate(table_sets)
        if kept.all() and len(tables) == fits.count:
            yield np.arange(fits.count), kept, fits
        elif len(tables):
            y, eta = (values.take(tables, axis=1)[kept] for values in (fits.y, fits.eta))
            yield tables, kept, Fits(fits.model.restricted(kept), y, eta)


def _tables_by_kept_groups(fits: Fits) -> dict[bytes, list[Array]]:
    """Return the tables under the bytes of their mask of kept groups, as an array is no key."""
    model = fits.model
    suspects, at_edge = _suspects(fits)
    by_edge: dict[bytes, list[int]] = {}
    for table, pattern in zip(suspects.tolist(), at_edge.T, strict=True):
        by_edge.setdefault(pattern.tobytes(), []).append(table)
    all_groups = np.ones(len(fits.y), dtype=bool)
    by_kept = {all_groups.tobytes(): [np.delete(np.arange(fits.count), suspects)]}
    for edge, tables in by_edge.items():
        # A group at the edge is still finite if the other groups determine its predictor.
        is_inside = ~np.frombuffer(edge, dtype=bool)
        kept = is_inside | model.restricted(is_inside).space.has_rows(model.design)
        by_kept.setdefault(kept.tobytes(), []).append(np.array(tables))
    return by_kept


def _suspects(fits: Fits) -> tuple[Array, Array]:
    """Return the tables that may be separated, and their groups fitted at an observed 0 or 1."""
    negligible = _negligible(fits.variance.sum(axis=0))
    (tables,) = np.nonzero(fits.variance.min(axis=0) < negligible)
    y = fits.y[:, tables]
    successes, failures = (expected[:, tables] for expected in fits.expected)
    at_edge = (y == 0) & (successes < negligible[tables])
    at_edge |= (y == fits.n) & (failures < negligible[tables])
    return tables, at_edge


def _negligible(total_variance: Array) -> Array:
    return np.asarray(np.maximum(_NEGLIGIBLE_VARIANCE, _NEGLIGIBLE_SHARE * total_variance))
