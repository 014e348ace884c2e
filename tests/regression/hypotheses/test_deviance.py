import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from logitgof import ApproximationWarning, DevianceTest, InfeasibleTestError, PearsonTest, datasets
from tests.support import (
    LINKS,
    array_glm,
    beetles,
    esophageal,
    glm,
    ignoring,
    mice,
    reference,
    with_intercept,
)


def test_the_mouse_example():
    test = DevianceTest(glm("tumors + I(mice - tumors) ~ dose", datasets.load("aaf_mice")))
    assert test.params.tolist() == approx([-7.432, 7.875], abs=5e-4)
    assert (test.statistic, test.adjusted_statistic) == approx((11.450, 3.247), abs=5e-4)
    assert (test.df, test.nobs, test.method) == (6, 1030, "conditional")
    assert test.pvalue == approx(0.05712, abs=5e-6)
    assert test.result("exact").pvalue == approx(0.05748548, abs=5e-9)
    assert test.to_frame().reliable.tolist() == [False, False, True, True]
    with pytest.warns(ApproximationWarning, match="Bartlett factor is 0.284"):
        assert test.result("bartlett").statistic == test.adjusted_statistic
    assert "2 of 16 expected counts are below 1 (smallest 0.06, at dose = 0)" in test.notes[0]


@pytest.mark.parametrize("case", reference("binomial.json"), ids=lambda c: c["data"] + c["link"])
def test_reference_values(case):
    formula = f"{case['successes']} / {case['trials']} ~ {case['terms']}"
    deviance = DevianceTest.from_formula(formula, datasets.load(case["data"]), link=case["link"])
    assert deviance.bartlett_factor == approx(case["bartlett_factor"], rel=1e-6)
    for name, value in case.get("coefficients", {}).items():
        assert getattr(deviance.coefficients, name) == approx(value, rel=1e-6)
    for test, wanted in (deviance, case["deviance"]), (PearsonTest(deviance), case["pearson"]):
        law, pvalues = test._subject.conditional, test.to_frame().pvalue
        assert (test.statistic, test.df) == approx((wanted["statistic"], case["df"]), rel=1e-6)
        assert [law.mean, law.variance, law.third] == approx(wanted["cumulants"], rel=1e-6)
        assert pvalues["chi2"] == approx(wanted["chi2"], rel=1e-6)
        assert test.pvalue == approx(wanted["conditional"], rel=1e-6)


@pytest.mark.parametrize("case", reference("from_r.json")["beetles"], ids=lambda c: c["link"])
def test_groups_match_r(case):
    test = beetles(link=case["link"])
    assert test.statistic == approx(case["deviance"], rel=1e-6)
    for column in "leverage", "cooks_distance", "pearson_residual", "deviance_residual":
        assert test.groups[column].tolist() == approx(case[column], rel=1e-6, abs=1e-6)


def test_a_negative_factor_gives_no_pvalue():
    test = esophageal()
    with pytest.warns(ApproximationWarning, match="not positive"):
        assert np.isnan(test.result("bartlett").pvalue)
    with pytest.warns(ApproximationWarning, match="not positive"):
        assert np.isnan(test.bootstrap(20, adjusted=True, rng=0).pvalue)


def test_coefficients_belong_to_the_logit():
    with pytest.raises(InfeasibleTestError, match="bartlett_factor"):
        _ = beetles(link="probit").coefficients


@pytest.mark.parametrize("link", LINKS)
def test_factor_equals_cordeiros_formula_with_the_full_matrix(link):
    test = beetles(link=link)
    X, n, p, curve = test.design, test.trials, test.fitted, LINKS[link]()
    eta, V = X @ test.params.to_numpy(), p * (1 - p)
    first = curve.inverse_deriv(eta)
    second = (curve.inverse_deriv(eta + 1e-5) - curve.inverse_deriv(eta - 1e-5)) / 2e-5
    omega, slope = first**2 / V, 1 - 2 * p
    Z = X @ np.linalg.solve(X.T * n * omega @ X, X.T)
    z, F = np.diag(Z), n * first * second / V
    G = F - n * slope * first**3 / V**2
    H = n * (second * (second - 4 * omega * slope) / V + 2 * omega**2 * (slope**2 / V + 1))
    model = (
        H @ z**2 / 4 - G @ Z**3 @ (F + G) / 3 + (2 * F @ Z**3 @ F + 3 * F * z @ Z @ (F * z)) / 12
    )
    assert test.bartlett_factor == approx(1 - (np.sum((1 - V) / (6 * n * V)) - model) / 6, rel=1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_order_outcome_and_parametrisation_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    X, n = with_intercept(*rng.normal(size=(2, 14))), rng.integers(2, 30, 14)
    y, order = rng.binomial(n, special.expit(X @ rng.normal(size=3))), rng.permutation(14)
    link, mirror = [("logit", "logit"), ("probit", "probit"), ("cloglog", "loglog")][seed % 3]
    plain, *others = [
        DevianceTest.from_arrays(y, n, X, link=link),
        DevianceTest.from_arrays(y[order], n[order], X[order], link=link),
        DevianceTest.from_arrays(n - y, n, X, link=mirror),
        DevianceTest.from_arrays(y, n, X @ rng.normal(size=(3, 3)) * [1e-6, 1, 1e6], link=link),
    ]
    assert plain.statistic == approx(array_glm(y, n, X, link).deviance, rel=1e-8)
    for other in others:
        for name in "statistic", "adjusted_statistic", "pvalue":
            assert getattr(other, name) == approx(getattr(plain, name), rel=1e-6)


@pytest.mark.parametrize("kind", [DevianceTest, PearsonTest])
@pytest.mark.parametrize("link", ["logit", "cloglog"])
@pytest.mark.parametrize("trials", [10**4, 10**6, 10**9])
def test_cumulants_tend_to_those_of_chi_square(kind, link, trials):
    X = with_intercept(np.linspace(-1, 1, 8))
    y = np.random.default_rng(0).binomial(trials, LINKS[link]().inverse(X @ [-0.3, 1]))
    test = kind.from_arrays(y, trials, X, link=link)
    law = test._subject.conditional
    assert [law.mean, law.variance, law.third] == approx([6, 12, 48], rel=20 / trials + 1e-7)
    assert test.pvalue == approx(stats.chi2.sf(test.statistic, 6), abs=1e-3)


@pytest.mark.parametrize("link", LINKS)
def test_awkward_tables_give_a_pvalue_or_a_reason(link):
    rng, outcomes = np.random.default_rng(list(LINKS).index(link)), []
    for _ in range(400 if link == "logit" else 200):
        size = rng.integers(4, 12)
        columns = [rng.integers(0, 6, size), rng.random(size) < 0.4, np.arange(size) == 0]
        X, n = with_intercept(*columns[: rng.integers(1, 4)]), rng.choice([1, 2, 3, 8, 200], size)
        y = rng.binomial(n, special.expit(X @ rng.normal(0, 1.5, X.shape[1])))
        try:
            test = DevianceTest.from_arrays(y, n, X, link=link)
        except InfeasibleTestError as error:
            assert "converge" not in str(error)
            outcomes.append("refused")
            continue
        assert 0 < test.pvalue <= 1
        assert np.isfinite(test.statistic) and not np.isnan(test.adjusted_statistic)
        assert "nan" not in test.summary().as_text()
        outcomes.append("separated" if test._model.fit.kept.mean() < 1 else "plain")
    assert all(outcomes.count(kind) > 20 for kind in ("refused", "separated", "plain"))


def test_a_hopeless_fit_has_a_tiny_but_positive_pvalue():
    test = DevianceTest.from_arrays([0, 10**6, 0, 10**6], 10**6, with_intercept(np.arange(4)))
    with ignoring():
        assert all(0 < test.result(name).pvalue < 1e-300 for name in ("chi2", "conditional"))
    assert any("upper bound" in note for note in test.notes)


def test_the_conditional_pvalue_is_unchanged_by_a_group_with_leverage_one():
    plain = mice()
    X = np.block([[plain.design, np.zeros((8, 1))], [np.array([1, 0.5, 1])]])
    wider = DevianceTest.from_arrays([*plain.successes, 3], [*plain.trials, 7], X)
    assert (wider.df, wider.pvalue) == approx((6, plain.pvalue))
    assert wider.result("exact").pvalue == approx(plain.result("exact").pvalue)


def test_the_logit_summary_shows_the_bartlett_terms():
    (case,) = (c for c in reference("binomial.json") if c["data"] == "aaf_mice")
    text = str(mice().summary())
    for name, value in case["coefficients"].items():
        assert f"{name} = {value:.5g}" in text
    assert "v0" not in str(beetles(link="probit").summary())
