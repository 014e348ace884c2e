"""A survey's errors, against the jackknife that leaves out one unit of a stratum at a time."""

import numpy as np
from pytest import approx

from logitgof import fit
from tests.models.cases import DATA

ROWS = DATA.assign(unit=DATA.index // 20, region=DATA.index // 200)
DESIGN = {"cluster": "unit", "sampling_strata": "region", "sampling_weights": "w"}


def estimates_and_errors(rows):
    model = fit("y ~ z", rows, **DESIGN)
    tables = model.coefficients(), model.means("z", [1])
    return np.vstack([table[["estimate", "std_error"]] for table in tables]).T


def test_coefficients_and_means_have_the_stratified_jackknifes_errors():
    """Each stratum has 10 units, so the other 9 weigh 10 / 9 times as much."""
    estimates, errors = estimates_and_errors(ROWS)
    variances = 0
    for unit, region in ROWS.groupby("unit").region.first().items():
        reweighted = ROWS.assign(w=ROWS.w * np.where(ROWS.region == region, 10 / 9, 1))
        replicate, _ = estimates_and_errors(reweighted[ROWS.unit != unit])
        variances += 9 / 10 * (replicate - estimates) ** 2
    assert errors == approx(np.sqrt(variances), rel=0.04)
