"""The faults that only a mixed model has, and their terms as lme4 reads them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.dependence import Scoring
from logitgof.distributions import ColumnSpace
from logitgof.inputs.formulas import TermColumns
from logitgof.inputs.frames import first_rows
from logitgof.inputs.sources import Rows, spelled
from logitgof.models.mixed._data import Grouping
from logitgof.models.mixed._scores import (
    Probe,
    extra_dispersion,
    intercept_spread,
    shape_of_effects,
    slope_spread,
)
from logitgof.verdict import (
    OVERDISPERSION,
    Candidate,
    Covariate,
    Kind,
    at_rows,
    group_codes,
    random_intercept,
)

# Fewer groups cannot show the shape of their effects, or a trend in their means.
_FEWEST_FOR_A_SHAPE, _FEWEST_FOR_A_MEAN = 8, 5
# The most columns of a term that is tried as a random slope. Each one adds variances to fit.
_WIDEST_SLOPE = 3
# Values that differ by this share of their range do so by rounding alone.
_ROUNDING = 1e-9

_IN_R = {"np.arcsinh(": "asinh(", "np.maximum(": "pmax(", "np.": "", "C(": "factor("}
# rcs(x, 4), where x may hold two levels of brackets; and rcs(x, c(first, inner knots, last)).
_SPLINE_BY_COUNT = r"\brcs\((?P<x>(?:[^,()]|\((?:[^()]|\([^()]*\))*\))+), (?P<count>\d+)\)"
_SPLINE_BY_KNOTS = (
    r"\brcs\((?P<x>.+?), c\((?P<first>[^,]+), (?P<inner>[^()]+), (?P<last>[^,()]+)\)\)"
)

# Its test is one-sided, which halves its weight.
RANDOM_SLOPE = Kind("random-slope", 3.0, "slopes that vary between groups", 6, moves_the_mean=False)
CLUSTER_MEAN = Kind("cluster-mean", 1.0, "effects of the groups' means", 7)
NON_NORMAL = Kind("random-effects", 0.7, "the shape of the random effects", 8, moves_the_mean=False)


def in_r(code: str) -> str:
    """Spell a suggested term with base R and its splines package alone."""
    for python, r in _IN_R.items():
        code = re.sub(rf"(?<![\w.]){re.escape(python)}", r, code)
    code = re.sub(
        _SPLINE_BY_COUNT, lambda match: f"ns({match['x']}, df={int(match['count']) - 1})", code
    )
    return re.sub(
        _SPLINE_BY_KNOTS,
        r"ns(\g<x>, knots=c(\g<inner>), Boundary.knots=c(\g<first>, \g<last>))",
        code,
    )


class _VaryingTerm(NamedTuple):
    """A covariate's main `term`, whose `columns` vary within the grouping at this `place`."""

    covariate: Covariate
    term: TermColumns
    columns: Array
    grouping: Grouping
    place: int


def cluster_means(
    covariates: Iterable[Covariate], groupings: Sequence[Grouping], rows: Rows
) -> Iterator[Candidate]:
    """A covariate that goes with the random effects shows through its group means."""
    for covariate, term, columns, grouping, place in _varying_terms(covariates, groupings, rows):
        if len(columns) != 1 or len(grouping.labels) < _FEWEST_FOR_A_MEAN:
            continue
        means = grouping.means(columns[0])[grouping.codes]
        if np.ptp(means) > _ROUNDING * np.ptp(columns):
            if rows.has_intercept:
                means = means - means.mean()
            variable = as_number(term) if rows.has_levels(term) else term.name
            code = f"ave({', '.join([variable, *grouping.factors_written])})"
            yield Candidate(
                CLUSTER_MEAN,
                code,
                (covariate.name,),
                share=1,
                width=1,
                columns=partial(at_rows, means[None]),
                grouping=place,
            )


def probes(
    covariates: Iterable[Covariate],
    groupings: Sequence[Grouping],
    rows: Rows,
    row_term: str | None,
) -> Iterator[Probe]:
    """Yield the candidates that are no columns: random slopes, shapes and extra dispersion.

    `row_term` gives each row an effect of its own, if the rows hold counts and have none.
    """
    for covariate, term, columns, grouping, place in _varying_terms(covariates, groupings, rows):
        if len(columns) <= _WIDEST_SLOPE and covariate.name not in grouping.variables:
            code = slope_term(term.name, grouping)
            slope = Candidate(
                RANDOM_SLOPE, code, (covariate.name,), share=1, width=1, grouping=place
            )
            yield Probe(slope, partial(slope_spread, place, columns), is_one_sided=True)
    for place, grouping in enumerate(groupings):
        if len(grouping.labels) >= _FEWEST_FOR_A_SHAPE and not is_absorbed(grouping, rows.design):
            label = f"skewness and kurtosis of {grouping.name}"
            shape = Candidate(NON_NORMAL, label, share=1, width=2, grouping=place)
            yield Probe(shape, partial(shape_of_effects, place), is_one_sided=False)
    if row_term:
        dispersion = Candidate(OVERDISPERSION, row_term, share=1, width=1)
        yield Probe(dispersion, extra_dispersion, is_one_sided=True)


def further_intercepts(
    labels: Iterable[Covariate], groupings: Sequence[Grouping], scoring: Scoring
) -> Iterator[Probe]:
    """Yield a random intercept for each of the `labels` whose groups the model lacks."""
    for label in labels:
        codes = group_codes(label)
        numbered = pd.factorize(codes)[0]
        if not any(np.array_equal(numbered, pd.factorize(g.codes)[0]) for g in groupings):
            spread = partial(intercept_spread, codes, scoring)
            yield Probe(random_intercept(label), spread, is_one_sided=True)


def slope_term(variable: str, grouping: Grouping) -> str:
    """Write a random slope that is independent of the grouping's other effects."""
    return f"(0 + {variable} | {':'.join(grouping.factors_written)})"


def as_number(term: TermColumns) -> str:
    """Write a factor of two levels as a number."""
    return f"as.numeric(factor({term.name}))"


def _varying_terms(
    covariates: Iterable[Covariate], groupings: Sequence[Grouping], rows: Rows
) -> Iterator[_VaryingTerm]:
    """Yield each main term, unless it is a group mean, with each grouping that it varies within."""
    for covariate in covariates:
        term = covariate.term
        if not term or any(node.is_call("ave") for node in rows.expressions(term)):
            continue
        columns = rows.design[:, term.columns].T
        for place, grouping in enumerate(groupings):
            if varies_within(columns, grouping.codes):
                yield _VaryingTerm(covariate, term, columns, grouping, place)


def varies_within(columns: Array, codes: Array) -> bool:
    differences = columns - columns[:, first_rows(codes)[codes]]
    return bool(np.abs(differences).max(initial=0) > _ROUNDING * np.ptp(columns))


def is_absorbed(grouping: Grouping, design: Array) -> bool:
    """Say whether the fixed terms can give each group any value of its first effect."""
    count = len(grouping.labels)
    if count > design.shape[1]:
        return False
    columns = grouping.columns[:, 0] * (grouping.codes == np.arange(count)[:, None])
    return all(map(ColumnSpace(design).has_column, columns))


def row_term(rows: Rows, groupings: Sequence[Grouping]) -> str:
    """Return a random term with a level for each row, in the data's own columns if some will do."""
    table = rows.source.table
    assert table is not None
    fitted_rows = table.iloc[rows.positions]
    variables = [name for term in rows.terms for names in term.variables for name in names]
    for grouping, name in product(groupings, dict.fromkeys(variables)):
        is_plain = all(node.kind == "column" for node in grouping.factors)
        keys = [*(node.text for node in grouping.factors), name]
        if is_plain and not fitted_rows.duplicated(keys).any():
            return f"(1 | {':'.join([*grouping.factors_written, spelled(name, 'native')])})"
    # lme4 finds only the variables that stand alone elsewhere in the formula.
    return f"(1 | seq_along({groupings[0].factors_written[0]}))"
