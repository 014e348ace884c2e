"""Large inputs, whose answers are known from theory."""

import numpy as np
from pytest import approx
from scipy import special

from logitgof import DevianceTest, GoodnessOfFit
from tests.support import array_glm, with_intercept


def draw(groups, trials, levels=None):
    rng = np.random.default_rng(0)
    x = rng.normal(size=groups) if levels is None else rng.integers(levels, size=groups) / levels
    return rng.binomial(trials, special.expit(x)), trials, with_intercept(x)


def test_a_hundred_thousand_groups():
    test = DevianceTest.from_arrays(*draw(100_000, 4))
    assert test.statistic == approx(array_glm(*draw(100_000, 4)).deviance)
    assert 0.01 < test.pvalue < 0.99 and test.to_frame().pvalue["chi2"] < 1e-100
    assert test.bootstrap(3, rng=0).null_distribution == approx(test.statistic, rel=0.02)


def test_a_million_rows():
    assert DevianceTest.from_arrays(*draw(10**6, 1, levels=50)).df == 48
    assert GoodnessOfFit.from_arrays(*draw(10**6, 1)).to_frame().pvalue.between(0.001, 1).all()


def test_a_billion_trials_a_group():
    test = DevianceTest.from_arrays(*draw(8, 10**9))
    assert test.bartlett_factor == approx(1)
    assert test.bootstrap(20_000, rng=0).pvalue == approx(test.pvalue, abs=0.015)
