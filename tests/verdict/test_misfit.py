"""The size of the misfit, against dense algebra and a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import optimize, special, stats

from logitgof import GoodnessOfFit, InputError, SpecificationTest, goodness_of_fit, refine
from tests.models.cases import MODELS, PREDICTIONS, REGRESSIONS, report_on, study

pytestmark = pytest.mark.filterwarnings("ignore:.* is unreliable")


def drawn(rows, curve, intercept=0.0):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, rows))
    p = special.expit(intercept + a - 0.5 * b + curve * (a * a - 1))
    data = pd.DataFrame({"a": a, "b": b, "y": 1 * (rng.random(rows) < p)})
    best = sm.GLM(p, sm.add_constant(data[["a", "b"]]), sm.families.Binomial()).fit()
    return data, np.sqrt(np.mean((p - best.fittedvalues) ** 2))


@pytest.mark.parametrize("is_clustered", [False, True])
def test_a_small_misfit_is_that_of_one_scoring_step(is_clustered, monkeypatch):
    monkeypatch.setattr("logitgof.verdict._misfit._LONG_STEP", np.inf)
    data, _ = drawn(3000, 0.12)
    clusters = np.arange(3000) // 3
    options = {"cluster": clusters} if is_clustered else {}
    test = SpecificationTest.from_formula("y ~ a + b", data, method="bonferroni", **options)
    tangent = test._model.tangent()
    p = special.expit(tangent.eta[0])
    v = p * (1 - p)
    X, Z = (np.sqrt(v)[:, None] * columns[0].T for columns in (tangent.fitted, tangent.added))
    Z -= X @ np.linalg.lstsq(X, Z, rcond=None)[0]
    left, values, _ = np.linalg.svd(Z / np.linalg.norm(Z, axis=0), full_matrices=False)
    U = left[:, values > 1e-4]
    scores = U * ((data.y.to_numpy() - p) / np.sqrt(v))[:, None]
    z, M = scores.sum(axis=0), U.T @ (U * v[:, None]) / 3000
    sums = scores.reshape(1000, 3, -1).sum(axis=1)
    A = sums.T @ sums @ M if is_clustered else M
    s, f = np.trace(A @ A) / np.trace(A), np.trace(A) ** 2 / np.trace(A @ A)
    high = optimize.brentq(lambda shift: stats.ncx2.cdf(z @ M @ z / s, f, shift) - 0.05, 1e-9, 999)
    assert test.misfit.estimate == approx(np.sqrt(z @ M @ z - np.trace(A)), rel=1e-3)
    assert test.misfit.high == approx(np.sqrt(s * high), rel=1e-3)


@pytest.mark.parametrize(
    ("rows", "curve", "intercept"), [(60_000, 0.15, 0), (60_000, 1, 0), (30_000, 1, -4)]
)
def test_the_limits_hold_a_known_misfit_closely(rows, curve, intercept):
    data, truth = drawn(rows, curve, intercept)
    estimate, low, high = SpecificationTest.from_formula("y ~ a + b", data).misfit
    # The limits span 3.3 standard errors.
    assert abs(estimate - truth) < 0.8 * (high - low) and high - low < 0.25 * truth


def test_the_sample_of_rows_does_not_depend_on_their_order():
    data, _ = drawn(12_000, 0.3)
    first, second = (
        SpecificationTest.from_formula("y ~ I(a > 0)", rows, covariates="b").misfit
        for rows in (data, data.sample(frac=1, random_state=0))
    )
    assert first.tolist() == approx(second.tolist(), rel=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_that_passes_is_told_how_far_off_it_may_be(name):
    report = report_on(name)
    estimate, low, high = report.misfit
    assert list(report.misfit.index) == ["estimate", "low", "high"]
    assert 0 == low <= estimate < high < 0.09 and high > 0.02
    assert f"off by at most {high:.2g}" in report.diagnosis and "too few" not in report.diagnosis
    has_no_design = name in ("binomial", "ordinal", "multinomial", "nominal", "background")
    has_no_design |= name in ("dispersed", "dishes", "predictions", "classes")
    assert ("taken as independent" in report.diagnosis) == has_no_design


LARGE = study(3000)


@pytest.mark.parametrize("name", [name for name in REGRESSIONS if name != "mixed"])
def test_every_regression_measures_its_distance_from_the_true_form(name):
    case = REGRESSIONS[name]
    data = LARGE.assign(x=LARGE.x**0.5 + 0)
    test = case.build(SpecificationTest, "x + z + g", data, method="bonferroni")
    given, true = (case.fit(terms, data).predict() for terms in ("x + z + g", "np.log(x) + z + g"))
    gaps = np.atleast_2d((given - true).to_numpy().T)
    distance = np.sqrt(np.mean(np.sum(gaps**2, axis=0)) / min(len(gaps), 2))
    # A few heavy rows in a rare category rule the sandwich of the weighted choices.
    room = 0.09 if name == "choices" else 0.035
    assert test.misfit.low < distance < test.misfit.high < distance + room


@pytest.mark.parametrize("name", PREDICTIONS)
def test_predictions_measure_their_distance_from_the_truth(name):
    case = PREDICTIONS[name]
    bent = LARGE.assign(eta=0.6 * LARGE.eta + 0.3)
    p, true = (
        -np.diff(
            special.expit(data.eta.to_numpy()[:, None] - case.thresholds),
            axis=1,
            prepend=1,
            append=0,
        )
        for data in (bent, LARGE)
    )
    distance = np.sqrt(np.mean(np.sum((p - true) ** 2, axis=1)) / 2)
    test = case.build(SpecificationTest, bent, method="bonferroni")
    estimate, low, high = test.misfit
    assert distance - 0.03 < low < distance < high < distance + 0.03
    assert f"about {estimate:.2g} (root mean square; {low:.2g} to {high:.2g})" in test.diagnosis


@pytest.mark.parametrize("name", ["binomial", "ordinal", "multinomial", "background"])
def test_clusters_change_the_covariance_of_the_scores_and_not_their_information(name):
    plain, clustered = (
        REGRESSIONS[name].fit(**options)._pooled_fit.model.scores.joint_scores()
        for options in ({}, {"cluster": "id"})
    )
    assert clustered.information == approx(plain.information, rel=1e-3, abs=1e-3)


def test_overdispersion_is_not_taken_for_a_misfit():
    report = goodness_of_fit("hits ~ np.log(x) + z + g", LARGE[:600], trials=10)
    allowed = GoodnessOfFit(report, dispersion="pearson")
    assert report.pvalue < 0.001 and report.misfit.tolist() == approx(
        allowed.misfit.tolist(), abs=0.003
    )


def test_nothing_to_search_has_no_misfit():
    report = goodness_of_fit("hits ~ g", LARGE[:60], trials=10)
    assert report.misfit.isna().all() and "off by" not in report.diagnosis


def test_refine_stops_at_a_tolerance_but_not_at_a_fault_of_the_variance():
    report = goodness_of_fit("y ~ a + b", drawn(20_000, 0.15)[0])
    high = report.misfit.high
    stopped = refine(report, tolerance=1.01 * high)
    assert len(stopped.steps) == 1 and "below the tolerance" in str(stopped)
    assert len(refine(report, tolerance=0.99 * high).steps) == 2
    dispersed = refine("hits ~ np.log(x) + z + g", LARGE[:600], trials=10, tolerance=0.5)
    assert dispersed.steps.term.iloc[-1] == "dispersion='pearson'"
    with pytest.raises(InputError, match="tolerance must lie between 0 and 1"):
        refine(report, tolerance=5)
