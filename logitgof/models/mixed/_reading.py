"""A mixed model from a formula with random terms."""

from collections.abc import Callable
from functools import partial

import numpy as np

from logitgof.core import Array, InputError, Note, Topic, check_whole, counted, refuse_keywords
from logitgof.inputs.formulas import ModelFrame
from logitgof.models import MIXED_LINKS, FormulaCall, Request, Sample
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.binomial.reading import read_rows
from logitgof.models.mixed._data import (
    MIXED,
    Grouping,
    Multilevel,
    check_groupings,
    groupings_at,
    groupings_of,
)
from logitgof.models.mixed._model import MixedModel

_MOST_POINTS = 100
# The data are counts, which may be overdispersed, if this share of the rows has several trials.
_SHARE_OF_COUNTS = 0.5


def read_mixed_model(given: object, request: Request) -> object:
    """Return the model of input that has random terms, and hand on any other."""
    if isinstance(given, FormulaCall):
        given = (
            _read_formula(
                given, any((given.background, given.lapse, request.background, request.lapse))
            )
            or given
        )
    elif isinstance(given, Sample) and given.kind == MIXED:
        given = Multilevel.of(given)
    if not isinstance(given, Multilevel):
        return given
    remedy = (
        "Random terms give the effects within a group, and a design those on the whole "
        "population: keep one of the two."
    )
    if request.is_placed:
        remedy += " DependenceTest says whether the random terms leave any dependence."
    request.refuse_sampling("a mixed model", remedy)
    refuse_keywords("A mixed model", {"background": request.background, "lapse": request.lapse})
    return MixedModel(given, request.covariates)


def _read_formula(call: FormulaCall, has_background: bool) -> Multilevel | None:
    if (
        isinstance(call.formula, str)
        and "|" in call.formula
        and call.family not in ("ordinal", "multinomial")
    ):
        # With a background a zero dose is no fault, and must not hide the real one.
        takes = ["random", "controls"] if has_background else ["random"]
        rows, copies, frame = read_rows(call, (), takes)
        if frame.terms.random and has_background:
            raise InputError(
                "A mixed model does not take background= or lapse=. For litters, leave out the "
                "random term and pass cluster=."
            )
        if frame.terms.random:
            if copies is None:
                copies = np.ones(len(rows.rows))
            return _checked(call, rows, copies, frame)
    refuse_keywords("A model without random terms", {"quadrature": call.quadrature})
    return None


def _checked(
    call: FormulaCall, rows: GroupedBinomial, copies: Array, frame: ModelFrame
) -> Multilevel:
    if rows.model.link.name not in MIXED_LINKS:
        raise InputError(
            "A mixed model takes the logit, probit or cloglog link, not the "
            f"{rows.model.link.name}."
        )
    points = None if call.quadrature is None else check_whole(call.quadrature, "quadrature", 1)
    data = _multilevel(rows, copies, partial(groupings_of, frame), points)
    most_points = _MOST_POINTS if data.has_one_intercept else 1
    if points and points > most_points:
        raise InputError(
            f"Quadrature takes at most {_MOST_POINTS} points, and needs one random intercept and "
            "no other random term. Leave out quadrature=."
        )
    return data


def with_random_terms(rows: GroupedBinomial, copies: Array, omitted: object) -> MixedModel:
    """Return the model of a plain one's rows, whose formula has gained a random term."""
    groupings = groupings_at(rows.right_side)
    return MixedModel(_multilevel(rows, copies, lambda _: groupings, None), omitted)


def _multilevel(
    rows: GroupedBinomial,
    copies: Array,
    groupings_on: Callable[[Array], tuple[Grouping, ...]],
    points: int | None,
) -> Multilevel:
    n = rows.model.trials
    log_ways = rows.log_ways(copies)
    kept = np.flatnonzero(n * copies)
    if not len(kept):
        raise InputError("No row has any trials.")
    rows = rows.weighted(copies).take(kept)
    if dropped := len(n) - len(kept):
        rows = rows.noting(Note(f"Dropped {counted(dropped, 'row')} with 0 trials.", Topic.ROWS))
    groupings = groupings_on(kept)
    check_groupings(groupings, rows.model.trials)
    has_counts = bool(np.mean(n[kept] > 1) >= _SHARE_OF_COUNTS)
    return Multilevel(rows, groupings, points, log_ways, has_counts)
