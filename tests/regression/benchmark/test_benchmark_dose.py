"""The benchmark dose, against BMDS and direct fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from logitgof import DevianceTest, InfeasibleTestError, InputError, benchmark_dose, fit

FORMULA = "y / n ~ dose"
ASSAY = pd.DataFrame({"dose": [0, 10, 30, 100, 200], "y": [2, 4, 9, 27, 44], "n": 50})
# The BMD, BMDL, BMDU and AIC of the EPA's BMDS 25.2.
BMDS = {
    "logistic": [36.8, 30.64, 44.08, 204.48],
    "probit": [34.55, 29.18, 40.96, 204.19],
    "log-logistic": [28.24, 15.79, 50.5, 205.02],
    "log-probit": [28.72, 16.32, 48.64, 205.22],
    "weibull": [23.71, 13.22, 40.51, 203.65],
    "quantal-linear": [12.72, 10.42, 15.77, 205.04],
    "gamma": [24.33, 12.99, 43.18, 203.89],
    "multistage-2": [21.3, 12.77, 39.38, 203.50],
    "multistage-3": [21.3, 12.41, 39.38, 203.50],
}


def test_each_curve_equals_bmds():
    table = benchmark_dose(FORMULA, ASSAY).to_frame()
    assert list(table.index) == list(BMDS)
    assert table.iloc[:, :4].to_numpy() == approx(np.array([*BMDS.values()]), rel=2e-3)


def test_the_limits_are_those_of_the_best_curve_at_each_dose():
    def least(dose):
        def deviance(b):
            p = 1 - (1 - b[0]) * 0.9 ** ((ASSAY.dose / dose) ** b[1])
            return -2 * stats.binom.logpmf(ASSAY.y, 50, p).sum()

        return optimize.minimize(deviance, [0.05, 1], bounds=[(1e-3, 0.5), (1, 1.8)], tol=1e-12).fun

    # The Weibull curves hold the linear one, so their envelope is the Weibull's own profile.
    dose = benchmark_dose(FORMULA, ASSAY, level=0.9, curves=["quantal-linear", "weibull"])
    costs = [least(limit) - least(dose.estimate) for limit in (dose.low, dose.high)]
    assert costs == approx([stats.chi2.ppf(0.8, 1)] * 2, abs=0.005)


def test_a_curve_that_fits_worse_widens_the_limits_by_less_than_its_own():
    dose = benchmark_dose(FORMULA, ASSAY, curves=["quantal-linear", "weibull"])
    table = dose.to_frame()
    assert table.low["quantal-linear"] < dose.low == approx(table.low["weibull"], rel=1e-3)


@pytest.mark.parametrize("risk", ["extra", "added"])
def test_one_curve_equals_its_effective_dose(risk):
    dose = benchmark_dose(FORMULA, ASSAY, response=0.05, risk=risk, curves="probit")
    wanted = fit(FORMULA, ASSAY, link="probit").effective_dose(0.05, 0.9, risk=risk).iloc[0]
    assert [dose.estimate, dose.low, dose.high] == approx(wanted.tolist(), rel=1e-3)


@pytest.mark.parametrize(("curve", "link"), [("logistic", "logit"), ("probit", "probit")])
def test_a_steep_line_far_from_zero_is_fitted_whole(curve, link):
    data = pd.DataFrame({"dose": [0, 80, 90, 100, 110, 120], "y": [0, 1, 8, 25, 42, 49], "n": 50})
    data["dose"] += 40 * (data.dose > 0)
    dose = benchmark_dose(FORMULA, data, curves=curve)
    wanted = fit(FORMULA, data, link=link).effective_dose(0.1, 0.9, risk="extra").iloc[0]
    assert [dose.estimate, dose.low, dose.high] == approx(wanted.tolist(), rel=1e-3)


def test_a_curves_pvalue_is_that_of_its_deviance():
    data = ASSAY.assign(y=[1, 3, 11, 27, 44])
    pvalue = benchmark_dose(FORMULA, data, curves="logistic").to_frame().pvalue.item()
    wanted = DevianceTest.from_formula(FORMULA, data).bootstrap(9999, rng=0).pvalue
    assert 0.005 < wanted < 0.1 and pvalue == approx(wanted, abs=3 * np.sqrt(wanted / 999))


def test_a_dispersion_widens_the_limits_as_in_a_fitted_model():
    rng, doses = np.random.default_rng(0), np.repeat([0, 10, 30, 100], 12)
    p = stats.logistic.cdf(-2.5 + 0.03 * doses)
    data = pd.DataFrame({"dose": doses, "n": rng.integers(5, 16, 48)})
    data["y"] = rng.binomial(data.n, rng.beta(4 * p, 4 * (1 - p)))
    for dispersion, tolerance in ("pearson", 1e-3), ("williams", 0.01):
        dose = benchmark_dose(FORMULA, data, dispersion=dispersion, curves="logistic")
        wanted = fit(FORMULA, data, dispersion=dispersion).effective_dose(0.1, 0.9, risk="extra")
        assert [dose.estimate, dose.low, dose.high] == approx([*wanted.iloc[0]], rel=tolerance)
    shares = data.groupby("dose").y.transform("sum") / data.groupby("dose").n.transform("sum")
    within = np.sum((data.y - data.n * shares) ** 2 / (data.n * shares * (1 - shares))) / 44
    lack_of_fit = fit(FORMULA, data).aic - fit("y / n ~ factor(dose)", data).aic + 4
    table = benchmark_dose(FORMULA, data, dispersion="pearson", curves="logistic").to_frame()
    assert table.pvalue.item() == approx(stats.f.sf(lack_of_fit / 2 / within, 2, 44), rel=1e-3)


def test_rows_of_animals_in_any_order_and_unit_give_the_same_dose():
    rows = ASSAY.loc[ASSAY.index.repeat(50)]
    rows = rows.assign(ill=rows.groupby("dose").cumcount() < rows.y, dose=rows.dose / 1e6)[::-1]
    dose = pickle.loads(pickle.dumps(benchmark_dose("ill ~ dose", rows)))
    assert 1e6 * dose.low == approx(benchmark_dose(FORMULA, ASSAY).low, rel=1e-3)


@pytest.mark.parametrize(
    ("y", "opening"),
    [
        ([9, 7, 6, 4, 2], "does not rise"),
        ([4, 3, 5, 4, 6], "not significant"),
        ([1, 4, 30, 12, 45], "Every curve is rejected"),
    ],
)
def test_the_summary_opens_with_what_is_wrong(y, opening):
    dose = benchmark_dose(FORMULA, ASSAY.assign(y=y))
    assert opening in " ".join(str(dose.summary()).splitlines()[1:3])
    assert np.isnan(dose.estimate) == (opening == "does not rise")


def test_the_plot_has_the_data_the_curves_and_the_limits():
    dose = benchmark_dose(FORMULA, ASSAY)
    labels = dose.plot().get_legend_handles_labels()[1]
    assert {"other curves", "observed, 95% interval", f"BMD {dose.estimate:.3g}"} < {*labels}
    assert f"BMDL {dose.low:.3g} to BMDU {dose.high:.3g}" in labels


@pytest.mark.parametrize(
    ("formula", "data", "options", "cause"),
    [
        (FORMULA, ASSAY[:2], {}, "too few"),
        (FORMULA, ASSAY.assign(dose=ASSAY.dose - 1), {}, "negative value"),
        ("y / n ~ log(dose + 1)", ASSAY, {}, "dose alone"),
        ("y / n ~ I(sqrt(dose))", ASSAY, {}, "dose alone"),
        (FORMULA, ASSAY.assign(dose=[*"abcde"]), {}, "holds text"),
        (FORMULA, ASSAY, {"curves": 3}, "weibull"),
        (FORMULA, ASSAY, {"curves": "hill"}, "weibull"),
        (FORMULA, ASSAY, {"risk": "total"}, "added"),
        (FORMULA, ASSAY, {"level": 0.4}, "one-sided"),
    ],
)
def test_refusals(formula, data, options, cause):
    with pytest.raises((InputError, InfeasibleTestError), match=cause):
        benchmark_dose(formula, data, **options)
