"""Categorical data from a formula, or from statsmodels' OrderedModel or MNLogit."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, check_design_size, listed, quoted
from logitgof.inputs.formulas import ModelFrame, Node, addends
from logitgof.inputs.frames import spelling_notes, to_labels
from logitgof.inputs.sources import (
    FormulaSource,
    Rows,
    described_fit,
    fit_notes,
    origin_of,
    row_labels,
)
from logitgof.models import LINKS, FormulaCall, Link, Sample, clusters_of_fit, read_link
from logitgof.models.binomial.reading import check_maximum_likelihood
from logitgof.models.categorical.fitting import (
    MOST_CATEGORIES,
    Categorical,
    check_categories,
    family_of,
)

_MODELS = {
    "statsmodels.miscmodels.ordinal_model.OrderedModel": "ordinal",
    "statsmodels.discrete.discrete_model.MNLogit": "multinomial",
}
_LINKS = {"logistic": "logit", "norm": "probit", "gumbel_l": "cloglog", "gumbel_r": "loglog"}


def read_categorical(given: object, reserved: Sequence[str] = ()) -> Categorical | None:
    """Return the checked counts of a sample, formula or fit; None for another model's input."""
    if isinstance(given, Sample) and given.kind in _MODELS.values():
        return Categorical.from_sample(
            given, family_of(given.kind, len(given.labels), LINKS[given.link])
        )
    if isinstance(given, FormulaCall):
        is_categorical = isinstance(given.family, str) and given.family in _MODELS.values()
        return read_categories(given, str(given.family), reserved)[0] if is_categorical else None
    if isinstance(data := getattr(given, "_data", given), Categorical):  # From to_statsmodels().
        return data
    return _read_result(given) if _kind(getattr(given, "model", given)) else None


def _kind(model: Any) -> str | None:
    return _MODELS.get(f"{type(model).__module__}.{type(model).__name__}")


def _link(kind: str, name: Any) -> Link:
    link = read_link(name)
    if link.name not in (_LINKS.values() if kind == "ordinal" else ("logit",)):
        raise InputError(
            f"The {link.name} link is not supported here: an ordinal model takes the logit, "
            "probit, cloglog or loglog, and a multinomial one the logit."
        )
    return link


def _response_parts(response: Node) -> list[Node]:
    inner = response.unwrapped("I")
    if inner.is_call("cbind"):
        return list(inner.children[1:])
    signs, columns = zip(*addends(response), strict=True)
    return list(columns) if set(signs) == {"+"} else [response]


def read_categories(
    call: FormulaCall, kind: str, reserved: Sequence[str], takes: Sequence[str] = ()
) -> tuple[Categorical, ModelFrame]:
    """Return the counts of a formula, and the frame for any special terms that it `takes`."""
    if call.trials is not None or call.event is not None:
        raise InputError(
            f"{'event' if call.trials is None else 'trials'}= is for two outcomes. Give counts as "
            "cbind(a, b, c) or weights=."
        )
    frame = call.frame(
        _response_parts, reserved, ["nominal", *takes] if kind == "ordinal" else takes
    )
    if frame.response is None:
        raise InputError("The formula needs a response, as in 'grade ~ dose'.")
    if len(frame.parts) > 1:
        labels: Sequence[Any] = [column.text for column in frame.parts]
        counts = np.array([frame.numbers(column).counts() for column in frame.parts])
    else:
        labels, counts = _outcomes(frame, kind)
        frame.check_identifiers()
    if weights := frame.extra("weights"):
        counts = counts * weights.counts("Weights must count rows.")
    design = frame.design()
    extra = frame.extra("offset")
    offset = design.offset + (extra.values if extra else 0.0)
    if offset.any() and kind == "multinomial":
        raise InputError(
            "A multinomial model takes no offset, as each category has its own predictor."
        )
    source = FormulaSource(frame, design.terms)
    positions = np.flatnonzero(frame.keep)
    rows = Rows(design.matrix, tuple(design.names), frame.rows, source, positions)
    link = _link(kind, call.link)
    data = Categorical.checked(kind, link, counts, labels, rows, offset, frame.formula, frame.notes)
    return data, frame


def _outcomes(frame: ModelFrame, kind: str) -> tuple[list[Any], Array]:
    """Return the labels of a response of one column, and its (categories, rows) indicators."""
    (node,) = frame.parts
    values = frame.values(node)
    if values.ndim > 1:
        raise InputError("Give a column for each category as cbind(a, b, c).")
    labels = to_labels(values)
    levels = [_int_if_whole(level) for level in labels.cat.categories]
    check_categories(labels.nunique(), len(labels))
    frame.notes += spelling_notes(labels, node.text)
    if kind == "ordinal" and labels.nunique() > 2 and not labels.cat.ordered:
        _check_order(node, levels)
    codes = labels.cat.codes.to_numpy()
    used = np.arange(len(levels)) if len(levels) <= MOST_CATEGORIES else np.unique(codes)
    return [levels[code] for code in used], 1.0 * (codes == used[:, None])


def _int_if_whole(label: Any) -> Any:
    return int(label) if isinstance(label, float) and label % 1 == 0 else label


def _check_order(response: Node, levels: Sequence[Any]) -> None:
    """Refuse ordinal levels whose order is only that of the alphabet."""
    is_coded = all(isinstance(level, int | float | pd.Interval) for level in levels)
    has_listed_levels = response.kind == "call" and "levels" in response.value
    if not (is_coded or response.is_call("cut") or has_listed_levels):
        raise InputError(
            f"The labels of {quoted(response.text)} have no order: they are "
            f"{listed(levels, MOST_CATEGORIES)}. Which is lowest? List them from lowest to "
            f"highest in ordered({response.text}, levels=[...]), or make the column an ordered "
            "pandas Categorical. If there is no order, use family='multinomial'."
        )


def _read_result(result: Any) -> Categorical:
    if _kind(result):
        raise InputError("The model has not been fitted: pass the result of its .fit().")
    model = result.model
    kind = str(_kind(result.model))
    check_maximum_likelihood(result)
    is_clustered = clusters_of_fit(result) is not None
    cov_type = str(getattr(result, "cov_type", ""))
    if cov_type.lower().startswith(("cluster", "hac", "nw")) and not is_clustered:
        raise InputError(
            f"The fit has cov_type={cov_type!r}, but only one set of clusters is supported. Fit "
            "again without it, and pass the coarsest labels as cluster=."
        )
    notes = fit_notes(result, is_clustered)
    if kind == "ordinal":
        link = _ordered_model_link(model)
        labels = list(model.labels)
        counts = 1.0 * (np.asarray(model.endog) == np.arange(len(labels))[:, None])
        if any(isinstance(label, str) for label in labels):
            notes.append(f"The order is the fit's: {' < '.join(map(str, labels))}.")
    else:
        link = None
        counts = _mnlogit_counts(model)
        labels = _mnlogit_labels(model, counts)
        if np.any(getattr(model, "offset", None)):
            notes.append("MNLogit ignores offset=, and so does the test.")
    for name in "weights", "freq_weights", "var_weights":
        if getattr(model, name, None) is not None:
            notes.append(
                f"{type(model).__name__} ignores {name}=, and so does the test. "
                "Use a formula with weights=."
            )
    length = counts.shape[1]
    rows = _rows_of(result, length)
    has_offset = kind == "ordinal" and model.offset is not None
    offset = np.zeros(length) + (np.asarray(model.offset) if has_offset else 0.0)
    description = described_fit(model, [np.ravel(model.endog_names)[0]], rows.names)
    data = Categorical.checked(
        kind, _link(kind, link), counts, labels, rows, offset, description, notes
    )
    with np.errstate(all="ignore"):
        # A fit that broke down has no likelihood at all.
        return replace(data, given_loss=float(np.nan_to_num(-result.llf, nan=np.inf)))


def _rows_of(result: Any, length: int) -> Rows:
    model = result.model
    design = np.zeros((length, 0)) if model.exog is None else np.array(model.exog, dtype=float)
    check_design_size(length, {"exog": design.shape[1]})
    if not np.isfinite(design).all():
        raise InputError(
            "The design has missing or infinite values. Fit again with missing='drop'."
        )
    names = tuple(map(str, (model.exog_names or [])[: design.shape[1]]))
    return Rows(design, names, row_labels(model), *origin_of(result))


def _ordered_model_link(model: Any) -> str:
    distribution = str(model.distr.name)
    if distribution not in _LINKS:
        raise InputError(
            f"The distribution {distribution!r} is not supported: use 'logit', 'probit', or "
            "scipy's gumbel_l or gumbel_r."
        )
    return _LINKS[distribution]


def _mnlogit_counts(model: Any) -> Array:
    """Return the (categories, rows) indicators of an MNLogit, which must have one in each row."""
    counts = np.asarray(model.wendog, dtype=float).T
    if (is_missing := ~(counts.sum(axis=0) > 0)).any():
        raise InputError(
            "The outcome is missing in row "
            f"{quoted(row_labels(model)[np.argmax(is_missing)])}. MNLogit keeps such rows, "
            "even with missing='drop', and they bias its fit. Drop them, and fit again."
        )
    if not (np.isin(counts, (0, 1)).all() and (counts.sum(axis=0) == 1).all()):
        raise InputError(
            "MNLogit takes one outcome a row. For counts, use a formula with cbind(a, b, c)."
        )
    return counts


def _mnlogit_labels(model: Any, counts: Array) -> list[Any]:
    """Return the user's labels, which statsmodels turns into text such as ``y[low]``."""
    outcomes = np.squeeze(np.asarray(model.data.orig_endog, dtype=object))
    if outcomes.ndim == 1 and counts.any(axis=1).all():
        labels = pd.Series(outcomes[counts.argmax(axis=1)]).tolist()
        return [_int_if_whole(label) for label in labels]
    texts = [str(text) for _, text in sorted(model._ynames_map.items())]
    if isinstance(getattr(model, "formula", None), str):
        response = model.formula.split("~")[0].strip()
        bracket = len(response) if texts[0].startswith(f"{response}[") else texts[0].find("[")
        if bracket >= 0:
            texts = [text[bracket + 1 : -1].removeprefix("T.") for text in texts]
    is_whole = all(re.fullmatch(r"-?(0|[1-9]\d*)(\.0)?", text) for text in texts)
    if is_whole and len(set(map(float, texts))) == len(texts):
        return [int(float(text)) for text in texts]
    return list(texts)
