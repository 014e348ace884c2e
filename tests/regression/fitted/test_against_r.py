"""R's values: marginaleffects, emmeans, logistf, glmmTMB, lme4, survey and clogit."""

import numpy as np
import pytest
from pytest import approx

from logitgof import fit
from tests.support import reference

CASES = reference("effects.json")["cases"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['call']} by {case['peer']}")
def test_each_table_has_the_values_of_r(case):
    model = fit(case["formula"], reference(case["data"]), **case["options"])
    table, wanted = getattr(model, case["call"])(**case["arguments"]), case["expected"]
    key = next(iter(wanted))
    for column, values in wanted.items():
        found = table[column].to_numpy()[np.argsort(table[key].to_numpy())]
        tolerance = case["tolerance"]
        assert found == approx(np.array(values)[np.argsort(wanted[key])], tolerance, tolerance / 10)
