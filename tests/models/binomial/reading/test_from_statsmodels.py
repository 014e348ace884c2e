import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx

from logitgof import DevianceTest, InfeasibleTestError, InputError, datasets
from tests.support import LINKS, array_glm, binomial, glm, ignoring, ungrouped, with_intercept

SMALL = pd.DataFrame({"x": [2, 3, 5, 6], "y": [2, 1, 3, 4], "n": 5})
ROWS = ungrouped(SMALL)
TALLY = ROWS.groupby(["x", "hit"]).size().reset_index(name="count")
PAIR = "y + I(n - y) ~ x"
BEETLES = datasets.load("beetles").rename(columns={"log_dose": "x", "killed": "y", "beetles": "n"})
SPELLINGS = {
    "two columns": lambda: glm(PAIR, SMALL),
    "var_weights": lambda: glm("I(y / n) ~ x", SMALL, var_weights=SMALL.n),
    "freq_weights": lambda: glm("I(y / n) ~ x", SMALL, freq_weights=SMALL.n),
    "rows": lambda: glm("hit ~ x", ROWS),
    "labels": lambda: glm("hit ~ x", ROWS.assign(hit=ROWS.hit.map({0: "no", 1: "yes"}))),
    "Logit": lambda: smf.logit("hit ~ x", ROWS).fit(disp=False),
    "Logit on arrays": lambda: sm.Logit(ROWS.hit.values, with_intercept(ROWS.x)).fit(disp=False),
    "tally": lambda: glm("hit ~ x", TALLY, freq_weights=TALLY["count"]),
    "tally by var_weights": lambda: glm("hit ~ x", TALLY, var_weights=TALLY["count"]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_one_data_set_in_many_spellings(spelling):
    test = DevianceTest(SPELLINGS[spelling]())
    assert (test.statistic, test.df, test.nobs) == approx((1.276154, 2, 20), abs=1e-6)
    is_grouped = spelling in ("two columns", "var_weights", "freq_weights")
    assert any("Pooled" in note for note in test.notes) != is_grouped


def test_rows_with_trials_are_pooled_only_on_request():
    result = glm(PAIR, pd.concat([SMALL, SMALL.assign(y=[1, 3, 3, 2])]))
    assert (DevianceTest(result).statistic, DevianceTest(result).df) == approx((result.deviance, 6))
    pooled = glm(PAIR, SMALL.assign(y=[3, 4, 6, 6], n=10))
    assert DevianceTest(result, aggregate=True).statistic == approx(pooled.deviance)
    with pytest.raises(InfeasibleTestError, match="goodness_of_fit"):
        DevianceTest(glm("hit ~ x", ROWS), aggregate=False)


def test_rows_with_different_offsets_stay_apart():
    assert DevianceTest(glm("hit ~ 1", ROWS, offset=ROWS.x / 10)).df == 3


@pytest.mark.parametrize("link", LINKS)
def test_links(link):
    result = glm(PAIR, BEETLES, link)
    test = DevianceTest(result)
    assert (test.link, test.statistic) == (link, approx(result.deviance))


def test_probit_model():
    test = DevianceTest(smf.probit("hit ~ x", ROWS).fit(disp=False))
    assert test.statistic == approx(glm(PAIR, SMALL, "probit").deviance)


def test_a_family_object_used_twice():
    family = binomial()
    first = smf.glm(PAIR, SMALL, family=family).fit()
    smf.glm(PAIR, SMALL.assign(n=50), family=family).fit()
    assert DevianceTest(first).statistic == approx(1.276154, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "df"), [("0 + x", 7), ("bs(x, df=4)", 3), ("x + I(2 * x)", 6), ("1", 7)]
)
def test_designs(terms, df):
    result = glm(f"y + I(n - y) ~ {terms}", BEETLES, offset=np.linspace(0, 1, 8) ** 2)
    test = DevianceTest(result)
    assert (test.statistic, test.df) == approx((result.deviance, df))
    assert test.params.tolist() == approx(result.params.tolist(), rel=1e-5)


def test_a_raw_year_and_its_square():
    raw, centred = (
        DevianceTest(glm(PAIR + " + I(x**2)", BEETLES.assign(x=np.arange(8.0) + shift)))
        for shift in (2010, -3.5)
    )
    for name in "statistic", "adjusted_statistic", "df", "pvalue":
        assert getattr(raw, name) == approx(getattr(centred, name), rel=1e-6)


@pytest.mark.parametrize("index", [list("hgfedcba"), [3, 3, 1, 3, 0, 0, 9, 9]])
def test_missing_rows_keep_the_right_labels(index):
    data = BEETLES.set_axis(index)
    data["x"] = np.where(np.arange(8) == 2, np.nan, data.x)
    groups = DevianceTest(glm(PAIR, data)).groups
    assert groups.successes.equals(data.dropna().y.rename("successes"))


def test_a_loose_fit_is_polished():
    with ignoring(Warning):
        loose = smf.glm(PAIR, BEETLES, family=binomial()).fit(maxiter=1)
    assert loose.deviance > 11.24
    assert DevianceTest(loose).statistic == approx(11.2322311)


@pytest.mark.parametrize("link", LINKS)
def test_separated_groups_are_set_aside(link):
    data = pd.concat([SMALL.assign(g=0), SMALL.assign(g=1, y=0)], ignore_index=True)
    test, rest = DevianceTest(glm(PAIR + " + g", data, link)), DevianceTest(glm(PAIR, SMALL, link))
    assert (test.statistic, test.df, test.pvalue) == approx((rest.statistic, 2, rest.pvalue))
    assert test.groups.separated.tolist() == [False] * 4 + [True] * 4
    assert test.params.isna().tolist() == [False, False, True]
    assert any("Separation" in note for note in test.notes)


@pytest.mark.parametrize(
    ("terms", "y", "cause"), [("C(x)", SMALL.y, "saturated"), ("x", [0, 0, 5, 5], "separated")]
)
def test_no_degrees_of_freedom(terms, y, cause):
    with pytest.raises(InfeasibleTestError, match=cause):
        DevianceTest(glm(f"y + I(n - y) ~ {terms}", SMALL.assign(y=y)))


def without_data():
    result = glm(PAIR, SMALL)
    result.remove_data()
    return result


def model(**options):
    return smf.glm(PAIR, SMALL, **{"family": binomial()} | options)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: model().fit_regularized(alpha=0.1), "penalised"),
        (lambda: model().fit_regularized(alpha=0.1, L1_wt=0), "penalised"),
        (lambda: model().fit_regularized(alpha=0.01, refit=True), "penalised"),
        (lambda: smf.logit("hit ~ x", ROWS).fit_regularized(alpha=1, disp=False), "penalised"),
        (lambda: model().fit_constrained("x = 0.1"), "constraints"),
        (lambda: model().fit(scale="X2"), "scale"),
        (lambda: glm(PAIR, SMALL.assign(y=SMALL.y + 0.5)), "whole number"),
        (lambda: glm("I(y / n) ~ x", SMALL), "whole number"),
        (lambda: glm("hit ~ x", ROWS, freq_weights=np.full(20, 1.3)), "survey"),
        (lambda: glm("y / n ~ x", SMALL), "not what it says"),
        (lambda: glm("y + (n - y) ~ x", SMALL), "not what it says"),
        (lambda: model(family=sm.families.Binomial(sm.families.links.Log())).fit(), "link Log"),
        (without_data, "remove_data"),
        (lambda: smf.glm("y ~ x", SMALL, family=sm.families.Poisson()).fit(), "Poisson"),
        (lambda: smf.ols("y ~ x", SMALL).fit(), "OLS"),
        (model, "not been fitted"),
        (lambda: SMALL, "DataFrame"),
        (lambda: None, "NoneType"),
    ],
)
def test_unsuitable_fits_name_the_cause(build, cause):
    with ignoring(Warning):
        given = build()
    with pytest.raises(InputError, match=cause):
        DevianceTest(given)


def test_the_callers_arrays_are_neither_changed_nor_shared():
    X = with_intercept(SMALL.x)
    result = array_glm(SMALL.y.values, 5, X)
    test, params = DevianceTest(result), result.params.copy()
    test.summary(20)
    assert (result.params == params).all() and X.flags.writeable
    X[:] = 0
    assert test.design[0].tolist() == [1, 2]
