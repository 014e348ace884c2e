"""What `fit` gives, for every model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, special, stats

import logitgof
from logitgof import FittedModel, InfeasibleTestError, InputError, datasets, fit, goodness_of_fit
from tests.models.cases import DATA, FITS, IN_SETS, REGRESSIONS, report_on
from tests.support import glm

every_regression = pytest.mark.parametrize("name", REGRESSIONS)
SEPARATED = {"dose": [1, 2, 3, 4, 5, 6], "ill": [0, 0, 0, 1, 1, 1]}


def evaluated(text, rows, result="p"):
    found = []
    for row in rows.to_dict("records"):
        exec(text, row)
        found.append(row[result])
    return np.array(found)


@every_regression
def test_a_report_and_fit_give_one_model_that_every_function_takes(name):
    report, model = report_on(name), REGRESSIONS[name].fit()
    assert type(model) is type(report.model) is FittedModel
    assert (model.aic, model.formula) == (approx(report.aic), report.model.formula)
    table, covariance = model.coefficients(), model.cov_params()
    pd.testing.assert_frame_equal(table, logitgof.coefficients(model))
    pd.testing.assert_frame_equal(table, report.coefficients())
    assert covariance.index.equals(table.index) and covariance.columns.equals(table.index)
    assert np.sqrt(np.diag(covariance)) == approx(table.std_error.to_numpy())
    assert goodness_of_fit(model).pvalue == report.pvalue
    summary = model.summary()
    for text in summary.as_text(), summary.as_html(), summary.as_latex():
        assert f"{table.high.iloc[-1]:.3f}" in text and "Based on 600 rows" in text


@every_regression
def test_intervals_are_those_of_the_delta_method(name):
    model, new = REGRESSIONS[name].fit(), DATA[6:12]
    table = model.predict(new, interval=True, level=0.9, random_effects=False)
    plain = np.ravel(model.predict(new, random_effects=False))
    assert table.estimate.to_numpy() == approx(plain)
    assert ((table.low < table.estimate) & (table.estimate < table.high)).all()
    assert list(table.columns) == ["outcome"] * (len(table) > 6) + ["estimate", "low", "high"]
    if name in ("binomial", "mixed"):
        design = np.column_stack([np.ones(6), np.log(new.x), new.z])
        errors = np.sqrt(np.diag(design @ model.cov_params().to_numpy() @ design.T))
        wanted = special.logit(plain) + stats.norm.ppf(0.95) * errors
        assert table.high.to_numpy() == approx(special.expit(wanted))


def test_intervals_of_several_outcomes_and_of_sets_match_numerical_derivatives():
    new = DATA[6:12]
    design = np.column_stack([np.ones(6), np.log(new.x), new.z])
    curves = {
        "multinomial": lambda b: special.softmax(design @ np.r_[0, 0, 0, b].reshape(3, 3).T, 1),
        "ordinal": lambda b: np.diff(
            special.expit(b[2:] - (design[:, 1:] @ b[:2])[:, None]), prepend=0, append=1
        ),
        "matched": lambda b: special.softmax(design[:, 1:] @ b),
    }
    for name, curve in curves.items():
        model = REGRESSIONS[name].fit()
        b = model.coefficients().estimate.to_numpy()
        table = model.predict(new.drop(columns="y"), interval=True)
        moves = [
            special.logit(curve(b + h)) - special.logit(curve(b - h)) for h in 1e-6 * np.eye(len(b))
        ]
        gradient = np.reshape(moves, (len(b), -1)).T / 2e-6
        errors = np.sqrt(np.diag(gradient @ model.cov_params().to_numpy() @ gradient.T))
        wanted = special.expit(special.logit(curve(b).ravel()) - stats.norm.ppf(0.975) * errors)
        assert table.low.to_numpy() == approx(wanted, rel=1e-5)


@every_regression
def test_the_equation_runs_and_gives_the_predictions(name):
    model = REGRESSIONS[name].fit("rcs(np.log(x), 4) + scale(z) * g")
    new = DATA[6:12].assign(x=[0.001, 0.3, 1, 2, 8, 500]).drop(columns="y")
    wanted = model.predict(new, random_effects=False).to_numpy()
    if name in IN_SETS:
        odds = evaluated(model.equation(), new, "odds")
        assert odds / odds.sum() == approx(wanted)
    else:
        assert evaluated(model.equation(), new) == approx(wanted, abs=1e-8)


@pytest.mark.parametrize(
    ("terms", "link"),
    [
        ("ns(x, 3) + poly(z, 3) + offset(o)", "probit"),
        ("bs(z, 5):g + I(x > 1) + I((z - mean(z))^2)", "cloglog"),
        ("cut(z, c(-9, -1, 0.5, 9)) + factor(stratum %% 3) + pmax(x - 1, 0) - 1", "loglog"),
        ("C(g, Sum) * np.log1p(x / 10) + ifelse(z > 0, z, 0) + I(g == 'a'):z", "cauchit"),
        ("interaction(g, choice) + cr(x, df=4) + np.arcsinh(o) + I(g %in% c('a', 'c')):w", "logit"),
    ],
)
def test_the_equation_holds_through_any_term(terms, link):
    model = fit(f"y ~ {terms}", DATA, link=link)
    assert evaluated(model.equation(), DATA[:40]) == approx(
        model.predict()[:40].to_numpy(), abs=1e-7
    )


@pytest.mark.parametrize("name", FITS)
def test_a_statsmodels_fit_has_an_equation_and_can_be_stored(name):
    model = fit(FITS[name].from_formula("np.log(x) + center(z) * g"))
    wanted = model.predict(DATA[:9]).to_numpy()
    assert evaluated(model.equation(), DATA[:9]) == approx(wanted, abs=1e-7)
    assert pickle.loads(pickle.dumps(model)).predict(DATA[:9]).to_numpy() == approx(wanted)


def test_separated_data_name_the_penalty_with_which_all_works():
    plain = fit("ill ~ dose", SEPARATED)
    assert (
        "penalty='firth'" in " ".join(plain.notes) and plain.coefficients().estimate.dose == np.inf
    )
    assert plain.predict({"dose": [1, 3.5, 6]}).tolist() == approx([0, np.nan, 1], nan_ok=True)
    with pytest.raises(InfeasibleTestError, match="firth"):
        plain.equation()
    model = fit("ill ~ dose", SEPARATED, penalty="firth")
    assert "Separation" not in str(model) and model.effective_dose().dose.item() == approx(3.5)
    pd.testing.assert_frame_equal(model.coefficients(), plain.coefficients("firth"))
    assert evaluated(model.equation(), pd.DataFrame(SEPARATED)) == approx(
        model.predict().to_numpy()
    )
    with pytest.raises(InfeasibleTestError, match="without penalty="):
        goodness_of_fit(model)


@every_regression
def test_only_a_plain_logit_takes_the_penalty(name):
    if name == "binomial":
        assert REGRESSIONS[name].fit(penalty="firth").aic > report_on(name).aic
        return
    with pytest.raises(InfeasibleTestError, match="Firth"):
        REGRESSIONS[name].fit(penalty="firth")


def test_a_mixed_model_averages_over_its_slopes_and_knows_its_groups():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(100, 2))[DATA.id] * [2, 1.5]
    data = DATA.assign(y=1 * (DATA.z + u[:, 0] + u[:, 1] * DATA.z + rng.logistic(size=600) > 0))
    model = fit("y ~ z + (z | id)", data)
    (a, b) = model.coefficients().estimate
    (s, t) = model.variances.sd
    r = model.variances.iloc[1, 3]
    covariance = np.array([[s * s, r * s * t], [r * s * t, t * t]])
    sd = np.sqrt([1, 2] @ covariance @ [1, 2])
    wanted = integrate.quad(lambda v: special.expit(a + 2 * b + sd * v) * stats.norm.pdf(v), -9, 9)[
        0
    ]
    assert model.predict({"z": 2}, random_effects="average").item() == approx(wanted, abs=1e-6)

    own, p = np.column_stack([np.ones(6), data.z[:6]]), model.predict()[:6].to_numpy()
    known = np.linalg.inv(np.linalg.inv(covariance) + own.T * (p * (1 - p)) @ own)
    table = model.predict({"z": [2, 2], "id": [0, "new"]}, interval=True)
    widths = (special.logit(table.high) - special.logit(table.estimate)) / stats.norm.ppf(0.975)
    fixed = model.cov_params().to_numpy()
    assert (widths**2).tolist() == approx(
        [[1, 2] @ (fixed + one) @ [1, 2] for one in (known, covariance)], rel=1e-4
    )
    assert "1 row has a group of id that the fit has not seen" in str(table).replace("\n ", "")
    limits = model.variance_limits()
    assert ((limits.low < limits.sd) & (limits.sd < limits.high)).all()


def test_a_variance_of_zero_has_an_upper_limit():
    table = fit("y ~ np.log(x) + z + (1 | g) + g", DATA).variance_limits()
    assert (table.sd.item(), table.low.item()) == (0, 0) and table.high.item() > 0.01


def test_a_matrix_has_variables_and_can_be_stored():
    result = FITS["Logit"].from_matrix(DATA[["z", "o"]].assign(const=1.0))
    model = pickle.loads(pickle.dumps(fit(result)))
    assert model.effects("z", [0, 1]).estimate.item() == approx(np.exp(result.params.z))
    assert evaluated(model.equation(), DATA[:5]) == approx(result.predict()[:5])


def test_the_interval_of_a_probit_is_made_on_its_own_scale():
    beetles = datasets.load("beetles")
    wanted = glm("killed + I(beetles - killed) ~ log_dose", beetles, "probit").get_prediction()
    table = fit("killed / beetles ~ log_dose", beetles, link="probit").predict(interval=True)
    assert table[["low", "high"]].to_numpy() == approx(wanted.conf_int())
    with pytest.raises(InputError, match="True, False or 'average'"):
        report_on("mixed").predict(random_effects="marginal")
