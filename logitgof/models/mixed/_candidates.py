"""The faults that only a mixed model has, and their terms as lme4 reads them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.inputs.formulas import TermColumns
from logitgof.inputs.frames import first_rows
from logitgof.inputs.sources import Rows, spelled
from logitgof.models.mixed._data import Grouping
from logitgof.models.mixed._scores import Probe, extra_dispersion, shape_of_effects, slope_spread
from logitgof.verdict import OVERDISPERSION, Candidate, Covariate, Kind, at_rows

_FEWEST_FOR_A_SHAPE, _FEWEST_FOR_A_MEAN = 8, 5
_WIDEST_SLOPE = 3
_IN_R = {"np.arcsinh(": "asinh(", "np.maximum(": "pmax(", "np.": ""}

# Its test is one-sided, which halves its weight.
RANDOM_SLOPE = Kind("random-slope", 3.0, "slopes that vary between groups", 6)
CLUSTER_MEAN = Kind("cluster-mean", 1.0, "effects of the groups' means", 7)
NON_NORMAL = Kind("random-effects", 0.7, "the shape of the random effects", 8)


def in_r(code: str) -> str:
    """Spell a suggested term with base R and its splines package alone."""
    for python, r in _IN_R.items():
        code = re.sub(rf"(?<![\w.]){re.escape(python)}", r, code)
    code = re.sub(r"(?<![\w.])C\(", "factor(", code)
    code = re.sub(
        r"\brcs\(((?:[^,()]|\((?:[^()]|\([^()]*\))*\))+), (\d+)\)",
        lambda m: f"ns({m[1]}, df={int(m[2]) - 1})",
        code,
    )
    return re.sub(
        r"\brcs\((.+?), c\(([^,]+), ([^()]+), ([^,()]+)\)\)",
        r"ns(\1, knots=c(\3), Boundary.knots=c(\2, \4))",
        code,
    )


def cluster_means(
    covariates: Iterable[Covariate], groupings: Sequence[Grouping], rows: Rows
) -> Iterator[Candidate]:
    """A covariate that goes with the random effects shows through its group means."""
    for (covariate, term, columns), grouping in _varying(covariates, groupings, rows.design):
        if len(columns) == 1 and len(grouping.labels) >= _FEWEST_FOR_A_MEAN:
            means = (np.bincount(grouping.codes, columns[0]) / np.bincount(grouping.codes))[
                grouping.codes
            ]
            is_factor = rows.names[term.columns[0]].endswith("]")
            inner = f"as.numeric(factor({term.name}))" if is_factor else term.name
            code = f"ave({', '.join([inner, *grouping.codes_written])})"
            if np.ptp(means) > 1e-9 * np.ptp(columns):
                centred = means[None] - means.mean() * rows.has_intercept
                columns_of, place = partial(at_rows, centred), _place_of(grouping, groupings)
                yield Candidate(
                    CLUSTER_MEAN, code, (covariate.name,), 1, 1, columns_of, grouping=place
                )


def probes(
    covariates: Iterable[Covariate],
    groupings: Sequence[Grouping],
    design: Array,
    row_term: str | None,
) -> Iterator[Probe]:
    """`row_term` gives each row an effect of its own, if the rows hold counts and have none."""
    for (covariate, term, columns), grouping in _varying(covariates, groupings, design):
        has_it = any(
            covariate.name in node.columns
            for one in grouping.terms
            for factors in one.recipe.terms
            for node in factors
        )
        if len(columns) <= _WIDEST_SLOPE and not has_it:
            place = _place_of(grouping, groupings)
            found = Candidate(
                RANDOM_SLOPE,
                f"(0 + {term.name} | {':'.join(grouping.codes_written)})",
                (covariate.name,),
                1,
                1,
                grouping=place,
            )
            yield Probe(found, partial(slope_spread, place, columns), True)
    for place, grouping in enumerate(groupings):
        if len(grouping.labels) >= _FEWEST_FOR_A_SHAPE and not is_absorbed(grouping, design):
            found = Candidate(
                NON_NORMAL, f"skewness and kurtosis of {grouping.name}", (), 1, 2, grouping=place
            )
            yield Probe(found, partial(shape_of_effects, place), False)
    if row_term:
        yield Probe(Candidate(OVERDISPERSION, row_term, (), 1, 1), extra_dispersion, True)


def _varying(
    covariates: Iterable[Covariate], groupings: Sequence[Grouping], design: Array
) -> Iterator[tuple[tuple[Covariate, TermColumns, Array], Grouping]]:
    """Yield each main term with each grouping that it varies within."""
    for covariate, grouping in product(covariates, groupings):
        if (term := covariate.term) and not term.name.startswith("ave("):
            columns = design[:, term.columns].T
            if varies_within(columns, grouping.codes):
                yield (covariate, term, columns), grouping


def _place_of(grouping: Grouping, groupings: Sequence[Grouping]) -> int:
    return [one.name for one in groupings].index(grouping.name)


def varies_within(columns: Array, codes: Array) -> bool:
    return bool(
        np.abs(columns - columns[:, first_rows(codes)[codes]]).max(initial=0)
        > 1e-9 * np.ptp(columns)
    )


def is_absorbed(grouping: Grouping, design: Array) -> bool:
    """Say whether the fixed terms can give each group any value of its first effect."""
    if (count := len(grouping.labels)) > design.shape[1]:
        return False
    columns = grouping.columns[:, 0] * (grouping.codes == np.arange(count)[:, None])
    return all(map(ColumnSpace(design).has_column, columns))


def row_term(rows: Rows, groupings: Sequence[Grouping]) -> str:
    """Return a random term with a level for each row, in the data's own columns if some will do."""
    table = rows.source.table
    assert table is not None
    own = table.iloc[rows.positions]
    used = [name for term in rows.terms for names in term.variables for name in names]
    for grouping, name in product(groupings, dict.fromkeys(used)):
        is_plain = all(node.kind == "column" for node in grouping.factors)
        if is_plain and not own.duplicated([*(node.text for node in grouping.factors), name]).any():
            return f"(1 | {':'.join([*grouping.codes_written, spelled(name, 'native')])})"
    # lme4 finds only the variables that stand alone elsewhere in the formula.
    return f"(1 | seq_along({groupings[0].codes_written[0]}))"
