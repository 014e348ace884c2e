"""Models with other formulas, on the same rows."""

import copy
from typing import cast

from logitgof.inputs.sources import Rewritten, edited
from logitgof.models import Regression
from logitgof.models.dispersed import dispersed
from logitgof.verdict import SHAPE, Repair


def with_formula(model: Regression) -> Regression:
    """Return the model with a formula, and with a table that holds ``covariates=`` too."""
    source, names = model.rows.source, _omitted(model)
    if source.formula and source.table is not None and not names:
        return model
    return model.with_right_side(_readable(model), None, names)


def repaired(model: Regression, repair: Repair) -> Regression:
    """`model` is one `with_formula`."""
    if repair.dispersion:
        return cast(Regression, dispersed(model, repair.dispersion))
    rows = model.given_rows
    source, new = rows.source, Rewritten(rows.design, rows.names, rows.source)
    if repair.added:
        replaced, added = [t.name for t in repair.replaced], [one.code for one in repair.added]
        curve = model.covariates[repair.covariates[0]].curve if repair.kind == SHAPE else ()
        formula = edited(str(source.formula), rows, replaced, added, [term.name for term in curve])
        assert source.table is not None
        new = model.source_for(repair).rewritten(formula, source.table, rows.positions)
    chosen = copy.copy(new.source)
    chosen.is_chosen = True
    return model.after(repair, new._replace(source=chosen), _omitted(model))


def _omitted(model: Regression) -> list[str]:
    return [name for name, covariate in model.covariates.items() if covariate.is_omitted]


def _readable(model: Regression) -> Rewritten:
    rows = model.given_rows
    found = Rewritten(rows.design, rows.names, rows.source)
    if not rows.source.formula or rows.source.table is None:
        found = model.as_formula()
    table, given = found.source.table, {}
    assert table is not None
    for name, covariate in model.covariates.items():
        values = covariate.given
        if values is not None and not (
            name in table and table[name].iloc[rows.positions].equals(values)
        ):
            given[name] = values.set_axis(rows.positions).reindex(range(len(table))).array
    if not given:
        return found
    # A dot would now stand for these columns too, so the terms are written out.
    own = rows._replace(design=found.design, names=found.names, source=found.source)
    formula = edited(str(found.source.formula), own, [], [])
    return found.source.rewritten(formula, table.assign(**given), rows.positions)
