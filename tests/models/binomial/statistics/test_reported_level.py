"""What ``"auto"`` reports: its level, its bootstrap, and the report's study of it."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

from logitgof import (
    GoodnessOfFit,
    HosmerLemeshowTest,
    InfeasibleTestError,
    PearsonTest,
    SpecificationTest,
    StukelTest,
    SumOfSquaresTest,
    goodness_of_fit,
)
from logitgof.models.binomial.replicates import _stand_in
from logitgof.models.binomial.replicates._draws import TableSampler
from tests.support import array_glm, noted, public, with_intercept

KINDS = [PearsonTest, HosmerLemeshowTest, SumOfSquaresTest, StukelTest, SpecificationTest]
KYPHOSIS = "Kyphosis ~ Age + Number + Start"


def draw(rows, slope, covariates=1, trials=1):
    rng = np.random.default_rng(rows)
    x = rng.normal(size=(covariates, rows))
    return rng.binomial(trials, special.expit(slope * x[0])), trials, with_intercept(*x)


@pytest.mark.parametrize(
    ("name", "formula"),
    [("boot::remission", "r ~ LI"), ("HSAUR::plasma", "ESR ~ fibrinogen + globulin")],
)
def test_small_models_hold_their_level(name, formula):
    report = goodness_of_fit(formula, public(name))
    rates = report.calibration(3000, alpha=[0.01, 0.05], rng=1)
    assert list(rates.index) == list(report.tests) and report.to_frame().reliable.all()
    assert rates[0.05].between(0.035, 0.065).all() and rates[0.01].max() < 0.02


def test_the_classical_reference_stays_where_it_holds():
    methods = GoodnessOfFit.from_arrays(*draw(2000, 1.0)).to_frame().method
    assert methods.tolist() == ["conditional", "chi2", "normal", "chi2", "normal"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_bootstrap_is_the_same_for_any_row_order(kind):
    data = public("rpart::kyphosis")
    test = kind.from_formula(KYPHOSIS, data)
    shuffled = kind.from_formula(KYPHOSIS, data.sample(frac=1, random_state=1))
    assert test.method == "bootstrap" and test.pvalue == shuffled.pvalue
    assert noted(test, "simulation error")
    assert "unreliable" in str(test.summary()).split("parametric bootstrap")[0]


def test_the_bootstrap_agrees_with_refits_by_statsmodels():
    y, n, X = draw(40, 1.5)
    test, rng = PearsonTest.from_arrays(y, n, X, method="bootstrap"), np.random.default_rng(0)
    fits = [array_glm(rng.binomial(1, test.fitted), 1, X) for _ in range(600)]
    draws = [fit.pearson_chi2 for fit in fits if fit.deviance > 1e-3]
    points = np.quantile(draws, [0.2, 0.5, 0.9])
    assert test.sf(points) == approx([0.8, 0.5, 0.1], abs=0.05)


def test_a_floor_is_said_to_be_one():
    x = np.linspace(-2, 2, 60)
    test = StukelTest.from_arrays(np.abs(x - 0.3) > 1, 1, with_intercept(x), method="bootstrap")
    assert 0 < test.pvalue < 0.001 and noted(test, "at its floor")


def test_the_tests_of_a_report_share_their_refits(monkeypatch):
    sizes, original = [], _stand_in.draw_tables
    monkeypatch.setattr(_stand_in, "draw_tables", lambda *a: sizes.append(a[-1]) or original(*a))
    report = goodness_of_fit(KYPHOSIS, public("rpart::kyphosis"))
    assert (report.to_frame().method == "bootstrap").sum() == 5 and sum(sizes) <= 11_000


def test_a_condensed_bootstrap_stands_in_for_the_whole():
    y, n, X = draw(6000, 6.0)
    test = HosmerLemeshowTest.from_arrays(y, n, X)
    assert test.method == "bootstrap" and noted(test, "condensed")
    points = np.quantile(test.simulate(1500, rng=1).null_distribution, [0.5, 0.95])
    assert test.sf(points) == approx([0.5, 0.05], abs=0.04)


def test_work_past_the_budget_is_refused():
    with pytest.raises(InfeasibleTestError, match="budget"):
        PearsonTest.from_arrays(*draw(200_000, 1.0), method="bootstrap")


@pytest.mark.parametrize("shape", [(30, 1.0), (14, 0.3, 1, 200)])
@pytest.mark.usefixtures("short_bootstraps")
def test_a_reports_study_matches_a_plain_loop(shape, monkeypatch):
    y, n, X = draw(*shape)
    report, tables, original = GoodnessOfFit.from_arrays(y, n, X), [], TableSampler.draw
    monkeypatch.setattr(TableSampler, "draw", lambda *a: tables.append(original(*a)) or tables[-1])
    rates = report.calibration(80, alpha=[0.1, 0.3], rng=1)
    rows = []
    for table in np.hstack(tables).T:
        rows.append(GoodnessOfFit.from_arrays(table, n, X).to_frame().pvalue)
    pvalues = pd.DataFrame(rows)
    # The study's bootstraps are shorter, so a table near a level may fall on either side.
    slack = 0.05 * (report.to_frame().method == "bootstrap").any() + 0.013
    for alpha in rates:
        assert rates[alpha].tolist() == approx(
            ((pvalues <= alpha).sum() / pvalues.count()).tolist(), abs=slack
        )
    assert rates.index.name == "test"


def test_hosmer_lemeshow_allows_for_a_factor_that_nearly_fixes_its_bins():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(6, size=3000), "x": rng.normal(size=3000)})
    data["y"] = rng.random(3000) < special.expit(0.5 * data.g - 1.2 + 0.08 * data.x)
    test = HosmerLemeshowTest.from_formula("y ~ factor(g) + x", data)
    rates = test.calibration(3000, rng=1)[0.05]
    assert test.method == "conditional" and rates["chi2"] < 0.03
    assert rates["conditional"] == approx(0.05, abs=0.012)


def test_hosmer_lemeshow_loses_no_df_when_nothing_is_estimated():
    y, _, X = draw(500, 1.0)
    test = HosmerLemeshowTest.from_formula("y ~ 0 + offset(x)", {"y": y, "x": X[:, 1]})
    assert test.df == 10 and test.pvalue == approx(stats.chi2.sf(test.statistic, 10))


def test_hosmer_lemeshow_is_left_out_when_the_fit_fixes_it():
    report = goodness_of_fit("y / n ~ group", public("aod::rabbits"))
    assert "fixes" in report.omitted["hosmer-lemeshow"]


@pytest.mark.parametrize(("sets", "size"), [(25, 2), (25, 3), (15, 6)])
def test_small_strata_are_marked(sets, size):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"set": np.repeat(range(sets), size), "x": rng.normal(size=sets * size)})
    report = goodness_of_fit("y ~ x + factor(set)", data.assign(y=data.index % size == 0))
    table = report.to_frame()
    assert not table.reliable.any() and "bootstrap" not in set(table.method)
    assert noted(report, "ConditionalLogit") and "too many parameters" in report.diagnosis
