import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from logitgof import InfeasibleTestError, InputError, LikelihoodRatioTest, drop1
from logitgof.models.binomial.laws._bartlett import cordeiro_term
from tests.support import doses, glm, public


def test_rs_f_tests():
    fit = glm("y + I(n - y) ~ x + k", doses())
    table = drop1(fit, test="F").loc[["x", "k"]]
    assert table.statistic.tolist() == approx([58.921, 0.17947], rel=1e-4)
    assert table.pvalue.tolist() == approx([0.000256, 0.8400], rel=2e-3)
    result = LikelihoodRatioTest(glm("y + I(n - y) ~ x", doses()), fit, method="f").result()
    assert (*result, *result.df) == approx((0.18026, 0.8394, 2, 6), rel=1e-4)


def test_rs_other_tests_and_scope():
    data, formula = doses(), "y + I(n - y) ~ x + g + z"
    table = drop1(formula, data, test="Chisq", scope="~ z + x")
    assert list(table.index) == ["x", "z"]
    assert table.pvalue.tolist() == approx(stats.chi2.sf(table.statistic, 1))
    smaller = glm("y + I(n - y) ~ x + g", data)
    rao = np.ravel(smaller.score_test(exog_extra=data[["z"]].to_numpy(), observed=False)[0])
    assert drop1(formula, data, test="Rao", scope=["z"]).statistic.tolist() == approx(rao)
    with pytest.raises(InputError, match="not a term"):
        drop1(formula, data, scope="k")
    with pytest.raises(InputError, match="'scope'"):
        drop1(smaller, scop="x")


def test_a_bootstrap_past_the_budget_is_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=5000), "g": np.arange(5000) % 120})
    with pytest.raises(InfeasibleTestError, match="past the budget"):
        drop1("y ~ x + C(g)", data.assign(y=rng.random(5000) < 0.5), method="bootstrap")


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_the_quick_bartlett_divisor_is_the_difference_of_two_terms(link):
    formulas = "low ~ age + lwt", "low ~ age + lwt + factor(race) + smoke"
    test = LikelihoodRatioTest.from_formula(*formulas, public("MASS::birthwt"), link=link)
    smaller, larger = test._subject.fits, test._subject._widened
    assert test.bartlett_divisor == approx(
        1 + (cordeiro_term(larger) - cordeiro_term(smaller))[0] / 3
    )


def test_a_shifted_covariate_does_not_pass_for_the_intercept():
    with pytest.raises(InputError, match="not nested"):
        LikelihoodRatioTest.from_formula("y / n ~ t", "y / n ~ z + g", doses().eval("t = x + 1e9"))
