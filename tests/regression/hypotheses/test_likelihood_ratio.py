import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from logitgof import InputError, LikelihoodRatioTest, datasets, drop1
from tests.support import LINKS, beetles, doses, glm, ignoring, noted, public, reference

CASES = reference("public_models.json")["nested"]
every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case["data"])


@every_case
def test_against_anova(case):
    formulas = case["smaller"], case["larger"]
    test = LikelihoodRatioTest.from_formula(*formulas, public(case["data"]), link=case["link"])
    found = test.statistic, test.df, test.to_frame().pvalue["chi2"]
    assert found == approx(case["anova"], rel=1e-6) and test.method == "bartlett"


@every_case
def test_against_drop1(case):
    with ignoring():
        table = drop1(case["larger"], public(case["data"]), link=case["link"], method="chi2")
    assert sorted(table.index) == sorted(case["drop1"])
    for term, wanted in case["drop1"].items():
        assert table.loc[term, ["statistic", "df", "pvalue"]].tolist() == approx(wanted, rel=1e-6)


def test_fits_formulas_and_arrays_agree():
    data, formulas = public("MASS::birthwt"), ("low ~ smoke", "low ~ smoke + C(race)")
    small, large = glm(formulas[0], data[::-1]), glm(formulas[1], data)
    test = LikelihoodRatioTest(small, large)
    designs = large.model.exog[:, [0, 3]], large.model.exog
    assert test.statistic == approx(small.deviance - large.deviance)
    assert LikelihoodRatioTest.from_formula(*formulas, data).pvalue == approx(test.pvalue)
    assert LikelihoodRatioTest.from_arrays(data.low, 1, *designs).pvalue == approx(test.pvalue)
    assert drop1(large).pvalue["C(race)"] == approx(test.pvalue)


@pytest.mark.parametrize("link", LINKS)
def test_a_saturated_larger_model_gives_the_deviance_test(link):
    formulas = (f"killed / beetles ~ {term}" for term in ("log_dose", "factor(log_dose)"))
    with ignoring():
        test = LikelihoodRatioTest.from_formula(
            *formulas, datasets.load("beetles"), link=link, method="chi2"
        )
    deviance = beetles(link=link)
    assert (test.statistic, test.df) == approx((deviance.statistic, deviance.df))
    # D~ multiplies by 1 - x where this test divides by 1 + x.
    assert test.bartlett_divisor - 1 == approx(1 - deviance.bartlett_factor)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_the_divisor_is_the_simulated_mean(link):
    x = np.linspace(-1, 1, 12)
    data = pd.DataFrame({"x": x, "g": list("abc") * 4, "y": np.round(8 * special.expit(x - 0.5))})
    test = LikelihoodRatioTest.from_formula("y ~ x", "y ~ x * g", data, trials=8, link=link)
    mean = test.simulate(40_000, rng=1).null_distribution.mean()
    assert test.bartlett_divisor > 1.04
    assert mean / test.df == approx(test.bartlett_divisor, abs=0.02)


def test_the_correction_mends_the_level():
    pair = "Acceptance ~ GPA", "Acceptance ~ GPA + MCAT + Sex"
    test = LikelihoodRatioTest.from_formula(*pair, public("Stat2Data::MedGPA"))
    rates = test.calibration(10_000, rng=1)[0.05]
    assert rates["chi2"] > 0.06 and rates["bartlett"] == approx(0.05, abs=0.007)


def test_separation_gives_the_limit_and_the_bootstrap():
    data = {"x": np.arange(12.0), "y": [0] * 6 + [1] * 6}
    test = LikelihoodRatioTest.from_formula("y ~ 1", "y ~ x", data)
    assert test.statistic == approx(24 * np.log(2)) and noted(test, "its limit")
    assert LikelihoodRatioTest.from_formula("y ~ 1", "y ~ poly(x, 4)", data).method == "bootstrap"


def test_formulas_use_the_rows_complete_for_both():
    data, pair = doses(), ("y / n ~ x", "y / n ~ x + z")
    data.loc[2, "z"] = np.nan
    test = LikelihoodRatioTest.from_formula(*pair, data)
    assert test.result() == LikelihoodRatioTest.from_formula(*pair, data.dropna()).result()
    assert noted(test, "9 rows complete for both")


def test_overdispersion_is_noted():
    data = public("aod::orob2")
    test = LikelihoodRatioTest.from_formula("y / n ~ seed", "y / n ~ seed * root", data)
    assert noted(test, "overdispersed") and not drop1("y / n ~ seed * root", data).reliable.any()


@pytest.mark.parametrize(
    ("first", "change", "cause"),
    [
        ("y + I(n - y) ~ k", {}, "not nested"),
        ("y + I(n - y) ~ x + z + k", {}, "smaller model first"),
        ("y + I(n - y) ~ z + x", {}, "the same"),
        ("I(n - y) + y ~ x", {}, "different responses"),
        ("y + I(n - y) ~ x", {"link": "probit"}, "different links"),
        ("y + I(n - y) ~ x", {"data": doses()[1:]}, "different rows"),
        ("y + I(n - y) ~ x", {"offset": doses().z ** 2 / 50}, "the offset"),
    ],
)
def test_models_that_cannot_be_compared(first, change, cause):
    smaller = glm(first, **{"data": doses()} | change)
    with pytest.raises(InputError, match=cause):
        LikelihoodRatioTest(smaller, glm("y + I(n - y) ~ x + z", doses()))
