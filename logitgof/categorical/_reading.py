"""Categorical data from a formula, or from statsmodels' OrderedModel or MNLogit."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from logitgof.binomial.model._links import Link
from logitgof.binomial.reading._family import read_link
from logitgof.binomial.reading._fit_checks import check_maximum_likelihood
from logitgof.categorical._data import MOST_CATEGORIES, Categorical, check_categories
from logitgof.core._calls import FormulaCall
from logitgof.core._checks import check_design_size
from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.core._wording import quoted
from logitgof.formulas._model_frame import ModelFrame
from logitgof.formulas._syntax import Node
from logitgof.formulas._terms import addends
from logitgof.frames._columns import to_labels
from logitgof.frames._slips import spelling_notes
from logitgof.sources._formula import FormulaSource
from logitgof.sources._rows import Rows
from logitgof.sources._statsmodels import described_fit, origin_of, row_labels

_MODELS = {
    "statsmodels.miscmodels.ordinal_model.OrderedModel": "ordinal",
    "statsmodels.discrete.discrete_model.MNLogit": "multinomial",
}
_LINKS = {"logistic": "logit", "norm": "probit"}


def is_categorical(given: Any) -> bool:
    if isinstance(given, FormulaCall | Categorical) or isinstance(
        getattr(given, "_data", None), Categorical
    ):
        return True
    return _kind(getattr(given, "model", given)) is not None


def read_categorical(given: Any) -> Categorical:
    if isinstance(given, FormulaCall):
        return _read_formula(given)
    data = getattr(given, "_data", given)
    return data if isinstance(data, Categorical) else _read_result(given)


def refuse_sampling(options: Mapping[str, Any], what: str) -> None:
    for name in "cluster", "sampling_weights":
        if options.get(name) is not None:
            raise InputError(
                f"{name}= is not supported for {what}. Test one category or threshold at a time as "
                "a binomial outcome, which takes it."
            )


def _kind(model: Any) -> str | None:
    return _MODELS.get(f"{type(model).__module__}.{type(model).__name__}")


def _link(kind: str, name: Any) -> Link:
    link = read_link(name)
    if link.name not in (("logit", "probit") if kind == "ordinal" else ("logit",)):
        raise InputError(
            f"The {link.name} link is not supported here: an ordinal model takes the logit or the "
            "probit, and a multinomial one the logit."
        )
    return link


def formula_frame(call: FormulaCall, within: Array | None = None) -> ModelFrame:
    options = call.options
    for name in "trials", "event":
        if options.get(name) is not None:
            raise InputError(
                f"{name}= is for two outcomes. Give counts as cbind(a, b, c) or weights=."
            )
    extras = {name: options.get(name) for name in ("weights", "offset")}
    return ModelFrame(
        call.formula,
        call.data,
        call.scope,
        extras,
        subset=options.get("subset"),
        parts=_parts,
        within=within,
    )


def _parts(response: Node) -> list[Node]:
    inner = response.unwrapped("I")
    if inner.is_call("cbind"):
        return list(inner.children[1:])
    signs, parts = zip(*addends(response), strict=True)
    return list(parts) if set(signs) == {"+"} else [response]


def _read_formula(call: FormulaCall) -> Categorical:
    frame = formula_frame(call, call.options.get("within"))
    if frame.response is None:
        raise InputError("The formula needs a response, as in 'grade ~ dose'.")
    if len(frame.parts) > 1:
        labels: Sequence[Any] = [part.text for part in frame.parts]
        counts = np.array([frame.numbers(part).counts() for part in frame.parts])
    else:
        labels, counts = _outcomes(frame, call.family)
        frame.check_identifiers()
    if weights := frame.extra("weights"):
        counts = counts * weights.counts("Weights must count rows.")
    design, extra = frame.design(), frame.extra("offset")
    offset = design.offset + (extra.values if extra else 0.0)
    if offset.any() and call.family == "multinomial":
        raise InputError(
            "A multinomial model takes no offset, as each category has its own predictor."
        )
    source, positions = FormulaSource(frame, design.terms), np.flatnonzero(frame.keep)
    rows = Rows(design.matrix, tuple(design.names), frame.rows, source, positions)
    link = _link(call.family, call.options.get("link"))
    return Categorical.checked(
        call.family, link, counts, labels, rows, offset, frame.formula, frame.notes
    )


def _outcomes(frame: ModelFrame, kind: str) -> tuple[list[Any], Array]:
    (node,) = frame.parts
    if (values := frame.values(node)).ndim > 1:
        raise InputError("Give a column for each category as cbind(a, b, c).")
    labels = to_labels(values)
    levels = [int(v) if isinstance(v, float) and v % 1 == 0 else v for v in labels.cat.categories]
    check_categories(labels.nunique(), len(labels))
    frame.notes += spelling_notes(labels, node.text)
    if kind == "ordinal" and labels.nunique() > 2 and not labels.cat.ordered:
        is_coded = all(isinstance(level, int | float | pd.Interval) for level in levels)
        if not (
            is_coded
            or node.is_call("cut")
            or "levels" in (node.value if node.kind == "call" else ())
        ):
            raise InputError(
                f"The labels of {quoted(node.text)} have no order. Give one, from lowest to "
                f"highest, as in ordered({node.text}, levels={levels[:MOST_CATEGORIES]}), or make "
                "the column an ordered pandas Categorical. If there is none, use "
                "family='multinomial'."
            )
    codes, used = labels.cat.codes.to_numpy(), np.arange(len(levels))
    used = used if len(used) <= MOST_CATEGORIES else np.unique(codes)
    return [levels[code] for code in used], 1.0 * (codes == used[:, None])


def _read_result(result: Any) -> Categorical:
    if _kind(result):
        raise InputError("The model has not been fitted: pass the result of its .fit().")
    model, kind = result.model, str(_kind(result.model))
    check_maximum_likelihood(result)
    if str(getattr(result, "cov_type", "")).lower().startswith(("cluster", "hac", "nw")):
        refuse_sampling({"cluster": True}, f"{kind} models, and so neither is the fit's cov_type")
    notes, link = [], None
    if kind == "ordinal":
        labels, link = list(model.labels), _LINKS.get(name := str(model.distr.name))
        if link is None:
            raise InputError(
                f"The distribution {name!r} is not supported: use 'logit' or 'probit'."
            )
        counts = 1.0 * (np.asarray(model.endog) == np.arange(len(labels))[:, None])
        if any(isinstance(label, str) for label in labels):
            notes.append(f"The order is the fit's: {' < '.join(map(str, labels))}.")
    else:
        labels, shares = _mnlogit_labels(model), np.asarray(model.wendog, dtype=float).T
        if not (np.isin(shares, (0, 1)).all() and (shares.sum(axis=0) == 1).all()):
            raise InputError(
                "MNLogit takes one outcome a row. For counts, use a formula with cbind(a, b, c)."
            )
        counts = shares
    for name in "weights", "freq_weights", "var_weights":
        if getattr(model, name, None) is not None:
            notes.append(
                f"{type(model).__name__} ignores {name}=, and so does the test. "
                "Use a formula with weights=."
            )
    if not (getattr(result, "mle_retvals", None) or {}).get("converged", True):
        notes.append(
            "The given fit did not converge, so the tests are of the maximum found afresh."
        )
    length = counts.shape[1]
    design = np.zeros((length, 0)) if model.exog is None else np.array(model.exog, dtype=float)
    check_design_size(length, {"exog": design.shape[1]})
    if not np.isfinite(design).all():
        raise InputError(
            "The design has missing or infinite values. Fit again with missing='drop'."
        )
    names = tuple(map(str, (model.exog_names or [])[: design.shape[1]]))
    rows = Rows(design, names, row_labels(model), *origin_of(result))
    offset = np.zeros(length) + (
        0.0 if getattr(model, "offset", None) is None else np.asarray(model.offset)
    )
    description = described_fit(model, [np.ravel(model.endog_names)[0]], names)
    return Categorical.checked(
        kind, _link(kind, link), counts, labels, rows, offset, description, notes
    )


def _mnlogit_labels(model: Any) -> list[Any]:
    texts = [
        re.sub(r"^.+\[(?:T\.)?(.*)\]$", r"\1", str(v)) for _, v in sorted(model._ynames_map.items())
    ]
    return [int(float(text)) if re.fullmatch(r"-?\d+(\.0)?", text) else text for text in texts]
