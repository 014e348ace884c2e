"""Every standard error of `performance()`, against the jackknife."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from logitgof import GoodnessOfFit

UNITS = 80


def predictions(rows_in_a_unit):
    """Two sets of miscalibrated predictions, of outcomes that go together within a unit."""
    rng = np.random.default_rng(2)
    unit = np.repeat(np.arange(UNITS), rows_in_a_unit)
    eta = rng.normal(size=len(unit))
    latent = 1.2 + 0.8 * eta + rng.normal(0, 0.6, UNITS)[unit] + rng.logistic(size=len(unit))
    return pd.DataFrame(
        {
            "unit": unit,
            "y": 1 * (latent > 0),
            "k": np.digitize(latent, [0, 1.5]),
            "p": special.expit(eta - 1.5),
            "other": special.expit(0.3 * eta + rng.normal(0, 0.5, len(unit)) - 2),
            "weight": rng.uniform(0.5, 2, len(unit)),
        }
    )


def two_outcomes(rows, column="p", **design):
    design = {argument: rows[name] for argument, name in design.items()}
    return GoodnessOfFit.from_predictions(rows.y, rows[column], **design)


def three_classes(rows):
    p = np.column_stack([0.7 * (1 - rows.p), 0.3 * (1 - rows.p), rows.p])
    return GoodnessOfFit.from_predictions(rows.k, p)


# Each has the rows in a unit, and what gives the table.
TABLES = {
    "independent": (1, lambda rows: two_outcomes(rows).performance()),
    "classes": (1, lambda rows: three_classes(rows).performance()),
    "clusters": (6, lambda rows: two_outcomes(rows, cluster="unit").performance()),
    "weights": (
        6,
        lambda rows: two_outcomes(rows, cluster="unit", sampling_weights="weight").performance(),
    ),
    "paired": (
        6,
        lambda rows: two_outcomes(rows, cluster="unit").performance(
            two_outcomes(rows, "other", cluster="unit")
        ),
    ),
}
# Without a design these have their likelihood's error, which test_performance.py has from a GLM.
FROM_THE_LIKELIHOOD = ["intercept", "slope"]


@pytest.mark.parametrize("name", TABLES)
def test_each_error_is_the_jackknifes(name, without_bootstrap):
    rows_in_a_unit, table_of = TABLES[name]
    rows = predictions(rows_in_a_unit)
    left_out = pd.DataFrame(table_of(rows[rows.unit != unit]).estimate for unit in range(UNITS))
    wanted = left_out.std(ddof=0) * np.sqrt(UNITS - 1)
    errors = table_of(rows).std_error
    if rows_in_a_unit == 1:
        errors = errors.drop(FROM_THE_LIKELIHOOD, errors="ignore")
    assert errors.to_dict() == approx(wanted[errors.index].to_dict(), rel=0.05)
