"""The table of a model's coefficients, and their covariance."""

import numpy as np
import pandas as pd

from logitgof.core import (
    InputError,
    Summary,
    Table,
    check_choice,
    check_level,
    format_number,
    format_probability,
    noted,
)
from logitgof.inference import Linearised
from logitgof.regression.estimates import Estimands, PooledFit, gaps_in, intervals, with_notes
from logitgof.regression.reading import FIRTH

_ODDS_RATIOS = "estimate, low and high are odds ratios; std_error is that of their logarithm."
_NOT_ALONE = (
    "A coefficient of a curve or an interaction means little alone: effects() gives a row for "
    "each variable."
)


def coefficient_table(
    pooled_fit: PooledFit, method: str | None, level: float, odds_ratios: bool
) -> pd.DataFrame:
    level = check_level(level, "level")
    if method is not None:
        check_choice(method, ["wald", "profile", "firth"], "method")
    if method == "firth":
        method = None
        pooled_fit.model_copies.refuse_ridge("Firth's table has")
        if not pooled_fit.model_copies.penalty:
            pooled_fit = PooledFit(pooled_fit.model_copies._replace(penalty=FIRTH))
    if method is None and pooled_fit.model_copies.penalty == FIRTH and len(pooled_fit.fits) == 1:
        method = "profile"  # However long it takes, as logistf does.
    if odds_ratios and (link := pooled_fit.model.link) != "logit":
        raise InputError(f"Odds ratios need the logit link, and this model has the {link}.")
    names, to_values, _ = pooled_fit.first.solution.coefficients
    estimands = Estimands(
        [fit.solution.limits() for fit in pooled_fit.fits],
        at_origin=lambda: Linearised(np.zeros(len(names)), to_values),
    )
    estimates = intervals(pooled_fit, estimands, level, method)
    low, high = estimates.limits
    wald = estimates.wald
    notes = []
    columns = {"estimate": wald.values, "std_error": wald.errors, "low": low, "high": high}
    if odds_ratios:
        with np.errstate(over="ignore"):
            columns |= {name: np.exp(columns[name]) for name in ("estimate", "low", "high")}
        notes.append(_ODDS_RATIOS)
        if pooled_fit.model.rows.has_compound_terms:
            notes.append(_NOT_ALONE)
    columns["pvalue"] = estimates.pvalues
    if wald.missing is not None:
        columns["missing_information"] = wald.missing
    return with_notes(
        pd.DataFrame(columns, names), pooled_fit, estimates, _row_names(names), *notes
    )


def _row_names(names: pd.Index) -> list[str]:
    return [": ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in names]


def covariance_table(pooled_fit: PooledFit) -> pd.DataFrame:
    wald = pooled_fit.wald(lambda fit: fit.solution.limits())
    names = pooled_fit.first.solution.coefficients.names
    root = np.where(np.isfinite(wald.values)[:, None], wald.root, np.nan)
    gaps = gaps_in(pooled_fit, wald, wald.errors[None])
    return noted(pd.DataFrame(root @ root.T, names, names), pooled_fit.notes(*gaps))


def model_heading(pooled_fit: PooledFit, aic: float) -> list[str]:
    """Return the lines above a summary. A model's own measures suit only one plain maximum."""
    model = pooled_fit.model
    if len(pooled_fit.fits) == 1 and not pooled_fit.model_copies.penalty:
        return [model.heading(), *model.measures()]
    return [model.heading(), f"{model.criterion} {aic:.1f}"]


def model_summary(heading: list[str], table: pd.DataFrame) -> Summary:
    rows = [
        [name, *map(format_number, row[:4]), format_probability(row[4])]
        for name, row in zip(_row_names(table.index), table.to_numpy(), strict=True)
    ]
    header = ["", "estimate", "std. error", "95% low", "95% high", "p-value"]
    return Summary("Fitted model", heading, [Table(header, rows, "lrrrrr")], table.attrs["notes"])
