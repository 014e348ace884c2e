"""Models with other formulas, on the same rows."""

import copy
from collections.abc import Mapping
from typing import cast

from logitgof.inputs.sources import Rewritten, allowing_special_term, edited
from logitgof.models import Regression
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.dispersed import dispersed
from logitgof.models.mixed import with_random_terms
from logitgof.verdict import GROUPS, SHAPE, Repair


def with_formula(model: Regression) -> Regression:
    """Return the model with a formula, and with a table that holds ``covariates=`` too."""
    source = model.rows.source
    omitted = _omitted(model)
    if source.formula and source.table is not None and not omitted:
        return model
    return model.with_right_side(_readable(model), None, omitted)


def with_new_formula(
    model: Regression, formula: str, columns: Mapping[str, object] | None = None
) -> Regression:
    """Return the model of another right side, which may use some new `columns`."""
    source = model.given_rows.source
    assert source.table is not None
    table = source.table.assign(**columns) if columns else source.table
    new = source.rewritten(formula, table, model.given_rows.positions)
    return model.with_right_side(new, None, ())


def repaired(model: Regression, repair: Repair) -> Regression:
    """Return the model after a repair. It must have come from `with_formula`."""
    if repair.dispersion:
        return cast(Regression, dispersed(model, repair.dispersion))
    rows = model.given_rows
    source = rows.source
    new = Rewritten(rows.design, rows.names, source)
    if repair.added:
        replaced = [term.name for term in repair.replaced]
        added = [term.code for term in repair.added]
        curve = model.covariates[repair.covariates[0]].curve if repair.kind == SHAPE else ()
        formula = edited(str(source.formula), rows, replaced, added, [term.name for term in curve])
        assert source.table is not None
        is_random = repair.kind == GROUPS
        reader = (
            allowing_special_term(source, "random", rows.positions)
            if is_random
            else model.source_for(repair)
        )
        new = reader.rewritten(formula, source.table, rows.positions)
    chosen = copy.copy(new.source)
    chosen.is_chosen = True
    following = model.after(repair, new._replace(source=chosen), _omitted(model))
    if repair.kind == GROUPS and isinstance(following.data, GroupedBinomial):
        assert following.data.given is not None
        given_rows, copies, _ = following.data.given
        return with_random_terms(given_rows, copies, following.omitted)
    return following


def _omitted(model: Regression) -> list[str]:
    return [name for name, covariate in model.covariates.items() if covariate.is_omitted]


def _readable(model: Regression) -> Rewritten:
    """Return the model's right side with a formula, and a table that has every covariate."""
    rows = model.given_rows
    if rows.source.formula and rows.source.table is not None:
        right = Rewritten(rows.design, rows.names, rows.source)
    else:
        right = model.as_formula()
    table = right.source.table
    assert table is not None
    new_columns = {}
    for name, covariate in model.covariates.items():
        values = covariate.given
        if values is None or (name in table and table[name].iloc[rows.positions].equals(values)):
            continue
        new_columns[name] = values.set_axis(rows.positions).reindex(range(len(table))).array
    if not new_columns:
        return right
    # A dot would now stand for these columns too, so the terms are written out.
    formula_rows = rows._replace(design=right.design, names=right.names, source=right.source)
    formula = edited(str(right.source.formula), formula_rows, [], [])
    return right.source.rewritten(formula, table.assign(**new_columns), rows.positions)
