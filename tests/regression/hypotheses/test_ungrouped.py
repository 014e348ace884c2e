import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import special, stats

from logitgof import (
    GoodnessOfFit,
    HosmerLemeshowTest,
    InfeasibleTestError,
    PearsonTest,
    StukelTest,
    SumOfSquaresTest,
    goodness_of_fit,
)
from tests.support import beetles, esophageal, glm, mice, reference, ungrouped, with_intercept

KINDS = [PearsonTest, HosmerLemeshowTest, SumOfSquaresTest, StukelTest]
GRADES = sm.datasets.spector.load_pandas().data


@pytest.mark.parametrize("case", reference("from_r.json")["regression"], ids=lambda c: c["data"])
@pytest.mark.usefixtures("without_bootstrap")
def test_against_r(case):
    data = getattr(sm.datasets, case["data"]).load_pandas().data
    rows = PearsonTest.from_formula(case["formula"], data, link=case["link"], aggregate=False)
    pooled = PearsonTest.from_formula(case["formula"], data, link=case["link"])
    assert rows.params.tolist() == approx(case["params"], rel=1e-6)
    assert rows.statistic == approx(case["pearson"], rel=1e-6)
    for fit in rows, pooled:
        for name, kind in ("stukel", StukelTest), ("hosmer_lemeshow", HosmerLemeshowTest):
            test, wanted = kind(fit), case[name]
            assert (test.statistic, test.df) == approx(
                (wanted["statistic"], wanted["df"]), rel=1e-6
            )
            assert test.to_frame().pvalue["chi2"] == approx(wanted["pvalue"], abs=1e-6)
        if wanted := case.get("sum_of_squares"):
            test = SumOfSquaresTest(fit)
            assert (test.z, test.to_frame().pvalue["normal"]) == approx(
                (wanted["z"], wanted["pvalue"]), rel=1e-6
            )
            assert test.statistic == abs(test.z)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(5))
def test_row_order_and_grouping_do_not_matter(kind, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=15), "n": rng.integers(1, 25, 15)})
    table["y"] = rng.binomial(table.n, special.expit(table.x))
    rows = ungrouped(table).sample(frac=1, random_state=seed)
    tests = [kind(glm("hit ~ x", rows)), kind.from_formula("y / n ~ x", table[::-1])]
    if kind is not PearsonTest:
        tests.append(kind.from_formula("hit ~ x", rows, aggregate=False))
    for test in tests:
        assert tuple(test.result()) == approx(tuple(kind.from_formula("y / n ~ x", table).result()))


@pytest.mark.parametrize("seed", range(30))
def test_bins_follow_quantiles_over_trials_and_keep_ties_whole(seed):
    rng, bins = np.random.default_rng(seed), 4 + seed % 8
    x, n = np.arange(12.0), rng.choice([2, 3, 10, 30], 12)
    y = rng.binomial(n, special.expit(x / 4 - 1.5))
    test = HosmerLemeshowTest.from_arrays(y, n, with_intercept(x), bins=bins)
    each = np.repeat(np.argsort(np.argsort(test.fitted)), n)
    cuts = np.unique(np.quantile(each, np.arange(bins + 1) / bins).round(9))
    sizes = pd.Series(pd.cut(each, cuts, include_lowest=True)).value_counts(sort=False)
    assert test.table.trials.tolist() == sizes[sizes > 0].tolist()
    assert test.df == len(test.table) - 2
    assert test.table.expected.sum() == approx(y.sum())


def test_osius_rojek_by_weighted_regression():
    test = esophageal(PearsonTest)
    n, p = test.trials, test.fitted
    variance = n * p * (1 - p)
    spread = sm.WLS((1 - 2 * p) / variance, test.design, variance).fit().ssr
    z = (test.statistic - 88) / np.sqrt(2 * np.sum(1 - 1 / n) + spread)
    assert test.to_frame().pvalue["osius-rojek"] == approx(stats.norm.sf(z))


def test_pearson_falls_back_to_the_bootstrap_where_its_cumulants_fail():
    test = beetles(PearsonTest, link="cloglog")
    assert test.method == "bootstrap"
    assert np.isnan(test.to_frame().pvalue["conditional"])
    assert any("conditional approximation fails" in note for note in test.notes)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_two_fitted_values_admit_no_test(kind):
    with pytest.raises(InfeasibleTestError, match="DevianceTest"):
        kind.from_arrays([2, 4, 5, 9], 12, with_intercept([0, 0, 1, 1]))


@pytest.mark.parametrize("kind", KINDS)
def test_the_bootstrap_agrees_in_a_large_sample(kind):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 400)
    test = kind.from_arrays(rng.binomial(1, special.expit(x)), 1, with_intercept(x))
    assert test.bootstrap(3000, rng=1).pvalue == approx(test.pvalue, abs=0.04)


def test_the_report_says_what_it_left_out():
    report = goodness_of_fit(glm("GRADE ~ GPA + TUCE + PSI", GRADES))
    assert list(report.omitted) == ["deviance"]
    assert report.tests["stukel"].to_frame().pvalue["chi2"] == approx(0.9695213620788)
    assert "Deviance is left out. Most groups have one trial" in str(report.summary())
    assert "bootstrap" in str(report.summary(50, rng=0))
    grouped = mice(GoodnessOfFit)
    assert list(grouped.omitted) == ["hosmer-lemeshow"]
    assert grouped.tests["deviance"].pvalue == mice().pvalue


def test_the_report_finds_a_missing_square():
    rng = np.random.default_rng(0)
    x = rng.uniform(-3, 3, 2000)
    y = rng.binomial(1, special.expit(x + 0.4 * x * x - 1))
    assert (GoodnessOfFit.from_arrays(y, 1, with_intercept(x)).to_frame().pvalue < 0.01).sum() >= 3


@pytest.mark.usefixtures("short_bootstraps")
def test_awkward_rows_give_pvalues_or_reasons():
    rng, count = np.random.default_rng(0), 0
    for _ in range(50):
        size = rng.integers(6, 40)
        X = with_intercept(rng.normal(size=size).round(rng.integers(3)), rng.random(size) < 0.2)
        y = rng.binomial(1, special.expit(X @ rng.normal(0, 1.5, 3)))
        try:
            report = GoodnessOfFit.from_arrays(y, 1, X)
        except InfeasibleTestError:
            continue
        assert all(0 < test.pvalue <= 1 for test in report.tests.values())
        assert len(report.tests) + len(report.omitted) == 6
        assert len(report.to_frame().pvalue) == len(report.tests)
        count += 1
    assert count > 30
