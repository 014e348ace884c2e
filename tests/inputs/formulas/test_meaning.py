import numpy as np
import pandas as pd
import pytest
from pytest import approx

from logitgof import DevianceTest, InputError, KruskalWallisTest, goodness_of_fit
from tests.support import binomial, doses, glm, noted, ungrouped

D = DevianceTest.from_formula


def same_model(test, terms, data, link="logit"):
    fit = glm(f"y + I(n - y) ~ {terms}", data, link)
    return (test.statistic, test.df) == approx((fit.deviance, fit.df_resid))


@pytest.mark.parametrize(
    ("terms", "in_python"),
    [
        ("x * .", "x * (z + g)"),
        ("I((x > 3) == T) + I(z < Inf & F)", "I(x > 3)"),
        ("log(base = 2, x)", "np.log(x)"),
        ("cut(x, breaks = c(0, 4, Inf))", "I(x > 4)"),
        ("poly(x, degree = 2)", "x + I(x ** 2)"),
    ],
)
def test_r_spellings(terms, in_python):
    assert same_model(D(f"y / n ~ {terms}", doses().drop(columns="k")), in_python, doses())


@pytest.mark.parametrize("subset", ["x > 0", np.arange(10) > 0, (doses().x > 1)[::-1]])
def test_a_subset_may_exclude_an_undefined_row(subset):
    data = doses().assign(x=doses().x - 1)
    assert same_model(D("y / n ~ log(x)", data, subset=subset), "np.log(x)", data[1:])


def test_family():
    assert same_model(D("y / n ~ x", doses(), family="binomial"), "x", doses())
    assert same_model(D("y / n ~ x", doses(), family=binomial("probit")), "x", doses(), "probit")
    assert same_model(goodness_of_fit("y / n ~ x", doses()).tests["deviance"], "x", doses())
    with pytest.raises(InputError, match="Give one of them"):
        D("y / n ~ x", doses(), family=binomial("probit"), link="logit")


@pytest.mark.parametrize(
    ("build", "formula", "cause"),
    [
        (D, "y / n ~ x + (1 | g)", "mixed model"),
        (D, "y / n ~ s(x)", "smooths are not supported"),
        (KruskalWallisTest.from_formula, "x ~ g + (1 | k)", "Random effects"),
        (D, "y / n ~ lag(x)", "ifelse.*pmax.*relevel"),
        (D, "y / n ~ log(x - 1)", "must be finite"),
    ],
)
def test_what_is_not_supported(build, formula, cause):
    with pytest.raises(InputError, match=cause):
        build(formula, doses())


@pytest.mark.parametrize(
    ("terms", "deviance", "df"),
    [
        ('x + k.map({"a": 0, "b": 1, "c": 5})', 6.596, 7),
        ('x + k.map({"a": "u", "b": "v"})', 3.543, 4),
        ("x + I(x * s.z)", 5.298, 7),
        ('x + I(g == "high ")', 0.471, 7),
        ("I((x > 3).astype(int))", 26.590, 8),
        ("I((x > 3).astype(int) & (z > 0).astype(int))", 26.590, 8),
        ("log_offset(x)", 8.249, 8),
    ],
)
def test_terms_see_the_users_own_columns(terms, deviance, df):
    def log_offset(x):
        return np.log(x + 1)

    s = doses().replace({"g": {"b": "high "}}).sort_values("z")
    test = D(f"y / n ~ {terms}", s)
    assert (test.statistic, test.df) == approx((deviance, df), abs=5e-4)
    assert noted(test, "Dropped 3 rows") == (df == 4)


def test_unmapped_labels_of_a_response_are_dropped():
    rows = ungrouped(doses())
    rows["answer"] = np.where(rows.index % 9 == 0, "?", np.where(rows.hit, "yes", "no"))
    test = D('answer.map({"no": 0, "yes": 1}) ~ x', rows)
    assert test.statistic == approx(D("hit ~ x", rows[rows.answer != "?"]).statistic)
    assert noted(test, "Dropped 23 rows")


def test_a_row_outside_every_interval_is_dropped_from_the_groups():
    test = KruskalWallisTest.from_formula("y ~ pd.cut(x, [1, 5, 12])", doses())
    assert test.statistic == approx(KruskalWallisTest(doses().y[1:5], doses().y[5:]).statistic)
    assert noted(test, "Dropped 1 row")


def test_a_level_of_the_index_comes_before_the_callers_variable():
    dose = pd.Series(np.arange(10.0) ** 2)
    table = doses().rename(columns={"x": "dose"}).groupby("dose")[["y", "n"]].sum()
    assert len(dose) == len(table) and same_model(D("y / n ~ dose", table), "x", doses())
