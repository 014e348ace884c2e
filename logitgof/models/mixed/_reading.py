"""A mixed model from a formula with random terms."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from logitgof.core import Array, InputError, Note, Topic, check_whole, counted, refuse_keywords
from logitgof.inputs.formulas import ModelFrame
from logitgof.models import MIXED_LINKS, FormulaCall, Request, Sample
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.binomial.reading import read_rows
from logitgof.models.bioassay import Bioassay, Rates, rates_asked_for
from logitgof.models.categorical import read_categories
from logitgof.models.mixed._data import (
    Grouping,
    Multilevel,
    check_groupings,
    groupings_at,
    groupings_of,
    multiplied_out,
)
from logitgof.models.mixed._families import MODELS
from logitgof.models.mixed._model import MixedModel

_MOST_POINTS = 100
# The data are counts, which may be overdispersed, if this share of the rows has several trials.
_SHARE_OF_COUNTS = 0.5

# What gives the groupings of some of the rows that were read.
_GroupingsOn = Callable[[Array], tuple[Grouping, ...]]


def read_mixed_model(given: object, request: Request) -> object:
    """Return the model of input that has random terms, and hand on any other."""
    rates = rates_asked_for(given, request)
    if isinstance(given, FormulaCall):
        given = _read_formula(given, request, rates) or given
    elif isinstance(given, Sample) and given.is_mixed:
        given = Multilevel.of(given)
    elif isinstance(given, Multilevel) and given.rows.kind == "background":
        earlier = Bioassay.stored_as(given.rows).family.rates
        rates = earlier.with_options(request.background, request.lapse)
    if not isinstance(given, Multilevel):
        return given
    remedy = (
        "Random terms give the effects within a group, and a design those on the whole "
        "population: keep one of the two."
    )
    if request.is_placed:
        remedy += " DependenceTest says whether the random terms leave any dependence."
    request.refuse_sampling("a mixed model", remedy)
    data = given if rates is None else _with_rates(given, rates)
    return MODELS[data.rows.kind](data, request.covariates)


def _with_rates(data: Multilevel, rates: Rates) -> Multilevel:
    if data.rows.kind == "ordinal":
        raise InputError("background= and lapse= are for two outcomes, not for family='ordinal'.")
    options = {"known": 0.0, "log_ways": data.log_ways, "is_pooled": False}
    assay = Bioassay.stored_as(replace(data.rows, options=options))
    return replace(data, rows=assay.with_rates(rates).sample)


def _read_formula(call: FormulaCall, request: Request, rates: Rates | None) -> Multilevel | None:
    data = None
    if isinstance(call.formula, str) and "|" in call.formula and call.family != "multinomial":
        points = None if call.quadrature is None else check_whole(call.quadrature, "quadrature", 1)
        reserved = [*request.column_names, *([rates.column] if rates and rates.column else [])]
        if call.family == "ordinal":
            data = _read_ratings(call, reserved, points)
        else:
            takes = ["random", "controls"] if rates else ["random"]
            rows, copies, frame = read_rows(call, reserved, takes)
            if frame.terms.random:
                _check_link(rows.model.link.name)
                data = _of_two_outcomes(rows, copies, partial(groupings_of, frame), points)
    if data is None:
        refuse_keywords("A model without random terms", {"quadrature": call.quadrature})
    elif data.quadrature and data.quadrature > (_MOST_POINTS if data.has_one_intercept else 1):
        raise InputError(
            f"Quadrature takes at most {_MOST_POINTS} points, and needs one random intercept and "
            "no other random term. Leave out quadrature=."
        )
    return data


def _check_link(name: str) -> None:
    if name not in MIXED_LINKS:
        raise InputError(f"A mixed model takes the logit, probit or cloglog link, not the {name}.")


def _read_ratings(call: FormulaCall, reserved: list[str], points: int | None) -> Multilevel | None:
    data, frame = read_categories(call, "ordinal", reserved, ["random"])
    if not frame.terms.random:
        return None
    if data.nominal:
        raise InputError(
            "nominal() does not go with random terms. For slopes that are not parallel, leave out "
            "the random terms, and pass the groups as cluster=."
        )
    groupings = _groupings_of_rows(frame, data.rows.positions)
    if len(data.labels) == 2:
        given = data.as_binomial().given
        assert given is not None
        return _of_two_outcomes(given.data, given.copies, lambda _: groupings, points)
    sample = data.as_sample("ordinal")
    check_groupings(groupings, sample)
    has_counts = bool(np.mean(np.count_nonzero(data.counts, axis=0) > 1) >= _SHARE_OF_COUNTS)
    return Multilevel(sample, groupings, points, 0.0, has_counts)


def _groupings_of_rows(frame: ModelFrame, positions: Array) -> tuple[Grouping, ...]:
    return groupings_of(frame, np.searchsorted(np.flatnonzero(frame.keep), positions))


def with_random_terms(rows: GroupedBinomial, copies: Array, omitted: object) -> MixedModel:
    """Return the model of a plain one's rows, whose formula has gained a random term."""
    groupings = groupings_at(rows.as_sample("binomial", copies))
    return MixedModel(_of_two_outcomes(rows, copies, lambda _: groupings, None), omitted)


def _of_two_outcomes(
    rows: GroupedBinomial, copies: Array | None, groupings_on: _GroupingsOn, points: int | None
) -> Multilevel:
    n = rows.model.trials
    copies = np.ones(len(n)) if copies is None else copies
    kept = np.flatnonzero(n * copies)
    if not len(kept):
        raise InputError("No row has any trials.")
    if dropped := len(n) - len(kept):
        rows = rows.noting(Note(f"Dropped {counted(dropped, 'row')} with 0 trials.", Topic.ROWS))
    sample = multiplied_out(rows.as_sample("binomial", copies)).take(kept)
    groupings = groupings_on(kept)
    check_groupings(groupings, sample)
    has_counts = bool(np.mean(n[kept] > 1) >= _SHARE_OF_COUNTS)
    return Multilevel(sample, groupings, points, rows.log_ways(copies), has_counts)
