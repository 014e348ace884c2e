"""Labels among ``covariates=``."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import special

from logitgof import DependenceTest, SpecificationTest, fit, goodness_of_fit, refine


def clinics(spread=1.2):
    rng = np.random.default_rng(0)
    number, x = np.arange(360) // 12, rng.normal(size=360)
    eta = x + spread * rng.normal(size=30)[number]
    columns = {
        "y": 1 * (rng.logistic(size=360) < eta),
        "hits": rng.binomial(8, special.expit(eta)),
        "grade": np.digitize(eta + rng.logistic(size=360), [-1, 1]),
        "x": x,
        "arm": np.arange(360) % 2,
        "number": number,
        "name": [f"clinic {k}" for k in number],
        "day": rng.integers(0, 12, 360),
    }
    return pd.DataFrame(columns).assign(gaps=lambda data: data.name.where(number > 0))


DATA = clinics()


@pytest.mark.parametrize(
    ("formula", "label", "term"),
    [
        ("y ~ x", "name", "(1 | name)"),
        ("y ~ x", "number", "(1 | number)"),
        ("y ~ x", "gaps", "(1 | addNA(gaps))"),
        ("y ~ arm", "name", "(1 | name)"),
        ("cbind(hits, 8 - hits) ~ x", "name", "(1 | name)"),
        ("y ~ x + (1 | day)", "name", "(1 | name)"),
    ],
)
def test_groups_are_named_drawn_and_mended_by_a_random_intercept(formula, label, term):
    report = goodness_of_fit(formula, DATA, covariates=[label])
    findings = report.tests["specification"].findings
    assert findings.loc[0, ["kind", "term"]].tolist() == ["groups", term]
    assert ("omitted" in set(findings.kind)) == (label == "number")
    assert f"Try adding `{term}`" in report.diagnosis and "effect of" not in report.diagnosis
    assert report.plot_effect().get_title() == f"Groups of {label}"
    better = report.refine(max_steps=1)
    assert better.formula == f"{formula} + {term}"
    expected = fit(better.formula, DATA).coefficients().to_numpy()
    assert better.model.coefficients().to_numpy() == approx(expected, rel=1e-4)


def test_a_statsmodels_fit_is_mended_too():
    better = refine(smf.logit("y ~ x + C(arm)", DATA).fit(disp=False), covariates="name")
    assert better.formula == "y ~ x + C(arm) + (1 | name)" and better.report.pvalue > 0.05


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("grade", {"family": "multinomial"}),
        ("y", {"link": "cauchit"}),
    ],
)
def test_a_model_without_random_terms_is_told_to_take_clusters(response, options):
    report = goodness_of_fit(f"{response} ~ x", DATA, covariates="number", **options)
    assert "Allow for it with cluster='number'." in report.diagnosis
    assert len(report.refine().steps) == 1


@pytest.mark.parametrize(("response", "family"), [("y", None), ("grade", "ordinal")])
def test_the_score_is_that_of_the_dependence_test(response, family):
    model = fit(f"{response} ~ arm", clinics(0.5), family=family)
    findings = SpecificationTest(model, covariates="name").findings.set_index("kind")
    z = DependenceTest(model, groups="name").statistic
    assert findings.loc["groups", ["statistic", "pvalue"]].tolist() == approx(
        [z * z, special.ndtr(-z)]
    )


@pytest.mark.filterwarnings("ignore:.* is unreliable")
def test_the_limit_holds_its_level_with_groups():
    test = SpecificationTest.from_formula("y ~ x", clinics(0), covariates=["name", "day"])
    draws = test.simulate(2000, rng=1).null_distribution
    assert 0.035 < np.mean(draws > test.critical_value(method="normal")) < 0.065


def test_few_labels_and_numbers_that_seldom_repeat_are_no_groups():
    columns = {
        "few": DATA.number.astype(str).str[-1].replace("9", "8"),
        "row": np.arange(360) // 1.2,
    }
    findings = SpecificationTest.from_formula("y ~ x", DATA, covariates=columns).findings
    assert "groups" not in set(findings.kind)
