import pickle

import numpy as np
import pytest
from pytest import approx

from logitgof import DevianceTest, InfeasibleTestError, InputError, PearsonTest, goodness_of_fit
from tests.support import LINKS, doses, glm, public, reference


def seeds():
    return goodness_of_fit("cbind(y, n - y) ~ seed * root", public("aod::orob2"))


def test_the_quasi_binomial_fit_against_r():
    wanted, report = reference("public_models.json")["quasibinomial"], seeds()
    fit = report.to_statsmodels("pearson")
    found = np.column_stack([fit.params, fit.bse, fit.tvalues, fit.pvalues])
    assert report.dispersion == approx(wanted["dispersion"], rel=1e-6)
    assert found == approx(np.array(wanted["coefficients"]), rel=1e-6)


def test_williams_fit_against_dispmod():
    fit = seeds().to_statsmodels(dispersion="williams")
    assert fit.rho == approx(0.024938, abs=5e-7) and fit.pearson_chi2 == approx(fit.df_resid)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("by_statsmodels", [False, True])
def test_the_fit_and_its_predictions_are_statsmodels_own(link, by_statsmodels):
    formula, data = "y + I(n - y) ~ np.log(x) + center(z) + k", doses()
    wanted, new = glm(formula, data, link), data.tail(3).assign(x=2.5)
    test = DevianceTest.from_formula(formula, data, link=link)
    fit = (DevianceTest(wanted) if by_statsmodels else test).to_statsmodels()
    assert list(fit.params.index) == list(wanted.params.index) and "center(z)" in str(fit.summary())
    assert fit.conf_int().to_numpy() == approx(wanted.conf_int().to_numpy(), rel=1e-4)
    assert fit.predict(new).tolist() == approx(wanted.predict(new).tolist(), rel=1e-5)
    assert DevianceTest(fit).pvalue == approx(test.pvalue, rel=1e-5)


def test_pooled_rows_come_back_as_rows():
    data = public("MASS::birthwt")
    fit = PearsonTest.from_formula("low ~ smoke + factor(race)", data).to_statsmodels()
    assert fit.nobs == len(data) and fit.aic == approx(glm("low ~ smoke + C(race)", data).aic)


def test_new_rows_keep_the_bases_and_offset_of_the_fit():
    data = doses()
    test = DevianceTest.from_formula("y / n ~ poly(x, 2) + k + offset(z / 10)", data)
    fit = pickle.loads(pickle.dumps(test.to_statsmodels()))
    assert fit.predict(data[4:6]).tolist() == approx(test.fitted[4:6])
    assert fit.get_prediction(data[4:6]).predicted_mean == approx(test.fitted[4:6])
    with pytest.raises(InputError, match="new level 'd'"):
        fit.predict(data.assign(k="d"))


def test_dispersions_that_cannot_be_had():
    test = PearsonTest.from_formula("low ~ lwt + age", public("MASS::birthwt"), aggregate=False)
    with pytest.raises(InputError, match="'pearson', 'williams'"):
        test.to_statsmodels("quasi")
    with pytest.raises(InfeasibleTestError, match="one trial"):
        test.to_statsmodels("williams")
