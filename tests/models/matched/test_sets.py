"""Conditional logistic regression, against R and against listing every subset."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit

from logitgof import (
    InputError,
    LikelihoodRatioTest,
    PearsonTest,
    SpecificationTest,
    coefficients,
    goodness_of_fit,
    refine,
)
from logitgof.models.matched._conditioning import Batch, SetColumns
from tests.support import designs

CASES = list(designs("matched"))
INFERT, SETS = (data for _, data in CASES)


def pairs(count, curve=0.0, product=0.0):
    rng = np.random.default_rng(0)
    x, age = rng.normal(size=(count, 2)), rng.normal(size=(count, 1)).repeat(2, axis=1)
    first = rng.random(count) < special.expit(((0.7 + product * age) * x + curve * x**2) @ [1, -1])
    case = np.column_stack([first, ~first])
    return pd.DataFrame(
        {
            "x": x.ravel(),
            "age": age.ravel(),
            "case": 1 * case.ravel(),
            "set": np.arange(2 * count) // 2,
        }
    )


@pytest.mark.parametrize(("case", "data"), CASES)
@pytest.mark.usefixtures("without_bootstrap")
def test_the_fit_is_that_of_clogit(case, data):
    table = coefficients(case["formula"], data)
    assert list(table.index) == case["names"]
    assert [*table.estimate, *table.std_error] == approx(case["coef"] + case["se"], rel=1e-5)
    test = SpecificationTest.from_formula(case["formula"], data)
    assert test._model.aic == approx(4 - 2 * case["loglik"])
    assert test.groups.leverage.sum() == approx(2)
    assert test.to_statsmodels().llf == approx(case["loglik"])


@pytest.mark.parametrize("spread", [0, 1, 30])
def test_moments_and_draws_are_those_of_all_subsets(spread):
    rng = np.random.default_rng(1)
    eta, columns = spread * rng.normal(size=8), rng.normal(size=(8, 2))
    subsets = np.array([np.isin(range(8), own) for own in combinations(range(8), 3)]) * 1.0
    chances = special.softmax(subsets @ eta)
    batch = Batch(np.append(np.arange(8), -1)[None], np.array([3]))
    law = batch.law(eta[None])
    assert law.log_total.item() == approx(special.logsumexp(subsets @ eta))
    assert law.p[0, 0, :8] == approx(chances @ subsets, abs=1e-12)
    totals = subsets @ columns - chances @ subsets @ columns
    found = law.covariance(SetColumns(batch.padded_columns(columns.T)))[0]
    assert found == approx(totals.T * chances @ totals, abs=1e-10)
    applied = law.times_covariance(batch.padded(columns[:, 0])[None])[0, 0, :8]
    assert applied @ columns == approx(found[0], abs=1e-10)
    drawn = batch.drawn(eta, rng, 4000)[:, 0]
    assert (drawn.sum(axis=1) == 3).all() and drawn.mean(axis=0) == approx(law.p[0, 0], abs=0.03)


def test_a_large_table_of_counts_gives_the_conditional_odds_ratio():
    data = {"y": [70, 30], "n": [200, 300], "exposed": [1, 0], "site": 1}
    found = coefficients("y / n ~ exposed + strata(site)", data, odds_ratios=True).estimate.item()
    assert found == approx(stats.contingency.odds_ratio([[70, 130], [30, 270]]).statistic)


def test_a_score_is_near_its_likelihood_ratio_and_refine_follows_it():
    data = pairs(600, curve=0.2)
    report = goodness_of_fit("case ~ x + strata(set)", data)
    larger = "case ~ x + I(x**2) + strata(set)"
    ratio = LikelihoodRatioTest.from_formula("case ~ x + strata(set)", larger, data).statistic
    scores = report.tests["specification"].findings.set_index("term").statistic
    assert (
        scores["I(x**2)"] == approx(ratio, rel=0.1)
        and report.refine().steps.pvalue.iloc[-1] > 0.05 > report.pvalue
    )


def test_a_product_with_a_matching_variable_is_found():
    better = refine("case ~ x + strata(set)", pairs(300, product=0.6), covariates=["age"])
    assert better.formula == "case ~ x + x:age + strata(set)" and better.report.pvalue > 0.05


@pytest.mark.usefixtures("without_bootstrap")
def test_a_statsmodels_fit_is_read_and_refined():
    data = pairs(300, curve=0.4)
    with warnings.catch_warnings(action="ignore"):
        fits = [
            ConditionalLogit.from_formula("case ~ 0 + x", data=data, groups=data.set).fit(
                disp=False
            ),
            ConditionalLogit(data.case, data[["x"]], groups=data.set).fit(disp=False),
        ]
    wanted = refine("case ~ x + strata(set)", data)
    for fit in fits:
        assert goodness_of_fit(fit).coefficients().std_error.item() == approx(
            fit.bse.item(), rel=1e-3
        )
        assert refine(fit).report.aic == approx(wanted.report.aic)


@pytest.mark.usefixtures("without_bootstrap")
def test_what_carries_nothing_is_dropped_with_a_note():
    assert (
        "Dropped 14 sets with no case or no control"
        in goodness_of_fit("case ~ x + strata(set)", SETS).notes[0]
    )
    report = goodness_of_fit("case ~ induced + age + strata(stratum)", INFERT)
    assert "Dropped 'age', as constant within sets" in report.notes[0] and np.isnan(
        report.params["age"]
    )


def test_a_parameter_for_each_set_is_pointed_to_strata():
    diagnosis = SpecificationTest.from_formula("case ~ induced + factor(stratum)", INFERT).diagnosis
    assert "`case ~ induced + strata(stratum)`" in diagnosis


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("case ~ induced", {"strata": "stratum"}, r"strata\(set\).*sampling_strata="),
        (
            "case ~ induced + strata(stratum)",
            {"cluster": "induced"},
            "members in several clusters",
        ),
        ("case ~ induced + strata(stratum)", {"link": "probit"}, "logit link"),
        ("parity ~ induced + strata(stratum)", {"family": "ordinal"}, "two outcomes"),
        ("case ~ induced * strata(stratum)", {}, "term of its own"),
        ("case ~ induced + strata(rownames)", {}, "No set has both"),
    ],
)
def test_refusals(formula, options, cause):
    with pytest.raises(ValueError, match=cause):
        goodness_of_fit(
            formula, INFERT.assign(gap=INFERT.stratum.mask(INFERT.index == 3)), **options
        )


def test_a_classical_test_says_what_to_use():
    with pytest.raises(InputError, match="use goodness_of_fit"):
        PearsonTest.from_formula("case ~ induced + strata(stratum)", INFERT)
