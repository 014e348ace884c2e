"""A fit from to_statsmodels() is the fit that was tested."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from logitgof import GoodnessOfFit, InfeasibleTestError, InputError, PearsonTest
from tests.support import HAS_MARGINS, doses, glm, ignoring, ungrouped, with_intercept


def handed(formula, data, dispersion=None, **options):
    return PearsonTest.from_formula(formula, data, **options).to_statsmodels(dispersion)


@pytest.mark.parametrize(
    ("terms", "shift"), [("t + z", 1.7e9), ("t + I(t^2) + I(t^3)", 2000), ("t * g", 1e8)]
)
def test_covariates_far_from_zero(terms, shift):
    near, far = (doses().assign(t=doses().x + origin) for origin in (0, shift))
    wanted = glm(f"y + I(n - y) ~ {terms}".replace("^", "**"), near)
    fit = handed(f"y/n ~ {terms}", far)
    assert (fit.deviance, fit.aic, fit.df_resid) == approx(
        (wanted.deviance, wanted.aic, wanted.df_resid), rel=1e-5
    )
    assert fit.predict(far).tolist() == approx(wanted.predict(near).tolist(), abs=1e-6)
    assert fit.bse.iloc[-1] == approx(wanted.bse.iloc[-1], rel=1e-5)
    for call in fit.get_prediction, fit.get_influence, fit.get_margeff, fit.wald_test_terms:
        with pytest.raises(InfeasibleTestError, match="Centre"):
            call()


def test_the_best_of_several_maxima():
    data = {"x": range(1, 7), "g": list("aaaabb"), "y": [0, 1, 5, 8, 10, 10], "n": [10] * 6}
    assert handed("y / n ~ x + g", data, link="cauchit").deviance == approx(1.776, abs=2e-3)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_what_a_result_offers(link):
    data = doses()
    fit, own = handed("y / n ~ x + k", data, link=link), glm("y + I(n - y) ~ x + k", data, link)
    for read in [
        lambda f: f.conf_int(),
        lambda f: f.get_prediction().summary_frame(),
        lambda f: f.get_prediction(data[2:5]).summary_frame(),
        lambda f: f.t_test("x + Intercept = 0").pvalue,
        lambda f: f.wald_test_terms(scalar=True).table,
        lambda f: f.get_influence().cooks_distance[0],
        *[lambda f: f.get_margeff().margeff_se] * HAS_MARGINS,
        lambda f: [f.aic, f.null_deviance, f.pearson_chi2],
    ]:
        with ignoring(Warning):
            found, wanted = (
                np.array(read(f), float) for f in (pickle.loads(pickle.dumps(fit)), own)
            )
        assert found == approx(wanted, rel=1e-5)


def test_the_quasi_binomial_scale_is_that_of_the_users_rows():
    rows = ungrouped(doses())
    fit = handed("hit ~ x", rows, "pearson")
    assert fit.scale == approx(glm("hit ~ x", rows).pearson_chi2 / 198) and fit.nobs == 200
    assert np.isfinite(handed("y / n ~ x", doses(), "pearson").get_prediction().conf_int()).all()


@pytest.mark.parametrize("written", [" + offset(z / 10)", ""])
def test_an_offset_counts_once(written):
    data = doses()
    fit = handed(f"y / n ~ x{written}", data, offset=None if written else "z / 10")
    assert fit.predict(data, offset=data.z / 10)[0] == approx(0.1435, abs=1e-4)
    assert fit.predict(fit.model.exog)[0] == approx(0.1435, abs=1e-4)
    for call in lambda: fit.predict(data, offset=data.z), lambda: fit.predict(fit.model.exog[:2]):
        with pytest.raises(InputError, match="offset"):
            call()


@pytest.mark.skipif(not HAS_MARGINS, reason="statsmodels has no marginal effects for a GLM")
@pytest.mark.parametrize("at", ["overall", "mean"])
def test_marginal_effects_are_over_trials(at):
    data = doses().assign(n=[200, *[20] * 8, 200], y=[6, 5, 4, 9, 8, 14, 11, 17, 15, 195])
    found, wanted = (
        f.get_margeff(at) for f in (handed("y / n ~ x", data), glm("hit ~ x", ungrouped(data)))
    )
    assert found.summary_frame().to_numpy() == approx(wanted.summary_frame().to_numpy(), rel=1e-5)


@pytest.mark.parametrize("term", ["as.numeric(k)", "k.cat.codes", "I(k > 'a')", "rank(z)"])
def test_new_rows_are_coded_as_the_fitted_ones(term):
    data = doses().astype({"k": pd.CategoricalDtype(list("cab"), ordered=True)})
    fit, new = handed(f"y / n ~ x + {term}", data), data.query("k == 'b'")
    for given in new.astype({"k": str}), new.astype({"k": str}).astype({"k": "category"}):
        assert fit.predict(given).tolist() == approx(fit.fittedvalues[new.index].tolist())


def test_rows_that_are_all_missing_predict_nothing():
    fit = handed("y / n ~ bs(x, 4) + k", doses())
    assert fit.predict(doses().assign(x=np.nan)).isna().all()


def test_a_recalibration_takes_probabilities():
    rng = np.random.default_rng(0)
    p = rng.uniform(0.05, 0.95, 300)
    fit = GoodnessOfFit.from_predictions(rng.binomial(1, p), p).to_statsmodels()
    new = np.array([0.1, 0.5, 0.8])
    for given in new, list(new), np.c_[1 - new, new], with_intercept(special.logit(new)):
        assert np.array(fit.predict(given)) == approx([0.048, 0.464, 0.839], abs=1e-3)
