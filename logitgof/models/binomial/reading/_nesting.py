"""Two models of the same rows, one inside the other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from logitgof.core import Array, InputError, counted, listed, quoted
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial

# Two offsets this close, relatively or absolutely, differ by rounding alone.
_OFFSET_RTOL = 1e-10
_OFFSET_ATOL = 1e-12


def on_groups_of(smaller: GroupedBinomial, larger: GroupedBinomial) -> GroupedBinomial:
    """Check that the models are nested, and return the smaller on the larger one's groups."""
    assert smaller.given is not None and larger.given is not None
    small, small_copies, _ = smaller.given
    large, large_copies, _ = larger.given
    if small.model.link is not large.model.link:
        raise InputError(
            f"The models have different links, {small.model.link.name} and "
            f"{large.model.link.name}, so they are not nested. Compare their deviances instead."
        )
    order = _matching_rows(small, large)
    small, small_copies = small.take(order), small_copies[order]
    differs = (
        (small.successes != large.successes)
        | (small.model.trials != large.model.trials)
        | (small_copies != large_copies)
    )
    if differs.any():
        raise InputError(
            "The models have different responses or weights, first in row "
            f"{quoted(large.rows[int(np.argmax(differs))])}. Fit both to the same rows and outcome."
        )
    _check_nested(small, large)
    model = small.model.take(np.searchsorted(large.positions, larger.positions))
    return replace(
        larger,
        model=BinomialGlm(model.design, larger.model.trials, model.offset, model.link),
        names=small.names,
        description=small.description,
        start=small.start,
        caveat=smaller.caveat or larger.caveat,
    )


def without_columns(data: GroupedBinomial, columns: Sequence[int]) -> GroupedBinomial:
    ungrouped = data.given
    if ungrouped is not None:
        ungrouped = ungrouped._replace(data=without_columns(ungrouped.data, columns))
    model = replace(data.model, design=np.delete(data.model.design, columns, axis=1))
    names = tuple(name for j, name in enumerate(data.names) if j not in columns)
    return replace(data, model=model, names=names, start=None, given=ungrouped)


def _matching_rows(small: GroupedBinomial, large: GroupedBinomial) -> Array:
    """Return each large row's place among the small: by label if both have any, else in turn."""
    advice = "Fit both to the same rows, as LikelihoodRatioTest.from_formula does."
    if len(small.rows) != len(large.rows):
        raise InputError(
            f"The models have different rows: {counted(len(small.rows), 'row')} and "
            f"{len(large.rows)}, perhaps through missing values. {advice}"
        )
    if small.source.index is None or large.source.index is None or small.rows.equals(large.rows):
        return np.arange(len(small.rows))
    if small.rows.is_unique:
        order = small.rows.get_indexer(large.rows)
        if (order >= 0).all():
            return np.asarray(order)
    raise InputError(f"The models have different rows: their labels do not match. {advice}")


def _check_nested(small: GroupedBinomial, large: GroupedBinomial) -> None:
    if outside := _outside(small, large):
        if not _outside(large, small):
            raise InputError("The first model is the larger one: pass the smaller model first.")
        raise InputError(
            "The models are not nested: the second cannot reproduce "
            f"{listed(outside, 4)} of the first."
        )
    if small.model.space.rank == large.model.space.rank:
        raise InputError("The two models are the same, so there is nothing to test.")


def _outside(inner: GroupedBinomial, outer: GroupedBinomial) -> list[str]:
    """Name the columns of `inner`, and any offset, that `outer` cannot reproduce."""
    space = outer.model.space
    columns = zip(inner.names, inner.model.design.T, strict=True)
    names = [name for name, column in columns if not space.has_column(column)]
    shift = inner.model.offset - outer.model.offset
    has_same_offset = np.allclose(
        inner.model.offset, outer.model.offset, _OFFSET_RTOL, _OFFSET_ATOL
    )
    if not (has_same_offset or space.has_column(shift)):
        names.append("the offset")
    return names
