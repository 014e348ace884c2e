"""The functions and constants that a formula may use, with R's names and arguments."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from scipy import special, stats

from logitgof.core import Array, InputError, listed, quoted
from logitgof.inputs.formulas import _bases, _factors
from logitgof.inputs.formulas._contrasts import (
    HelmertContrast,
    PolyContrast,
    SumContrast,
    TreatmentContrast,
)
from logitgof.inputs.formulas._operators import (
    LONGEST_SEQUENCE,
    apply_binary,
    floats,
    is_logical,
    is_text,
    logical,
    sequence,
    vector,
)
from logitgof.inputs.frames import is_labels, to_labels


def matched(
    name: str, function: Callable[..., Any], keywords: Sequence[str | None], values: Sequence[Any]
) -> tuple[list[Any], dict[str, Any]]:
    """Match arguments as R does: by name or its start, and then the others by position."""
    parameters = inspect.signature(function).parameters.values()
    names = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    takes_many = any(p.kind == p.VAR_POSITIONAL for p in parameters)
    unnamed, named = [], {}
    for keyword, value in zip(keywords, values, strict=True):
        if keyword is None or name in ("c", "cbind"):
            unnamed.append(value)
            continue
        meant = _parameters_meant(keyword, names)
        if len(meant) != 1 or meant[0] in named:
            known = listed([parameter.rstrip("_").replace("_", ".") for parameter in names], 12)
            raise InputError(
                f"{name}() cannot take {quoted(keyword)} here. Its arguments: {known}."
            )
        named[meant[0]] = value
    if takes_many:
        return unnamed, named
    free = [p for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD and p.name not in named]
    needed = sum(p.default is p.empty for p in free)
    if not needed <= len(unnamed) <= len(free):
        problem = "few" if len(unnamed) < needed else "many"
        raise InputError(f"{name}() has too {problem} arguments.")
    return [], dict(zip([p.name for p in free], unnamed, strict=False)) | named


def _parameters_meant(keyword: str, names: Sequence[str]) -> list[str]:
    """List the parameter that R's `keyword` spells, or else all that it begins."""
    key = keyword.replace(".", "_").lower()
    exact = [name for name in names if name.rstrip("_") == key]
    return exact or [name for name in names if name.startswith(key)]


def _identity(x: Any) -> Any:
    return x


def _elementwise(function: Callable[[Array], Array], x: Any) -> Any:
    return function(floats(x))


def _log(x: Any, base: Any = None) -> Any:
    exact = {2: np.log2, 10: np.log10}.get(base) if np.ndim(base) == 0 else None
    if exact:
        return exact(floats(x))
    return np.log(floats(x)) / (1.0 if base is None else np.log(floats(base)))


def _round(x: Any, digits: int = 0) -> Any:
    values = floats(x)
    if digits <= 0 or not np.isfinite(values).any():
        return np.round(values, int(digits))
    # R takes the nearer of the two candidates as they are stored, and the even one in a tie.
    unit = 10.0 ** int(digits)
    below = np.floor(values * unit)
    down, up = below / unit, np.ceil(values * unit) / unit
    gap = (up - values) - (values - down)
    return np.where((gap > 0) | ((gap == 0) & (below % 2 == 0)), down, up)


def group_means(x: Any, factors: Sequence[Any]) -> pd.Series:
    return pd.Series(floats(x)).groupby(_cells(x, factors)).mean()


def _cells(x: Any, factors: Sequence[Any]) -> Array:
    return np.asarray(_factors.paste(*factors, sep="\0") if factors else np.zeros(len(floats(x))))


def _ave(*arguments: Any, means: pd.Series | None = None) -> Array:
    """Return each row's group mean. A group that the fit has seen keeps its `means` there."""
    x, *factors = arguments
    by_group = group_means(x, factors)
    if means is not None:
        by_group = means.combine_first(by_group)
    return np.asarray(by_group.reindex(_cells(x, factors)))


def _seq_along(x: Any) -> Array:
    return np.arange(1.0, len(vector(x)) + 1)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = np.atleast_1d(floats(test))
    if is_text(yes) or is_text(no):
        if_true, if_false = (vector(branch).astype(object).to_numpy() for branch in (yes, no))
        return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))
    chosen = np.where(
        np.isnan(condition), np.nan, np.where(condition != 0, floats(yes), floats(no))
    )
    chosen = chosen if np.ndim(test) else chosen[0]
    return logical(chosen != 0, np.isnan(chosen)) if is_logical(yes) and is_logical(no) else chosen


def _is_na(x: Any) -> Any:
    return (to_labels(vector(x)) if is_text(x) else vector(x)).isna().to_numpy()


def _as_numeric(x: Any) -> Any:
    if np.ndim(x) > 1:
        return np.squeeze(floats(x))
    values = vector(x)
    if is_labels(values):
        return np.where(values.isna(), np.nan, values.cat.codes + 1.0)
    return floats(pd.to_numeric(values.astype(object), errors="coerce") if is_text(x) else x)


def _as_integer(x: Any) -> Any:
    return np.trunc(_as_numeric(x))


def _as_logical(x: Any) -> Any:
    if is_text(x):
        x = _case("upper", x).map({"TRUE": 1.0, "T": 1.0, "FALSE": 0.0, "F": 0.0})
    return apply_binary("!=", floats(x), 0)


def _xor(x: Any, y: Any) -> Any:
    return apply_binary("!=", _as_logical(x), _as_logical(y))


def _case(method: str, x: Any) -> pd.Series:
    return getattr(pd.Series(_factors.as_character(x), dtype=object).str, method)()


def _substr(x: Any, start: int, stop: int) -> pd.Series:
    return pd.Series(_factors.as_character(x), dtype=object).str[int(start) - 1 : int(stop)]


def _grepl(pattern: str, x: Any, ignore_case: bool = False, *, fixed: bool = False) -> Any:
    text = pd.Series(_factors.as_character(x), dtype=object).fillna("")
    return text.str.contains(pattern, case=not ignore_case, regex=not fixed).to_numpy(dtype=bool)


def _parallel(strict: np.ufunc, lenient: np.ufunc, *values: Any, na_rm: bool = False) -> Any:
    return (lenient if na_rm else strict).reduce(np.broadcast_arrays(*map(floats, values)))


def _c(*values: Any) -> Any:
    return vector([item for value in values for item in vector(value)]).to_numpy()


def _cbind(*columns: Any) -> Array:
    return np.column_stack([floats(values) for values in columns])


def _seq(from_: Any = 1, to: Any = None, by: Any = None, length_out: Any = None) -> Array:
    if length_out is None:
        return sequence(1, from_) if to is None else sequence(from_, to, by)
    steps = sequence(0, length_out - 1)
    if to is None:
        return np.asarray(from_ + steps * (by or 1))
    return np.linspace(from_, to, len(steps))  # Its last value is exactly `to`.


def _rep(x: Any, times: Any = 1, *, each: int = 1) -> Any:
    if np.size(x) * np.max(times) * each > LONGEST_SEQUENCE:
        raise InputError(f"rep() makes at most {LONGEST_SEQUENCE:,} values.")
    values = np.repeat(vector(x).to_numpy(), int(each))
    return np.repeat(values, times) if np.ndim(times) else np.tile(values, int(times))


def _present(x: Any) -> Array:
    values = np.ravel(floats(x))
    return np.asarray(values[~np.isnan(values)])


def _pooled(function: Callable[[Array], Any], *values: Any, na_rm: bool = True) -> Any:
    return function(np.concatenate([_present(value) for value in values])).item()


def _summary(function: Callable[[Array], Any], x: Any, *, na_rm: bool = True) -> Any:
    return function(_present(x)).item()


def _mean(x: Any, trim: float = 0.0, na_rm: bool = True) -> float:
    return float(stats.trim_mean(_present(x), trim) if trim else _present(x).mean())


def _quantile(
    x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True, names: bool = True
) -> Any:
    return np.quantile(_present(x), floats(probs))


def _range(*values: Any, na_rm: bool = True) -> Any:
    if all(isinstance(value, int) for value in values):
        return range(*values)[:LONGEST_SEQUENCE]
    return np.array([_pooled(np.min, *values), _pooled(np.max, *values)])


def _length(x: Any) -> int:
    return int(np.size(x))


def _find_interval(x: Any, vec: Any) -> Any:
    values = floats(x)
    return np.where(
        np.isnan(values), np.nan, np.searchsorted(np.atleast_1d(floats(vec)), values, "right")
    )


def _qlogis(p: Any, location: Any = 0, scale: Any = 1) -> Any:
    return floats(location) + floats(scale) * special.logit(floats(p))


def _plogis(q: Any, location: Any = 0, scale: Any = 1) -> Any:
    return special.expit((floats(q) - floats(location)) / floats(scale))


def _qnorm(p: Any, mean: Any = 0, sd: Any = 1) -> Any:
    return floats(mean) + floats(sd) * special.ndtri(floats(p))


def _pnorm(q: Any, mean: Any = 0, sd: Any = 1) -> Any:
    return special.ndtr((floats(q) - floats(mean)) / floats(sd))


_NAMED_AS_IN_NUMPY = (
    *("abs", "sign", "sqrt", "exp", "expm1", "log2", "log10", "log1p", "floor", "trunc"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
)
_ELEMENTWISE: dict[str, Any] = {name: getattr(np, name) for name in _NAMED_AS_IN_NUMPY} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "ceiling": np.ceil,
    "is.finite": np.isfinite,
}

BASES: dict[str, Callable[..., _bases.Basis]] = {
    "poly": _bases.poly,
    "bs": _bases.bs,
    "ns": _bases.ns,
    "rcs": _bases.rcs,
    "scale": _bases.scale,
    "rank": _bases.rank,
}
# These see text as it was typed, even where it reads as numbers.
LABEL_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "C": _factors.C,
    "factor": _factors.factor,
    "as.factor": _factors.as_factor,
    "ordered": _factors.ordered,
    "as.ordered": _factors.ordered,
    "droplevels": _factors.factor,
    "addNA": _factors.addNA,
    "relevel": _factors.relevel,
    "interaction": _factors.interaction,
    "as.character": _factors.as_character,
    "paste": _factors.paste,
    "paste0": partial(_factors.paste, sep=""),
    "tolower": partial(_case, "lower"),
    "toupper": partial(_case, "upper"),
    "substr": _substr,
    "grepl": _grepl,
}
R_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_elementwise, function) for name, function in _ELEMENTWISE.items()},
    **BASES,
    **LABEL_FUNCTIONS,
    "I": _identity,
    "offset": _identity,
    "log": _log,
    "round": _round,
    "cut": _factors.cut,
    "findInterval": _find_interval,
    "ave": _ave,
    "seq_along": _seq_along,
    "ifelse": _ifelse,
    "is.na": _is_na,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": _as_integer,
    "as.logical": _as_logical,
    "xor": _xor,
    "pmin": partial(_parallel, np.minimum, np.fmin),
    "pmax": partial(_parallel, np.maximum, np.fmax),
    "c": _c,
    "cbind": _cbind,
    "seq": _seq,
    "rep": _rep,
    "min": partial(_pooled, np.min),
    "max": partial(_pooled, np.max),
    "sum": partial(_pooled, np.sum),
    "mean": _mean,
    "median": partial(_summary, np.median),
    "sd": partial(_summary, partial(np.std, ddof=1)),
    "var": partial(_summary, partial(np.var, ddof=1)),
    "IQR": partial(_summary, stats.iqr),
    "quantile": _quantile,
    "range": _range,
    "length": _length,
    "qlogis": _qlogis,
    "plogis": _plogis,
    "qnorm": _qnorm,
    "pnorm": _pnorm,
}
PROVIDED: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__ if name != "Q"},
    **R_FUNCTIONS,
    "contr.treatment": TreatmentContrast,
    "contr.sum": SumContrast,
    "contr.helmert": HelmertContrast,
    "contr.poly": PolyContrast,
    "np": np,
    "pd": pd,
    **dict.fromkeys(["TRUE", "T", "True"], True),
    **dict.fromkeys(["FALSE", "F", "False"], False),
    **dict.fromkeys(["NA", "NaN"], np.nan),
    **dict.fromkeys(["NULL", "None"]),
    "Inf": np.inf,
    "pi": np.pi,
}
