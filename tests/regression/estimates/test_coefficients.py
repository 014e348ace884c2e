"""Profile and Firth's intervals, against R and against their definitions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

from logitgof import InfeasibleTestError, InputError, coefficients, goodness_of_fit
from tests.support import designs


def test_profile_limits_are_those_of_r():
    ((case, data),) = designs("profile")
    table = coefficients(case["formula"], data, method="profile")
    for column, key in ("estimate", "coef"), ("std_error", "se"), ("low", "low"), ("high", "high"):
        assert table[column].tolist() == approx(case[key], rel=1e-5)


def test_firths_estimates_on_completely_separated_data():
    ((case, data),) = designs("firth")
    table = coefficients(case["formula"], data, method="firth")
    assert table.estimate.tolist() == approx(case["coef"], rel=1e-4)
    assert table.std_error.tolist() == approx(case["se"], rel=1e-4)
    # logistf 1.26.1 gives these p-values, and the limits on the side where it converges.
    assert table.pvalue.tolist() == approx([6.0702e-3, 0.90633, 5.1322e-5, 9.4021e-2], rel=1e-3)
    assert table.high[1:].tolist() == approx([0.03932746, -2.3188768, 0.19709608], rel=1e-5)
    design = np.column_stack([np.ones(32), data[["hp", "wt", "qsec"]]])

    def loss(beta):
        eta = design @ beta
        weights = special.expit(eta) * special.expit(-eta)
        penalty = np.linalg.slogdet(design.T * weights @ design)[1] / 2
        return np.logaddexp(0, eta).sum() - data.am @ eta - penalty

    # The lower limit of hp lies on another mode than the one that leads from the estimate.
    others = table.estimate.to_numpy()[[0, 2, 3]]
    tight = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 5000}
    best = min(
        optimize.minimize(
            lambda b: loss(np.insert(b, 1, table.low["hp"])),
            scale * others,
            method="Nelder-Mead",
            options=tight,
        ).fun
        for scale in (1, 2, 4, 8)
    )
    assert 2 * (best - loss(table.estimate.to_numpy())) == approx(stats.chi2.isf(0.05, 1), abs=1e-4)
    assert np.isinf(coefficients(case["formula"], data).estimate).all()
    with pytest.raises(InfeasibleTestError, match=r"'wt'.*coefficients\(..., method='firth'\)"):
        goodness_of_fit(case["formula"], data)


def test_firths_odds_ratio_adds_a_half_to_each_cell():
    data = {"b": [0, 1], "y": [3, 0], "n": [10, 8], "twice": [0, 2]}
    table = coefficients("y / n ~ b + twice", data, method="firth", odds_ratios=True)
    assert (
        table.estimate["b"] == approx(0.5 / 8.5 / (3.5 / 7.5)) and table.loc["twice"].isna().all()
    )


def test_an_infinite_estimate_has_a_profile_limit():
    table = coefficients("y / n ~ 1", {"y": [0], "n": [20]}, method="profile")
    assert (table.estimate.item(), table.low.item()) == (-np.inf, -np.inf)
    assert -40 * special.log_expit(-table.high.item()) == approx(stats.chi2.isf(0.05, 1))
    stored = pickle.loads(pickle.dumps(table))
    assert "Separation" in str(table) and type(stored) is pd.DataFrame and stored.equals(table)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "firth", "link": "probit"}, "logit link"),
        ({"method": "firth", "cluster": "race_age"}, "independent rows"),
        ({"method": "profile", "cluster": "race_age"}, "no likelihood"),
        ({"method": "exact"}, "method"),
        ({"level": 95}, "level"),
    ],
)
def test_refusals(options, cause):
    ((case, data),) = designs("profile")
    with pytest.raises(InputError, match=cause):
        coefficients(case["formula"], data.assign(race_age=data.age), **options)
