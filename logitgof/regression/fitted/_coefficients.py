"""The table of a model's coefficients, and their covariance."""

import numpy as np
import pandas as pd

from logitgof.core import (
    InputError,
    Summary,
    Table,
    UnavailableError,
    check_choice,
    check_level,
    format_number,
    format_probability,
    noted,
)
from logitgof.regression.estimates import Pool, gaps_in, profiled

_ODDS_RATIOS = "estimate, low and high are odds ratios; std_error is that of their logarithm."
_NOT_ALONE = (
    "A coefficient of a curve or an interaction means little alone: effects() gives a row for "
    "each variable."
)


def coefficient_table(
    pool: Pool, method: str | None, level: float, odds_ratios: bool
) -> pd.DataFrame:
    is_pooled, level = len(pool.fits) > 1, check_level(level, "level")
    if method is None:
        method = "firth" if pool.held.penalty else "wald"
    if (
        check_choice(method, ["wald", "profile", "firth"], "method") == "firth"
        and not pool.held.penalty
    ):
        pool = Pool(pool.held._replace(penalty="firth"))
    if method == "profile" and is_pooled:
        raise UnavailableError("Imputed copies have no profile likelihood. Use method='wald'.")
    if method == "profile" and (reason := pool.model.why_no_profile()):
        raise UnavailableError(f"{reason} Use method='wald'.")
    if odds_ratios and (link := pool.model.link) != "logit":
        raise InputError(f"Odds ratios need the logit link, and this model has the {link}.")
    found = pool.wald(lambda fit: fit.solution.limits())
    low, high = found.limits(level)
    columns = {
        "estimate": found.values,
        "std_error": found.errors,
        "low": low,
        "high": high,
        "pvalue": found.pvalues,
    }
    table, notes = pd.DataFrame(columns, pool.first.solution.coefficients.names), list[str]()
    if method != "wald" and not is_pooled:
        is_penalised = bool(pool.held.penalty)
        likelihood = pool.model.penalised_likelihood() if is_penalised else pool.model.likelihood()
        table, notes = profiled(table, likelihood, level, is_penalised)
        found = found.take(~np.isinf(found.values))
    if odds_ratios:
        with np.errstate(over="ignore"):
            table[["estimate", "low", "high"]] = np.exp(table[["estimate", "low", "high"]])
        notes += [_ODDS_RATIOS] + [_NOT_ALONE] * pool.model.rows.has_compound_terms
    return pool.noted(table, found, *notes)


def covariance_table(pool: Pool) -> pd.DataFrame:
    found = pool.wald(lambda fit: fit.solution.limits())
    names = pool.first.solution.coefficients.names
    root = np.where(np.isfinite(found.values)[:, None], found.root, np.nan)
    return noted(pd.DataFrame(root @ root.T, names, names), pool.notes(*gaps_in(found)))


def model_summary(pool: Pool, aic: float) -> Summary:
    table, model = coefficient_table(pool, None, 0.95, False), pool.model
    rows = [
        [
            ": ".join(map(str, name)) if isinstance(name, tuple) else str(name),
            *map(format_number, row[:4]),
            format_probability(row[4]),
        ]
        for name, row in zip(table.index, table.to_numpy(), strict=True)
    ]
    # The model's own measures are those of one copy's plain maximum.
    is_plain = len(pool.fits) == 1 and not pool.held.penalty
    heading = [
        model.heading(),
        *(model.measures() if is_plain else [f"{model.criterion} {aic:.1f}"]),
    ]
    header = ["", "estimate", "std. error", "95% low", "95% high", "p-value"]
    return Summary("Fitted model", heading, [Table(header, rows, "lrrrrr")], table.attrs["notes"])
