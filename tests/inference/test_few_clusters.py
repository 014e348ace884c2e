"""CR2, against its definition and R's clubSandwich."""

import numpy as np
import pandas as pd
from pytest import approx
from scipy import special

from logitgof import drop1, fit
from tests.support import reference


def test_the_test_of_a_factor_is_that_of_clubsandwich():
    """Its Wald_test(vcov = "CR2"), in version 0.5.8, which takes another root of I - H."""
    data = reference("beyond_binomial.csv")
    row = drop1("y ~ x + z + g", data, cluster=data.index // 20).loc["g"]
    assert (row.statistic, row.pvalue) == approx((0.556765, 0.589017), rel=5e-4)


def test_many_clusters_have_the_errors_of_the_definition():
    """In a cluster of one row, CR2 divides the residual by the root of 1 - leverage."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=3000)})
    data["y"] = rng.binomial(1, special.expit(data.x))
    model, design = fit("y ~ x", data, cluster=data.index), np.c_[np.ones(3000), data.x]
    p = model.predict().to_numpy()
    bread = np.linalg.inv(design.T * (p * (1 - p)) @ design)
    leverages = p * (1 - p) * np.sum(design @ bread * design, axis=1)
    meat = design.T * ((data.y.to_numpy() - p) ** 2 / (1 - leverages)) @ design
    assert model.cov_params().to_numpy() == approx(bread @ meat @ bread, rel=1e-5)
