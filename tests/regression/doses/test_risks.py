"""Extra, added and total risks, and the limits of their doses."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

from logitgof import InputError, fit

CUTOFF = stats.chi2.ppf(0.9, 1)
RISKS = {
    "extra": lambda p, p0: (p - p0) / (1 - p0),
    "added": lambda p, p0: p - p0,
    "total": lambda p, p0: p,
}
LONG = pd.DataFrame(
    {"dose": [0, 1, 2, 4, 8, 16, 32, 64], "y": [7, 9, 14, 27, 49, 66, 71, 73], "n": 80}
)


def assay(y, n=50):
    return pd.DataFrame({"dose": [0, 11, 55, 274], "y": y, "n": n})


def said(table):
    return " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("y", "n", "low"),
    [
        ([3, 4, 7, 39], 50, 34.6),
        ([3, 4, 4, 39], 50, 53.7),
        ([4, 4, 3, 39], 50, 65.2),
        ([1, 4, 7, 39], [10, 50, 50, 50], 36.3),
    ],
)
def test_lower_limits_are_those_of_bmds(y, n, low):
    """The values are BMDS 25.2's. It caps the slope, where a step at the top dose fits too."""
    table = fit("y / n ~ log(dose)", assay(y, n), background=True).effective_dose(0.1, 0.9)
    assert [table.low.item(), table.high.item()] == approx([low, 274], abs=0.06)
    assert "extra risk" in said(table)
    assert np.isnan(table.dose.item()) == ("is a step" in said(table)) == (y[2] < y[0])


def test_a_line_has_the_extra_risk_of_bmds_and_no_negative_dose():
    model = fit("y / n ~ dose", assay([3, 4, 7, 39]))
    extra = model.effective_dose(0.1, 0.9, risk="extra")
    assert extra.iloc[0, :2].tolist() == approx([68.7, 55.4], abs=0.06)
    total = model.effective_dose([0.1, 0.05], 0.9)
    assert total.iloc[0, :2].tolist() == approx([31.0, 0], abs=0.06) and "total risk" in said(total)
    assert total.iloc[1].isna().all() and "only a negative dose" in said(total)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # An older SciPy's SLSQP.
@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("term", ["log(dose)", "sqrt(dose)"])
def test_limits_cost_the_cutoff_in_a_direct_fit(term, risk):
    model = fit(f"y / n ~ {term}", LONG, background=True, lapse=True)
    dose, low, high = model.effective_dose(0.3, 0.9, risk=risk).iloc[0]

    def risks(b, doses):
        with np.errstate(divide="ignore"):
            x = np.log(doses) if term == "log(dose)" else np.sqrt(doses)
        return b[2] + (1 - b[2] - b[3]) * special.expit(b[0] + b[1] * x)

    def least(dose):
        return optimize.minimize(
            lambda b: -2 * stats.binom.logpmf(LONG.y, LONG.n, risks(b, LONG.dose)).sum(),
            [*model.coefficients("wald").estimate, 0.03, 0.08],
            method="SLSQP",
            bounds=[(-30, 5), (0.1, 20), (1e-9, 0.29), (1e-9, 0.4)],
            constraints={
                "type": "eq",
                "fun": lambda b: RISKS[risk](*risks(b, np.array([dose, 0.0]))) - 0.3,
            },
            tol=1e-10,
        ).fun

    assert RISKS[risk](*model.predict({"dose": [dose, 0]})) == approx(0.3)
    assert [least(low) - least(dose), least(high) - least(dose)] == approx([CUTOFF] * 2, abs=2e-3)


def test_a_flat_assay_has_a_lower_limit_from_curves_that_rise():
    data = assay([3, 4, 4, 6])
    table = fit("y / n ~ log(dose)", data, background=True).effective_dose(0.1, 0.9)
    slopes, c = np.geomspace(1e-3, 50, 400)[:, None, None], np.linspace(0.01, 0.2, 400)[:, None]

    def least(dose):
        odds = (data.dose.to_numpy() / dose) ** slopes / 9
        return -2 * stats.binom.logpmf(data.y, 50, (c + odds) / (1 + odds)).sum(axis=2).max()

    assert least(table.low.item()) - least(table.dose.item()) == approx(CUTOFF, abs=0.01)
    assert table.high.item() == np.inf and "no effect" in said(table)


def test_a_risk_that_the_floor_or_ceiling_may_rule_out():
    model = fit("y / n ~ log(dose)", LONG, background=True, lapse=True)
    table = model.effective_dose([0.02, 0.11, 0.9, 0.99], risk="total")
    assert table.iloc[[0, 3]].isna().all(axis=None) and "floor or ceiling" in said(table)
    assert (table.low[0.11], table.high[0.9]) == (0, np.inf)


@pytest.mark.parametrize("risk", RISKS)
def test_imputed_copies_take_the_band_of_the_risk(risk):
    """On ample data that is as wide as the profile, if it has the errors of the rates."""
    for term, rate in ("log(dose)", True), ("sqrt(dose)", None):
        formula, options = f"y / n ~ {term}", {"background": rate, "lapse": rate}
        expected = 1e5 * fit(formula, LONG, **options).predict()
        data = LONG.assign(y=expected.round(), n=10**5)
        nudged = data.assign(dose=data.dose * (1 + 1e-9))
        profile, band = (
            fit(formula, rows, **options).effective_dose(0.3, risk=risk).iloc[0]
            for rows in (data, [data, nudged])
        )
        assert band.high - band.low == approx(profile.high - profile.low, rel=0.005)


def test_the_default_with_a_lapse_says_what_it_means():
    model = fit("y / n ~ log(dose)", LONG, background=0.1, lapse=0.2)
    table = model.effective_dose(0.5)
    assert "from 0.1 to 0.8, and means a total risk of 0.45" in said(table)
    assert table.to_numpy() == approx(model.effective_dose(0.45, risk="total").to_numpy())


def test_refusals():
    model = fit("y / n ~ dose", LONG.assign(dose=LONG.dose - 1))
    with pytest.raises(InputError, match="has negative values"):
        model.effective_dose(0.1, risk="extra")
    with pytest.raises(InputError, match="risk"):
        model.effective_dose(0.1, risk="relative")
    falling = fit("I(n - y) / n ~ log(dose)", LONG[1:]).effective_dose(0.1, risk="extra")
    assert falling.isna().all(axis=None) and "never reaches" in said(falling)
