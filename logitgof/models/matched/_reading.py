"""Matched sets from a formula with strata(), or from statsmodels' ConditionalLogit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, quoted, refuse_keywords
from logitgof.inputs.formulas import parse_formula
from logitgof.inputs.frames import Column, as_frame, first_rows, names_in
from logitgof.inputs.sources import described_fit, fit_notes, origin_of, row_labels
from logitgof.models import (
    FormulaCall,
    Logit,
    Request,
    Sample,
    Sampling,
    check_enough_clusters,
    read_sampling,
)
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial
from logitgof.models.binomial.reading import check_maximum_likelihood, qualified, read_rows
from logitgof.models.matched._clustered import ClusteredSets
from logitgof.models.matched._data import MATCHED, MatchedSets, set_labels, strata_calls
from logitgof.models.matched._fitting import ConditionalGlm
from logitgof.models.matched._model import MatchedModel

_CONDITIONAL_LOGIT = "statsmodels.discrete.conditional_models.ConditionalLogit"


def read_matched_model(given: object, request: Request) -> object:
    """Return the model of input that has matched sets, and hand on any other."""
    if isinstance(given, FormulaCall) and _has_strata(given):
        given = _read_formula(given, request.column_names)
    elif _CONDITIONAL_LOGIT in (qualified(given), qualified(getattr(given, "model", None))):
        given = _read_result(given)
    elif isinstance(given, Sample) and given.kind == MATCHED:
        given = MatchedSets.of(given)
    if not isinstance(given, MatchedSets):
        return given
    request._replace(cluster=None, time=None, coordinates=None).refuse_sampling(
        "matched sets", "They take cluster=, for sets that belong together, but no survey design."
    )
    refuse_keywords(
        "A model of matched sets", {"background": request.background, "lapse": request.lapse}
    )
    if request.cluster is not None:
        given = _in_clusters(given, request)
    model_class = ClusteredSets if given.sampling else MatchedModel
    return model_class(given, request.covariates)


def _in_clusters(data: MatchedSets, request: Request) -> MatchedSets:
    sample = data.sample
    sampling, notes = read_sampling(sample.rows, sample.weighted_counts.sum(axis=0), request, None)
    sets, clusters = np.asarray(sample.groups), np.asarray(sampling.clusters)
    is_split = clusters[first_rows(sets)][sets] != clusters
    if is_split.any():
        label = sample.options["sets"][sets[np.argmax(is_split)]]
        raise InputError(
            f"The set {quoted(label)} has members in "
            "several clusters. A cluster must hold whole sets: if sets are numbered within each "
            "cluster, write strata(cluster, set)."
        )
    clustered = MatchedSets.of(replace(sample, sampling=sampling, notes=(*sample.notes, *notes)))
    check_enough_clusters(cast(Sampling, clustered.sampling), len(clustered.cases))
    return clustered


def _has_strata(call: FormulaCall) -> bool:
    """Say whether a formula for two outcomes calls strata(), and the user has no such function."""
    # Most formulas lack the word, and their data need not be converted to parse them.
    if not isinstance(call.formula, str) or "strata" not in call.formula:
        return False
    if callable(call.scope.get("strata")) or call.family in ("ordinal", "multinomial"):
        return False
    try:
        _, right_side = parse_formula(call.formula, names_in(as_frame(call.data)))
    except InputError:  # The reader that takes the call says what is wrong with it.
        return False
    return bool(strata_calls(right_side))


def _read_formula(call: FormulaCall, reserved: Sequence[str]) -> MatchedSets:
    refuse_keywords(
        "A model of matched sets",
        {"background": call.background or None, "lapse": call.lapse or None},
    )
    data, copies, frame = read_rows(call, reserved, ["strata"])
    if data.model.link is not Logit:
        raise InputError(
            f"Conditioning on sets needs the logit link, not the {data.model.link.name}."
        )
    return MatchedSets.checked(data, copies, set_labels(frame))


def _read_result(result: Any) -> MatchedSets:
    if not hasattr(result, "model"):
        raise InputError("The model has not been fitted: pass the result of its .fit().")
    check_maximum_likelihood(result)
    model = result.model
    labels = row_labels(model)
    cases = Column(str(model.endog_names), np.asarray(model.endog, dtype=float), labels)
    cases.refuse(~np.isin(cases.values, (0, 1)), "each row must be a case (1) or a control (0).")
    design = np.array(model.exog, dtype=float)
    groups = pd.Index(np.asarray(model.groups))
    if not np.isfinite(design).all() or len(groups) != len(design) or groups.isna().any():
        raise InputError(
            "The fit's data have missing values, which ConditionalLogit mishandles. Drop those "
            "rows, and fit again."
        )
    offset = np.zeros(len(design))
    if getattr(model, "offset", None) is not None:
        offset += np.asarray(model.offset)
    names = tuple(map(str, model.exog_names))
    binomial = BinomialGlm(design, np.ones(len(design)), offset, Logit)
    description = described_fit(model, [model.endog_names], names)
    data = GroupedBinomial(
        binomial,
        cases.values,
        names,
        labels,
        description,
        tuple(fit_notes(result)),
        *origin_of(result),
    )
    matched = MatchedSets.checked(data, None, groups)
    return replace(matched, given_loss=_loss_at(matched, np.nan_to_num(np.asarray(result.params))))


def _loss_at(data: MatchedSets, coefficients: Array) -> float:
    """Return minus the log-likelihood. statsmodels' own is slow, and overflows on large sets."""
    eta = data.rows.design[:, : len(coefficients)] @ coefficients + data.offset
    offset_only = ConditionalGlm.of(np.zeros((len(eta), 0)), data.cases, data.sets, eta)
    return float(offset_only.fit(data.cases[None]).losses.sum())
