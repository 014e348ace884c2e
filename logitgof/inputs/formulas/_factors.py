"""The functions of a formula that make factors and text."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, check_whole, listed, quoted, suggestion
from logitgof.inputs.formulas._bases import poly
from logitgof.inputs.formulas._operators import floats, vector
from logitgof.inputs.frames import to_labels, trimmed

# A higher count is a slip, and would only fill the memory.
_MOST_INTERVALS = 10_000
# So many significant digits tell any two floats apart.
_MOST_DIGITS = 17


@dataclass(frozen=True)
class Contrasted:
    """A factor with one of patsy's contrasts, or with levels that stay even if unused."""

    labels: pd.Series
    contrast: Any
    keeps_levels: bool


def C(data: Any, contrast: Any = None, levels: Any = None) -> Any:
    labels = to_labels(vector(data))
    if isinstance(contrast, partial) or contrast is poly:
        raise InputError(
            "C() needs a contrast, such as Sum or contr.sum, and not a function such as sum."
        )
    if levels is not None:
        chosen = _with_levels(labels, levels)
        if (lost := chosen.isna() & labels.notna()).any():
            raise InputError(f"levels= leaves out {listed(labels[lost].unique())}.")
        labels = chosen
    if contrast is None and levels is None:
        return labels
    return Contrasted(labels, contrast, levels is not None)


def factor(
    x: Any,
    levels: Any = None,
    labels: Any = None,
    exclude: Any = np.nan,
    ordered: bool | None = None,
    *,
    contrast: Any = None,
) -> Any:
    if hasattr(levels, "code_with_intercept") or np.ndim(levels) == 2:
        contrast, levels = levels, None
    values = to_labels(vector(x)).cat.remove_unused_categories()
    if levels is not None:
        values = _with_levels(values, levels)
    if exclude is None:
        values = addNA(values)
    else:
        unwanted = _matching(values, vector(exclude).dropna())
        values = values.cat.remove_categories(
            [level for level in unwanted if level in values.cat.categories]
        )
    if labels is not None:
        values = _relabelled(values.cat.codes.to_numpy(), len(values.cat.categories), labels)
    if ordered is not None:
        values = values.cat.as_ordered() if ordered else values.cat.as_unordered()
    return values if contrast is None else Contrasted(values, contrast, False)


def as_factor(x: Any, contrast: Any = None, levels: Any = None) -> Any:
    return C(x, contrast, levels)


def ordered(x: Any, levels: Any = None, labels: Any = None) -> Any:
    return factor(x, levels, labels, ordered=True)


def addNA(x: Any) -> pd.Series:
    values = to_labels(vector(x))
    return values.cat.add_categories(["<NA>"]).fillna("<NA>")


def relevel(x: Any, ref: Any) -> pd.Series:
    values = to_labels(vector(x))
    known = list(values.cat.categories)
    # As in R, a number is a position among the levels.
    is_position = not isinstance(ref, str) and ref in range(1, len(known) + 1)
    (first,) = [known[int(ref) - 1]] if is_position else _matching(values, [ref])
    if first not in known:
        raise InputError(f"ref={quoted(ref)} is not among {listed(known)}.{suggestion(ref, known)}")
    return values.cat.reorder_categories([first, *(level for level in known if level != first)])


def interaction(*factors: Any, drop: bool = False, sep: str = ".") -> pd.Series:
    labelled = [to_labels(vector(values)) for values in factors]
    # As in R, the first factor varies fastest among the cells.
    codes = np.array([labels.cat.codes for labels in reversed(labelled)])
    is_known = codes.min(axis=0) >= 0
    cells, inverse = np.unique(codes[:, is_known], axis=1, return_inverse=True)

    def name_of(cell: Array) -> str:
        pairs = zip(labelled, cell, strict=True)
        return sep.join(_text(labels.cat.categories[code]) for labels, code in pairs)

    names = [name_of(cell) for cell in cells[::-1].T]
    if len(set(names)) < len(names):
        raise InputError("Two cells of interaction() get the same name: choose another sep=.")
    cell_codes = np.full(len(is_known), -1)
    cell_codes[is_known] = inverse.ravel()
    return pd.Series(pd.Categorical.from_codes(cell_codes, pd.Index(names, dtype=object)))


def cut_points(x: Array, breaks: Any) -> Array:
    if np.size(breaks) > 1:
        return np.sort(floats(breaks))
    count = check_whole(np.ravel(breaks)[0].item(), "The number of intervals of cut()", 2)
    if count > _MOST_INTERVALS:
        raise InputError(f"cut() makes at most {_MOST_INTERVALS:,} intervals.")
    low, high = x[np.isfinite(x)].min(), x[np.isfinite(x)].max()
    points = low + np.arange(count + 1) * ((high - low) / count)
    # As in R, the outer breaks move out by a thousandth of the range.
    points[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    return np.asarray(points)


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> Any:
    values = floats(x)
    points = cut_points(values, breaks)
    if not (points[1:] > points[:-1]).all():
        raise InputError(f"The breaks of cut() must differ, but are {listed(points)}.")
    count = len(points) - 1
    codes = np.searchsorted(points, values, "left" if right else "right") - 1
    if include_lowest:
        codes[values == points[0 if right else -1]] = 0 if right else count - 1
    codes[codes == count] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    if labels is None:
        labels = _interval_labels(points, right, include_lowest, dig_lab)
    intervals = _relabelled(codes, count, labels)
    return intervals.cat.as_ordered() if ordered_result else intervals


def _interval_labels(points: Array, right: bool, include_lowest: bool, digits: int) -> list[str]:
    """Write labels such as (1,2], with at least so many `digits`, and enough to differ."""
    spellings = (
        [f"{point:.{precision}g}" for point in points]
        for precision in range(digits, _MOST_DIGITS + 1)
    )
    ends = next(ends for ends in spellings if len(set(ends)) == len(ends))
    labels = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(ends)]
    if include_lowest and right:
        labels[0] = f"[{ends[0]},{ends[1]}]"
    elif include_lowest:
        labels[-1] = f"[{ends[-2]},{ends[-1]}]"
    return labels


def as_character(x: Any) -> Array:
    values = to_labels(vector(x))
    texts = np.array([*map(_text, values.cat.categories), None], dtype=object)
    return np.asarray(texts[values.cat.codes.to_numpy()])


def paste(*values: Any, sep: str = " ") -> Array:
    rows = zip(*np.broadcast_arrays(*map(as_character, values)), strict=True)
    return np.array([sep.join(text or "NA" for text in row) for row in rows], dtype=object)


def _text(level: Any) -> str:
    level = trimmed(level)
    if isinstance(level, bool):
        return str(level).upper()
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def _matching(values: pd.Series, wanted: Any) -> list[Any]:
    """Return the levels that read as the wanted ones do, since R matches 1 with "1"."""
    by_text = {_text(level): level for level in values.cat.categories}
    return [by_text.get(_text(level), trimmed(level)) for level in wanted]


def _with_levels(values: pd.Series, levels: Any) -> pd.Series:
    return values.cat.set_categories(pd.Index(_matching(values, vector(levels)), dtype=object))


def _relabelled(codes: Array, count: int, labels: Any) -> pd.Series:
    names = [f"{labels}{j + 1}" for j in range(count)] if isinstance(labels, str) else labels
    if len(names) != count:
        raise InputError(f"There are {len(names)} labels for {count} levels.")
    recoded, distinct = pd.factorize(pd.Series([_text(name) for name in names], dtype=object))
    return pd.Series(pd.Categorical.from_codes(np.append(recoded, -1)[codes], distinct))
