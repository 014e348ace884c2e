"""The errors of means, against the coefficients' covariance and numerical derivatives."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special

from tests.models.cases import DATA, REGRESSIONS

LOG_X = np.log(DATA.x).to_numpy()


def binary(b):
    return [special.expit(b[0] + b[1] * LOG_X + b[2]).mean()]


def ordinal(b):
    below = special.expit(b[2:, None] - b[0] * LOG_X - b[1]).mean(axis=1)
    return np.diff(below, prepend=0, append=1)


def multinomial(b):
    utilities = [0 * LOG_X, *(row[0] + row[1] * LOG_X + row[2] for row in b.reshape(2, 3))]
    return special.softmax(utilities, axis=0).mean(axis=1)


MEANS_AT_Z_OF_1 = {
    "binomial": binary,
    "clustered": binary,
    "dispersed": binary,
    "ordinal": ordinal,
    "ratings": ordinal,
    "multinomial": multinomial,
}


@pytest.mark.parametrize("name", MEANS_AT_Z_OF_1)
def test_a_means_error_is_that_of_its_gradient(name):
    model, means = REGRESSIONS[name].fit(), MEANS_AT_Z_OF_1[name]
    estimates = model.coefficients().estimate.to_numpy()
    gradient = np.atleast_2d(optimize.approx_fprime(estimates, means, 1e-7))
    variances = np.diag(gradient @ model.cov_params().to_numpy() @ gradient.T)
    table = model.means("z", [1])
    assert table.estimate.tolist() == approx(list(means(estimates)))
    assert table.std_error.tolist() == approx(np.sqrt(variances), rel=1e-4)
